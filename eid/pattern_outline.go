package eid

import (
	"cmp"
	"math"
	"strings"

	"github.com/bundleseal/bpsec/internal/outline"
)

// outlined keeps the embedded field's name out of the API.
type outlined = outline.Carrier

func outlineOf(items []item) outlined {
	var parts []outline.Part
	for _, it := range items {
		parts = append(parts, it.parts()...)
	}
	return outline.Carry(parts)
}

func (s schemeItem) parts() []outline.Part {
	parts := make([]outline.Part, max(1, len(s)))
	for i, name := range s {
		parts[i].Scheme = name
	}
	return parts
}

func (x exactItem) parts() []outline.Part {
	e := x.eid
	if e.kind() == ipn {
		return (&ipnItem{node: intervals{{e.node, e.node}}, service: intervals{{e.service, e.service}}}).parts()
	}
	host, demux := outline.Split(e.SSP())
	return []outline.Part{{Scheme: e.Scheme(), Host: host, Demux: demux}}
}

func (p dtnItem) parts() []outline.Part {
	demux := strings.Join(p.demux, "/")
	if p.open {
		demux = cmp.Or(demux, "*")
	}
	return []outline.Part{{Scheme: "dtn", Host: p.host, Demux: demux}}
}

func (p *ipnItem) parts() []outline.Part {
	part := outline.Part{Scheme: "ipn", Services: p.service.ranges()}
	if p.allocator == nil {
		part.Nodes, part.Numbers = p.node.ranges(), []outline.Range{{Last: math.MaxUint32}}
		return []outline.Part{part}
	}
	part.Numbers = p.node.ranges()
	hull := p.node[0]
	for _, n := range p.node {
		hull = interval{min(hull.first, n.first), max(hull.last, n.last)}
	}
	for _, a := range p.allocator {
		numbers := p.node
		if a.first != a.last || len(p.allocator)*len(p.node) > maxNodes {
			numbers = intervals{hull}
		}
		for _, n := range numbers {
			part.Nodes = append(part.Nodes, outline.Range{First: a.first<<32 | n.first, Last: a.last<<32 | n.last})
		}
	}
	return []outline.Part{part}
}

func (set intervals) ranges() []outline.Range {
	ranges := make([]outline.Range, len(set))
	for i, in := range set {
		ranges[i] = outline.Range{First: in.first, Last: in.last}
	}
	return ranges
}
