package policy

import (
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/eid"
)

const (
	// Up to allPairs rules, each is compared with every other. Beyond, each is
	// compared with those that the index puts near it, which keeps the work linear.
	allPairs   = 256
	neighbours = 32
)

// conflicts warns once for each rule that cannot stand with an earlier one.
func (t *linter) conflicts() {
	warned := make([]bool, len(t.byRank))
	seen := make([]*entry, len(t.byRank))
	for _, e := range t.entries {
		for _, r := range t.candidates(e) {
			a, b := t.byRank[r.rank], e
			if a == b || seen[r.rank] == e {
				continue
			}
			if seen[r.rank] = e; !a.preset && (b.preset || a.line > b.line) {
				a, b = b, a
			}
			if warned[b.rank] || b.preset {
				continue
			}
			if format := clash(a, b); format != "" && overlap(a, b) {
				t.warnf(b.start, "%s", fmt.Sprintf(format, a.line))
				warned[b.rank] = true
			}
		}
	}
}

func (t *linter) candidates(e *entry) []*Rule {
	if len(t.entries) <= allPairs {
		return t.policy.rules
	}
	first := func(r region) (e eid.EID) {
		if !r.pattern.IsZero() && len(r.samples) > 0 {
			e = r.samples[0]
		}
		return e
	}
	full := Query{Source: first(e.source), Destination: first(e.destination)}
	if e.Links != nil {
		full.Link = e.Links[0]
	}
	t.matches = t.matches[:0]
	for _, at := range e.At {
		for _, q := range []Query{full, {Source: full.Source}, {Destination: full.Destination}} {
			t.matches = t.policy.trees[at].near(t.matches, &q, neighbours)
		}
	}
	return t.matches
}

// clash says what is wrong if both rules fit one bundle, with a verb for the
// line of the first, or returns "".
func clash(a, b *entry) string {
	const lead = "the rule conflicts with the one at line %d: "
	switch {
	case a.Role == Relay || b.Role == Relay || a.checks() != b.checks() || b.overrides(a.Rule):
		return ""
	case a.def.Format != b.def.Format: // no bundle is of both
		return ""
	case a.Protocol != b.Protocol || a.Peer != b.Peer:
		return lead + "they fit the same bundles but differ in protocol or peer, so those bundles are refused"
	case a.Service != b.Service || !share(a.Targets, b.Targets):
		return ""
	case a.Role == Source && a.method != b.method:
		return lead + "both add this service to one target, in different ways, so bundles that fit both are refused"
	case a.Role == b.Role && a.method == b.method && a.Source.String() == b.Source.String() &&
		a.Destination.String() == b.Destination.String() && a.content() == b.content():
		return "the rule repeats the one at line %d; remove one"
	case a.Role == Source || a.def.Stacks:
		return ""
	case disjoint(a.Keys, b.Keys) || disjoint(a.Suites, b.Suites) || disjoint(a.Algorithms, b.Algorithms):
		return lead + "every rule that fits applies, and no operation has the key, suite and algorithm of both; list the choices in one rule"
	case !a.SecuritySource.IsZero() && !b.SecuritySource.IsZero() && !shareNode(a.SecuritySource, b.SecuritySource):
		return lead + "a target has one such operation, which cannot come from both security sources; join them with | in one rule"
	}
	return ""
}

func overlap(a, b *entry) bool {
	return share(a.At, b.At) && !disjoint(a.Links, b.Links) && a.source.meets(&b.source) && a.destination.meets(&b.destination)
}

func share[T comparable](a, b []T) bool {
	return slices.ContainsFunc(a, func(v T) bool { return slices.Contains(b, v) })
}

// disjoint takes a nil list to allow everything.
func disjoint(a, b []string) bool { return a != nil && b != nil && !share(a, b) }
