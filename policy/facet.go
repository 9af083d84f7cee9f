package policy

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/outline"
)

// A facet is one number or name in a query.
type facet uint8

const (
	nodeFacet    facet = iota // of the source: its node number or host
	serviceFacet              // its service number or demux
	numberFacet               // its node number less the allocator
	perEndpoint               // the same three of the destination follow

	linkFacet = 2 * perEndpoint
	facets    = linkFacet + 1
)

type value struct {
	text    string
	number  uint64
	numeric bool
}

func (f facet) endpoint(q *Query) *eid.EID {
	if f < perEndpoint {
		return &q.Source
	}
	return &q.Destination
}

func (f facet) unset(q *Query) bool {
	if f == linkFacet {
		return q.Link == ""
	}
	return f.endpoint(q).IsZero()
}

func (f facet) of(q *Query) value {
	if f == linkFacet {
		return value{text: q.Link}
	}
	e := f.endpoint(q)
	if node, service, ok := e.Numbers(); ok {
		return value{number: [...]uint64{node, service, node & math.MaxUint32}[f%perEndpoint], numeric: true}
	}
	host, demux := outline.Split(e.SSP())
	if f%perEndpoint == serviceFacet {
		return value{text: demux}
	}
	return value{text: host}
}

// A grid sorts values into cells: numbers by their high bits, names by their
// two ends. A range or wildcard takes the grid in which it fills few cells, so
// a look-up costs one step for each grid in use, however many the rules.
type grid struct {
	kind       gridKind
	shift      int
	head, tail int
}

type gridKind int

const (
	byNumber gridKind = iota
	byName
	byEnds
)

// A cell may hold values that merely share a key, as every rule found is still tried.
type cell struct {
	grid grid
	key  uint64
}

func (g grid) compare(h grid) int {
	return cmp.Or(int(g.kind-h.kind), g.shift-h.shift, g.head-h.head, g.tail-h.tail)
}

func (g *grid) key(v value) (uint64, bool) {
	switch {
	case g.kind == byNumber:
		return v.number >> g.shift, v.numeric
	case v.numeric || len(v.text) < g.head+g.tail:
		return 0, false
	case g.kind == byName:
		return hash(0, v.text), true
	}
	return hash(hash(0, v.text[:g.head]), v.text[len(v.text)-g.tail:]), true
}

// hash needs no strength: a sender who finds a collision gets one more cell tried.
func hash(h uint64, s string) uint64 {
	for i := range len(s) {
		h = h*257 + uint64(s[i])
	}
	return h
}

// cellsOf returns, for each facet, the cells of all that fits r: nil if r leaves it open.
func cellsOf(r *Rule) *[facets][]cell {
	var all [facets][]cell
	for f := range perEndpoint {
		all[f], all[perEndpoint+f] = patternCells(r.Source, f), patternCells(r.Destination, f)
	}
	for _, link := range r.Links {
		all[linkFacet] = append(all[linkFacet], cell{grid{kind: byName}, hash(0, link)})
	}
	for f, cells := range all {
		slices.SortFunc(cells, func(a, b cell) int { return cmp.Or(a.grid.compare(b.grid), cmp.Compare(a.key, b.key)) })
		all[f] = slices.Compact(cells)
	}
	return &all
}

func patternCells(p eid.Pattern, f facet) (all []cell) {
	for _, part := range outline.Of(p) {
		var cells []cell
		switch {
		case part.Whole():
		case part.Nodes != nil:
			cells = rangeCells([...][]outline.Range{part.Nodes, part.Services, part.Numbers}[f], f)
		case f == nodeFacet:
			cells = globCells(part.Host)
		case f == serviceFacet:
			cells = globCells(part.Demux)
		}
		if cells == nil {
			return nil
		}
		all = append(all, cells...)
	}
	return all
}

func rangeCells(ranges []outline.Range, f facet) (cells []cell) {
	for _, r := range ranges {
		width := r.Last - r.First
		if width == math.MaxUint64 || f == numberFacet && width == math.MaxUint32 {
			return nil
		}
		shift := max(0, bits.Len64(width)-1)
		for i := range r.Last>>shift - r.First>>shift + 1 { // at most three
			cells = append(cells, cell{grid{shift: shift}, r.First>>shift + i})
		}
	}
	return cells
}

func globCells(glob string) []cell {
	head, _, wild := strings.Cut(glob, "*")
	if !wild {
		return []cell{{grid{kind: byName}, hash(0, glob)}}
	}
	tail := glob[strings.LastIndexByte(glob, '*')+1:]
	if head == "" && tail == "" {
		return nil
	}
	return []cell{{grid{kind: byEnds, head: len(head), tail: len(tail)}, hash(hash(0, head), tail)}}
}
