package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/internal/textfile"
)

// A Verdict says whether a rule fits a query.
type Verdict struct {
	Rule   *Rule
	Line   int    // of the rule in its file
	WhyNot string // empty if it fits
}

// Explain returns a verdict on every rule: first those that fit, in the order
// of [Policy.Match], then the others in the file's.
func (p *Policy) Explain(q Query) []Verdict {
	fitting := p.Match(nil, q)
	verdicts := make([]Verdict, 0, len(p.rules))
	for _, r := range fitting {
		verdicts = append(verdicts, Verdict{r, r.line, ""})
	}
	for _, r := range p.rules {
		why := r.whyNot(q)
		if r.preset && why == "" {
			if i := slices.IndexFunc(fitting, func(own *Rule) bool { return own.overrides(r) }); i >= 0 {
				why = fmt.Sprintf("it yields to the rule at line %d", fitting[i].line)
			}
		}
		if why != "" {
			verdicts = append(verdicts, Verdict{r, r.line, textfile.Escape(why)})
		}
	}
	slices.SortStableFunc(verdicts[len(fitting):], func(a, b Verdict) int { return a.Line - b.Line })
	return verdicts
}

func (r *Rule) whyNot(q Query) string {
	var reasons []string
	if !slices.Contains(r.At, q.At) {
		var points []string
		for _, at := range r.At {
			points = append(points, at.String())
		}
		reasons = append(reasons, fmt.Sprintf("it applies at %s, not %v", strings.Join(points, " and "), q.At))
	}
	if !admits(&r.Source, q.Source) {
		reasons = append(reasons, fmt.Sprintf("the source %v is not in %v", q.Source, r.Source))
	}
	if !admits(&r.Destination, q.Destination) {
		reasons = append(reasons, fmt.Sprintf("the destination %v is not in %v", q.Destination, r.Destination))
	}
	if !r.onLink(q.Link) {
		actual := "not " + q.Link
		if q.Link == "" {
			actual = "and no link is given"
		}
		reasons = append(reasons, fmt.Sprintf("it is for the link %s, %s", strings.Join(r.Links, " or "), actual))
	}
	return strings.Join(reasons, "; ")
}
