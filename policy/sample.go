package policy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/outline"
)

// Warnings reason from examples: each stands on a bundle that shows it, and
// the examples come from the edges of the patterns.

const maxSamples = 8

// strangers stand for endpoints that no rule names.
var strangers = []eid.EID{eid.IPN(4_000_000_007, 4_000_000_007), eid.MustParse("dtn://elsewhere/any")}

// samples returns some endpoints that p admits.
func samples(p eid.Pattern) (all []eid.EID) {
	if p.IsZero() {
		return strangers
	}
	add := func(e eid.EID) {
		if len(all) < maxSamples && p.Match(e) && !slices.Contains(all, e) {
			all = append(all, e)
		}
	}
	for _, part := range outline.Of(p) {
		if part.Whole() {
			add(strangers[0])
			add(strangers[1])
		}
		for _, n := range part.Nodes {
			add(eid.IPN(max(n.First, min(1, n.Last)), part.Services[0].First)) // node 0 is no node
			add(eid.IPN(n.Last, part.Services[len(part.Services)-1].Last))
		}
		for _, ssp := range []string{"//" + cmp.Or(part.Host, "*") + "/" + part.Demux, part.Host} {
			if part.Nodes != nil {
				break
			}
			if e, err := eid.New(part.Scheme, strings.ReplaceAll(ssp, "*", "any")); err == nil {
				add(e)
			}
		}
	}
	return all
}

// A region is a pattern with its samples.
type region struct {
	pattern eid.Pattern
	parts   []outline.Part
	samples []eid.EID
}

func regionOf(p eid.Pattern) region { return region{p, outline.Of(p), samples(p)} }

// meets reports whether an endpoint was found that both regions admit.
func (a *region) meets(b *region) bool {
	both := func(e eid.EID) bool { return admits(&a.pattern, e) && admits(&b.pattern, e) }
	if slices.ContainsFunc(a.samples, both) || slices.ContainsFunc(b.samples, both) {
		return true
	}
	for _, x := range a.parts[:min(len(a.parts), maxSamples)] {
		for _, y := range b.parts[:min(len(b.parts), maxSamples)] {
			if both(eid.IPN(shared(x.Nodes, y.Nodes), shared(x.Services, y.Services))) {
				return true
			}
		}
	}
	return false
}

// shared returns a number that is in both sets, or else zero.
func shared(a, b []outline.Range) uint64 {
	for _, x := range a[:min(len(a), maxSamples)] {
		for _, y := range b {
			if last := min(x.Last, y.Last); max(x.First, y.First) <= last {
				return last
			}
		}
	}
	return 0
}
