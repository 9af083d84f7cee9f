package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/internal/certs"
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

// CheckOptions say what the node that is to apply a policy has. With neither
// Keys nor Trust, the rules' keys are not checked.
type CheckOptions struct {
	Keys keys.Finder
	// Trust, if it has anchors, lets a check of integrity do without a key of
	// its own, since a bundle can bring a certificate.
	Trust *keys.Trust
	// Suites are the program's own, which rules may name.
	Suites []suite.Suite
}

// Check returns, in the file's order, the errors that [Parse] would, and errors
// for keys that are absent or cannot serve their rule. If the policy loads, Check
// also warns of rules that never match, conflict, fail open, or leave a payload
// with no proven sender. Nil options are empty ones.
func Check(name string, data []byte, opts *CheckOptions) []Problem {
	opts = cmp.Or(opts, new(CheckOptions))
	l := load(data, opts.Suites)
	loads := len(l.Problems) == 0
	anchored := (*certs.Store)(opts.Trust).HasAnchors()
	if opts.Keys != nil {
		l.checkKeys(opts.Keys, anchored)
	} else if anchored {
		l.checkKeys(keys.NewSet(), anchored)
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
	p.Node = l.NodeID(l.top["node"])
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
