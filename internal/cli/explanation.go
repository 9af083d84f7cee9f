package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/textfile"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// An explanation is what a policy makes of a bundle's way.
type explanation struct {
	Source      eid.EID     `json:"source"`
	Destination eid.EID     `json:"destination"`
	Way         [2]string   `json:"way"`
	Points      []pointView `json:"points"`
	// Unmatched is "refuse" or "pass" if no rule fits at either point of the way.
	Unmatched string  `json:"unmatched,omitempty"`
	DryRun    *dryRun `json:"dry_run,omitempty"`
}

type pointView struct {
	At         string     `json:"at"`
	Link       string     `json:"link,omitempty"`
	Rules      []ruleView `json:"rules"` // those that apply first, in order
	AtMostOnce bool       `json:"at_most_once,omitempty"`
}

type ruleView struct {
	Name    string `json:"name"`
	Line    int    `json:"line,omitempty"`
	Applies bool   `json:"applies"`
	Does    string `json:"does,omitempty"`
	WhyNot  string `json:"why_not,omitempty"`
}

type dryRun struct {
	OK    bool   `json:"ok"`
	Kind  string `json:"kind,omitempty"`
	Error string `json:"error,omitempty"`
	bpsec.Report
}

func newExplanation(p *policy.Policy, along route, source, destination eid.EID) *explanation {
	ex := &explanation{Source: source, Destination: destination, Unmatched: "refuse"}
	if p.PassUnmatched {
		ex.Unmatched = "pass"
	}
	for i, at := range []policy.Point{along.way.Entry, along.way.Exit} {
		q := along.query(at, source, destination)
		point := pointView{At: at.String(), Link: q.Link, Rules: []ruleView{}, AtMostOnce: p.AtMostOnce == at}
		for _, verdict := range p.Explain(q) {
			rule := ruleView{Name: verdict.Rule.Name, Line: verdict.Line, Applies: verdict.WhyNot == "", WhyNot: verdict.WhyNot}
			if rule.Applies {
				rule.Does, ex.Unmatched = effect(verdict.Rule, source), ""
			}
			point.Rules = append(point.Rules, rule)
		}
		if ex.Way[i] = point.At; slices.Contains(along.points, at) {
			ex.Points = append(ex.Points, point)
		}
	}
	return ex
}

// effect says in words what a rule does to a bundle from source.
func effect(r *policy.Rule, source eid.EID) string {
	if r.Role == policy.Relay {
		return "let it pass"
	}
	what := fmt.Sprintf("%v of %s", r.Service, strings.Join(r.Targets, ", "))
	if r.Service == suite.Authentication {
		what = "authentication of the hop"
	}
	if r.Role == policy.Source {
		return fmt.Sprintf("add %s (%s); if present, %v", what, terms(r, " and "), r.IfPresent)
	}
	verb, from := "check and keep", source.Node().String()
	if r.Role == policy.Acceptor {
		verb = "check and remove"
	}
	if !r.SecuritySource.IsZero() {
		from = r.SecuritySource.String()
	} else if r.Service == suite.Authentication {
		from = "the previous node"
	}
	return fmt.Sprintf("%s %s from %s (%s); if missing, %v; if it fails, %v", verb, what, from, terms(r, " or "), r.OnMissing, r.OnFailure)
}

// terms lists what a rule says of its operation.
func terms(r *policy.Rule, conjunction string) string {
	list := []string{r.Protocol}
	add := func(name string, values ...string) {
		if text := strings.Join(values, conjunction); text != "" {
			list = append(list, name+" "+text)
		}
	}
	add("peer", r.Peer)
	add("suite", r.Suites...)
	add("algorithm", r.Algorithms...)
	add("key", r.Keys...)
	if r.Scope != nil {
		add("scope", fmt.Sprintf("%d", *r.Scope))
	}
	if r.MaxAge > 0 {
		add("max-age", formatDuration(r.MaxAge))
	}
	if r.LocalTime {
		add("no-clock", "local-time")
	}
	if !r.SecurityDestination.IsZero() {
		add("for", r.SecurityDestination.String())
	}
	return strings.Join(list, ", ")
}

func (ex *explanation) write(w io.Writer, prefix string) {
	say := func(format string, args ...any) { fmt.Fprintln(w, textfile.Escape(fmt.Sprintf(format, args...))) }
	say("%s%v → %v passes %s, then %s", prefix, ex.Source, ex.Destination, ex.Way[0], ex.Way[1])
	for _, point := range ex.Points {
		if point.Link != "" {
			point.At += ", link " + point.Link
		}
		say("at %s:", point.At)
		point.rows().write(w, "  ")
	}
	switch ex.Unmatched {
	case "refuse":
		say("no rule fits on this way, so the bundle is refused")
	case "pass":
		say("no rule fits on this way, so the bundle passes unchecked (unmatched: pass)")
	}
	if ex.DryRun == nil {
		return
	}
	say("dry run:")
	var rows table
	for _, op := range ex.DryRun.Operations {
		key := ""
		if op.KeyID != "" {
			key = "key " + op.KeyID
		}
		rows = append(rows, []string{cmp.Or(op.Rule, "no rule"), fmt.Sprintf("%v of %s", op.Service, op.TargetName), string(op.Outcome), key, op.Action})
	}
	rows.write(w, "  ")
	for _, finding := range ex.DryRun.Findings {
		say("  finding: %s", finding.Text)
	}
	if ex.DryRun.OK {
		say("the bundle would pass")
	} else {
		say("the bundle would be refused: %s", ex.DryRun.Error)
	}
}

func (point pointView) rows() table {
	var steps, others table
	for _, rule := range point.Rules {
		name := rule.Name
		if line := fmt.Sprint("line ", rule.Line); rule.Line > 0 && !strings.HasSuffix(name, line) {
			name += " (" + line + ")"
		}
		if rule.Applies {
			steps = append(steps, []string{fmt.Sprint(len(steps)+1, "."), name, rule.Does})
		} else {
			others = append(others, []string{"no", name, rule.WhyNot})
		}
	}
	if point.AtMostOnce {
		steps = append(steps, []string{fmt.Sprint(len(steps)+1, "."), "at-most-once", "refuse a second copy"})
	}
	return append(steps, others...)
}
