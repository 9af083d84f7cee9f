package cli

import (
	"cmp"
	"iter"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/bundleio"
	"github.com/bundleseal/bpsec/internal/fault"
)

const (
	defaultReassemblySpace = 1 << 30
	// maxWaiting is how much of whole bundles waits behind fragments, to keep their order.
	maxWaiting = 16 << 20
	// itemOverhead is about what a decoded bundle costs beyond its wire bytes.
	itemOverhead = 1 << 10
)

// gather makes one unit of the fragments of each bundle, in the place of the
// first. It holds them to the end of the input while there is space, as a later
// fragment may repeat or contradict them.
func gather(units iter.Seq[unit], space int64) iter.Seq[unit] {
	return func(yield func(unit) bool) {
		g := gatherer{yield: yield, space: space, groups: map[bundle.ID]*group{}}
		for u := range units {
			if g.add(u); g.stopped {
				return
			}
		}
		g.pass(func(*group) bool { return true })
	}
}

type gatherer struct {
	yield         func(unit) bool
	stopped       bool
	queue         []*group
	groups        map[bundle.ID]*group // nil for a bundle that was refused for want of space
	held, waiting int64                // bytes of fragments, and of whole bundles
	space         int64
}

type group struct {
	unit
	id        bundle.ID
	fragments bool
	cost      int64
}

func (g *gatherer) add(u unit) {
	if u.err == nil && u.items[0].Bundle.IsFragment() {
		g.addFragment(u)
		return
	}
	if len(g.queue) == 0 {
		g.stopped = !g.yield(u)
		return
	}
	g.queue = append(g.queue, &group{unit: u})
	g.waiting += itemOverhead
	if u.err == nil {
		g.waiting += u.items[0].Size
	}
	if g.waiting > maxWaiting {
		g.waiting = 0
		g.pass(func(q *group) bool { return !q.fragments })
	}
}

func (g *gatherer) addFragment(u unit) {
	item := u.items[0]
	id := item.Bundle.ID().Whole()
	q, seen := g.groups[id]
	if !seen {
		q = &group{unit: unit{place: u.place}, id: id, fragments: true}
		g.groups[id], g.queue = q, append(g.queue, q)
	} else if q == nil {
		u.release()
		return
	}
	cost := item.Size + itemOverhead
	if payload := item.Bundle.Payload().Data(); !payload.InMemory() {
		cost -= payload.Len()
	}
	q.items, q.cost, g.held = append(q.items, item), q.cost+cost, g.held+cost
	if g.held <= g.space {
		return
	}

	// Freeing a quarter at once keeps this from running for every fragment.
	g.pass(func(q *group) bool { return !q.fragments || complete(q.items) })
	g.pass(func(q *group) bool {
		if g.held <= g.space-g.space/4 {
			return false
		}
		q.err = fault.Errorf(fault.ErrLimit,
			"fragments need more than the limit of %d bytes of memory; raise --max-reassembly", g.space)
		return true
	})
}

// pass hands over, in order, the groups that are ready.
func (g *gatherer) pass(ready func(*group) bool) {
	g.queue = slices.DeleteFunc(g.queue, func(q *group) bool {
		if g.stopped || !ready(q) {
			return false
		}
		g.held -= q.cost
		if q.fragments && q.err != nil {
			g.groups[q.id] = nil
		} else if q.fragments {
			delete(g.groups, q.id)
		}
		g.stopped = !g.yield(q.unit)
		return true
	})
}

// complete reports whether the fragments leave no gap.
func complete(items []bundleio.Item) bool {
	slices.SortStableFunc(items, func(a, b bundleio.Item) int {
		return cmp.Compare(a.Bundle.ID().Offset, b.Bundle.ID().Offset)
	})
	var end uint64
	for _, item := range items {
		id := item.Bundle.ID()
		if id.Offset > end {
			return false
		}
		end = max(end, id.Offset+id.Length)
	}
	return end >= items[0].Bundle.Primary().TotalLength
}
