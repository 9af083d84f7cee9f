package eid

import (
	"math"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/internal/outline"
)

// A Pattern matches a set of endpoints. The zero value matches none. Matching
// allocates nothing.
type Pattern struct {
	text  string
	items []item
	outlined
}

// An item is one alternative of a pattern.
type item interface {
	match(e EID) bool
	matchNode(e EID) bool
	// nodes lists the item's nodes, unless they are more than maxNodes.
	nodes() ([]EID, bool)
	parts() []outline.Part
}

const maxNodes = 64

// Match reports whether e is in the set.
func (p Pattern) Match(e EID) bool {
	for _, it := range p.items {
		if it.match(e) {
			return !e.IsZero()
		}
	}
	return false
}

// MatchNode reports whether some service of e's node is in the set.
func (p Pattern) MatchNode(e EID) bool {
	return !e.IsZero() && slices.ContainsFunc(p.items, func(it item) bool { return it.matchNode(e) })
}

// Nodes returns the IDs of the nodes that p names, each once, if they are few
// enough to index.
func (p Pattern) Nodes() ([]EID, bool) {
	var all []EID
	for _, it := range p.items {
		nodes, ok := it.nodes()
		if !ok {
			return nil, false
		}
		for _, node := range nodes {
			if !slices.Contains(all, node) {
				all = append(all, node)
			}
		}
		if len(all) > maxNodes {
			return nil, false
		}
	}
	return all, len(all) > 0
}

// IsZero reports whether p is not set.
func (p Pattern) IsZero() bool { return len(p.items) == 0 }

// String returns the pattern as it was written, which is printable ASCII.
func (p Pattern) String() string { return p.text }

// MarshalText returns the form of [Pattern.String].
func (p Pattern) MarshalText() ([]byte, error) { return []byte(p.text), nil }

// UnmarshalText is [ParsePattern], except that empty text gives the zero value.
func (p *Pattern) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*p = Pattern{}
		return nil
	}
	parsed, err := ParsePattern(string(text))
	if err == nil {
		*p = parsed
	}
	return err
}

// schemeItem matches every endpoint of its schemes; with none, of any scheme.
type schemeItem []string

func (s schemeItem) match(e EID) bool     { return len(s) == 0 || slices.Contains(s, e.Scheme()) }
func (s schemeItem) matchNode(e EID) bool { return s.match(e) }
func (s schemeItem) nodes() ([]EID, bool) { return nil, false }

type exactItem struct{ eid EID }

func (x exactItem) match(e EID) bool     { return e == x.eid }
func (x exactItem) matchNode(e EID) bool { return e == x.eid || e.SameNode(x.eid) || e == x.eid.Node() }
func (x exactItem) nodes() ([]EID, bool) { return []EID{x.eid.Node()}, true }

type (
	interval  struct{ first, last uint64 }
	intervals []interval
)

func (set intervals) contains(n uint64) bool {
	for _, in := range set {
		if in.first <= n && n <= in.last {
			return true
		}
	}
	return false
}

func (set intervals) list() ([]uint64, bool) {
	var all []uint64
	for _, in := range set {
		if in.last-in.first >= maxNodes || len(all) > maxNodes {
			return nil, false
		}
		for i := range in.last - in.first + 1 {
			all = append(all, in.first+i)
		}
	}
	return all, true
}

// ipnItem matches numbers. The two-number form has no allocator, and its node
// is the whole 64-bit number.
type ipnItem struct{ allocator, node, service intervals }

func (p *ipnItem) match(e EID) bool { return p.matchNode(e) && p.service.contains(e.service) }

func (p *ipnItem) matchNode(e EID) bool {
	if e.kind() != ipn {
		return false
	}
	if p.allocator == nil {
		return p.node.contains(e.node)
	}
	return p.allocator.contains(e.node>>32) && p.node.contains(e.node&math.MaxUint32)
}

func (p *ipnItem) nodes() ([]EID, bool) {
	allocators, okA := p.allocator.list()
	numbers, okN := p.node.list()
	if !okA || !okN {
		return nil, false
	}
	if p.allocator == nil {
		allocators = []uint64{0}
	}
	var all []EID
	for _, a := range allocators {
		for _, n := range numbers {
			all = append(all, IPN(a<<32|n, 0))
		}
	}
	return all, true
}

// dtnItem matches host and demux apart, so that no demux can pose as a host.
type dtnItem struct {
	host  string
	demux []string // one glob for each segment
	open  bool     // further segments may follow
}

func (p dtnItem) matchNode(e EID) bool {
	host, _, ok := splitHost(e.text)
	return ok && e.kind() == dtn && glob(p.host, host)
}

func (p dtnItem) match(e EID) bool {
	if !p.matchNode(e) {
		return false
	}
	_, rest, more := splitHost(e.text)
	for _, want := range p.demux {
		if !more {
			return false
		}
		var segment string
		if segment, rest, more = strings.Cut(rest, "/"); !glob(want, segment) {
			return false
		}
	}
	return p.open || !more
}

func (p dtnItem) nodes() ([]EID, bool) {
	if strings.Contains(p.host, "*") {
		return nil, false
	}
	return []EID{textual(dtn, "//"+p.host+"/")}, true
}

// glob matches s against a pattern in which * stands for any run of bytes.
// Taking the leftmost place for each literal never needs backtracking.
func glob(pattern, s string) bool {
	literal, pattern, wild := strings.Cut(pattern, "*")
	if !wild {
		return s == literal
	}
	s, ok := strings.CutPrefix(s, literal)
	for ok {
		if literal, pattern, wild = strings.Cut(pattern, "*"); !wild {
			return strings.HasSuffix(s, literal)
		}
		_, s, ok = strings.Cut(s, literal)
	}
	return false
}
