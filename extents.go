package bpsec

import (
	"cmp"
	"slices"
	"sort"

	"github.com/bundleseal/bpsec/internal/protocol"
)

// A group is the parts that lie within one extent.
type group struct {
	extent protocol.Extent
	parts  []part
}

func contains(outer, inner protocol.Extent) bool {
	return inner.Offset >= outer.Offset && inner.Length <= outer.Length && inner.Offset-outer.Offset <= outer.Length-inner.Length
}

// groupByNeed puts each part with the innermost needed extent that holds it. A
// part that lies in none is a group of its own. Only the first piece of a
// fragment need carry its security blocks, so the others go by their place.
func groupByNeed(parts []part) []group {
	var needed []protocol.Extent
	for _, pt := range parts {
		if pt.needs.Length > 0 {
			needed = append(needed, pt.needs)
		}
	}
	slices.SortFunc(needed, func(a, b protocol.Extent) int {
		return cmp.Or(cmp.Compare(a.Offset, b.Offset), cmp.Compare(b.Length, a.Length))
	})
	var groups []group
	for _, extent := range needed {
		for len(groups) > 0 && contains(groups[len(groups)-1].extent, extent) {
			groups = groups[:len(groups)-1]
		}
		groups = append(groups, group{extent: extent})
	}
	var alone []group
	for _, pt := range parts {
		id := pt.ID()
		own := protocol.Extent{Offset: id.Offset, Length: id.Length}
		from := own.Offset
		if pt.needs.Length > 0 && slices.ContainsFunc(groupsAt(groups, pt.needs.Offset), func(g group) bool { return g.extent == pt.needs }) {
			from = pt.needs.Offset
		}
		if at := groupsAt(groups, from); len(at) > 0 && contains(at[0].extent, own) {
			at[0].parts = append(at[0].parts, pt)
		} else {
			alone = append(alone, group{parts: []part{pt}})
		}
	}
	return append(slices.DeleteFunc(groups, func(g group) bool { return len(g.parts) == 0 }), alone...)
}

// groupsAt returns the last group that starts at or before offset, if any, as a
// slice of groups.
func groupsAt(groups []group, offset uint64) []group {
	i := sort.Search(len(groups), func(i int) bool { return groups[i].extent.Offset > offset })
	return groups[max(i-1, 0):i]
}
