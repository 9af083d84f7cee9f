package policy

import (
	"slices"

	"github.com/bundleseal/bpsec/eid"
)

// A Policy is a checked set of rules. It must not be changed, and is safe for
// concurrent use. The zero value refuses every bundle.
type Policy struct {
	Node eid.EID
	// PassUnmatched lets a bundle through that no rule fits on its way.
	PassUnmatched bool
	// StatusReports answers a refusal with a deletion report, if the bundle asks for one.
	StatusReports bool
	// AtMostOnce is where a second copy of a bundle is refused; zero for nowhere.
	AtMostOnce Point
	// ReactiveFragments lets the part of a bundle that arrived before a link
	// broke go on as a fragment.
	ReactiveFragments bool

	rules []*Rule // in the order of Match
	trees [Delivery + 1]*tree
}

// A Query describes a bundle at one point.
type Query struct {
	At                  Point
	Source, Destination eid.EID
	Link                string // that it came by or leaves by, if known
}

// Match appends the rules that fit, in an order that does not depend on the
// file's: checks (authentication, confidentiality, integrity), then sources
// (the other way round), then relays. It allocates only to grow dst.
func (p *Policy) Match(dst []*Rule, q Query) []*Rule {
	if q.At > Delivery {
		return dst
	}
	start := len(dst)
	dst = p.trees[q.At].match(dst, start, &q)
	return dst[:start+len(dropOverridden(dst[start:]))]
}

// fits leaves the point to its caller.
func (r *Rule) fits(q *Query) bool {
	return admits(&r.Source, q.Source) && admits(&r.Destination, q.Destination) && r.onLink(q.Link)
}

func (r *Rule) onLink(link string) bool { return r.Links == nil || slices.Contains(r.Links, link) }

func admits(p *eid.Pattern, e eid.EID) bool { return p.IsZero() || p.Match(e) }
