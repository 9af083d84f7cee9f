package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/textfile"
	"github.com/bundleseal/bpsec/internal/yamlfile"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// A Problem is an error or a warning at a place in a policy file.
type Problem struct {
	File    string `json:"file"`
	Line    int    `json:"line"`
	Column  int    `json:"column"`
	Warning bool   `json:"warning"` // the policy loads all the same
	Text    string `json:"text"`
}

// String returns "file:line:column: text", with "warning: " before a warning's text.
func (p Problem) String() string {
	kind := ""
	if p.Warning {
		kind = "warning: "
	}
	return fmt.Sprintf("%s:%d:%d: %s%s", textfile.Escape(p.File), p.Line, p.Column, kind, p.Text)
}

// Load is [Parse] for the file at path.
func Load(path string, extra ...suite.Suite) (*Policy, error) {
	data, err := yamlfile.Read(path)
	if err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "reading the policy: %w", err)
	}
	return Parse(path, data, extra...)
}

// Parse reads a policy in YAML or JSON, whose rules may name the extra suites.
// If anything is wrong there is no policy, and the error, which matches
// bpsec.ErrConfig, has a line for each fault. The name is for those lines.
func Parse(name string, data []byte, extra ...suite.Suite) (*Policy, error) {
	l := load(data, extra)
	if len(l.Problems) == 0 {
		return l.policy, nil
	}
	var lines []string
	for _, p := range l.report(name) {
		lines = append(lines, p.String())
	}
	return nil, fault.Errorf(fault.ErrConfig, "%s", strings.Join(lines, "\n"))
}

// Check returns, in the file's order, the errors that [Parse] would, and errors
// for keys that set lacks or that cannot serve their rule. A nil set leaves keys
// unchecked. If the policy loads, Check also warns of rules that never match,
// conflict, fail open, or leave a payload with no proven sender.
func Check(name string, data []byte, set keys.Finder, extra ...suite.Suite) []Problem {
	l := load(data, extra)
	loads := len(l.Problems) == 0
	if set != nil {
		l.checkKeys(set)
	}
	if loads {
		l.lint()
	}
	return l.report(name)
}

var (
	topFields      = []string{"version", "node", "unmatched", "status-reports", "at-most-once", "reactive-fragments", "preset", "rules"}
	unmatchedNames = []string{"refuse", "pass"}
	onceNames      = []string{"true", "false", "ingress", "delivery"}
)

const version = 1

// A loader holds a policy together with the places that its parts came from.
type loader struct {
	*yamlfile.File
	extra    []suite.Suite
	policy   *Policy
	top      map[string]*yamlfile.Node
	entries  []*entry // the rules that have no error
	warnings []yamlfile.Problem
}

func load(data []byte, extra []suite.Suite) *loader {
	l := &loader{File: yamlfile.Parse(data), extra: extra, policy: new(Policy)}
	if l.top = l.Fields(l.Root, topFields...); l.top == nil || !l.readVersion() {
		return l
	}
	l.readSettings()
	for _, n := range l.List(l.top["rules"]) {
		before := len(l.Problems)
		if e := l.readRule(n); len(l.Problems) == before {
			l.entries = append(l.entries, e)
		}
	}
	if _, ok := l.Choice(l.top["preset"], "preset", presetName); ok {
		l.addPreset(l.top["preset"].Position)
	}
	if len(l.Problems) == 0 {
		for _, e := range l.entries {
			l.policy.rules = append(l.policy.rules, e.Rule)
		}
		l.policy.arrange()
	}
	return l
}

// readVersion reports whether the rest of the file is worth reading.
func (l *loader) readVersion() bool {
	n := l.top["version"]
	text, ok := l.Text(n)
	switch v, err := strconv.Atoi(text); {
	case !ok || v == version:
	case err == nil && v > version:
		l.Problems = nil // its new fields are no misspellings
		l.Errorf(n.Position, "the policy is of version %d, and this release reads version %d; upgrade bpsec", v, version)
		return false
	default:
		l.Errorf(n.Position, "unknown version %.40q; write %d", text, version)
	}
	return true
}

func (l *loader) readSettings() {
	p := l.policy
	p.Node = l.nodeID(l.top["node"])
	unmatched, _ := l.Choice(l.top["unmatched"], "action", unmatchedNames...)
	p.PassUnmatched = unmatchedNames[unmatched] == "pass"
	p.StatusReports = l.Bool(l.top["status-reports"])
	p.ReactiveFragments = l.Bool(l.top["reactive-fragments"])

	once := l.top["at-most-once"]
	if text, ok := l.Text(once); ok {
		if on, isBool := yamlfile.ParseBool(text); on {
			p.AtMostOnce = Delivery
		} else if !isBool {
			i, _ := l.Choice(once, "value", onceNames...)
			p.AtMostOnce, _ = ParsePoint(onceNames[i]) // Choice has reported any other word
		}
	}
}

func (l *loader) nodeID(n *yamlfile.Node) eid.EID {
	text, ok := l.Text(n)
	if !ok {
		return eid.EID{}
	}
	id, err := eid.Parse(text)
	switch {
	case strings.ContainsAny(text, "*|"):
		l.Errorf(n.Position, "expected one node, such as ipn:20.0, not a pattern")
	case err != nil:
		l.Errorf(n.Position, "%v", err)
	case id.IsNull():
		l.Errorf(n.Position, "%v is no node; give an ID such as ipn:20.0", id)
	}
	return id
}

func (l *loader) warnf(at yamlfile.Position, format string, args ...any) {
	l.warnings = append(l.warnings, yamlfile.Problem{Position: at, Text: textfile.Escape(fmt.Sprintf(format, args...))})
}

func (l *loader) report(name string) []Problem {
	var all []Problem
	for i, p := range slices.Concat(l.Problems, l.warnings) {
		all = append(all, Problem{name, p.Line, p.Column, i >= len(l.Problems), p.Text})
	}
	slices.SortStableFunc(all, func(a, b Problem) int { return cmp.Or(a.Line-b.Line, a.Column-b.Column) })
	return slices.Compact(all) // an anchor's fault shows at each alias
}
