package cli

import (
	"cmp"
	"container/list"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/bundleio"
	"github.com/bundleseal/bpsec/internal/fault"
)

const (
	defaultReassemblySpace = 1 << 30
	// maxWaiting is how much of whole bundles waits behind fragments, to keep their order.
	maxWaiting = 16 << 20
	// maxResident is how much of waiting fragments' payloads stays in memory.
	maxResident = 4 << 20
	// itemOverhead is about what a decoded bundle costs beyond its wire bytes.
	itemOverhead = 1 << 10
)

// A gatherer makes one unit of the fragments of each bundle, in the place of
// the first. As a later fragment may repeat or contradict them, it holds them
// until the input ends or is idle, or space runs out.
type gatherer struct {
	next    sink
	stopped bool

	queue  list.List            // of every *group, oldest first
	groups map[bundle.ID]*group // nil for a bundle that was refused for want of space
	// The groups that could go now are listed, so that the others are never searched.
	whole, complete []*group
	arrivals        int

	held, waiting int64 // bytes of fragments, and of whole bundles
	space         int64

	shelf    bundleio.Shelf
	resident int64 // bytes of payloads, among those held
	shelved  int64 // bytes of payloads, since the complete groups last went
}

type group struct {
	unit
	arrival int
	entry   *list.Element

	// For fragments only.
	key      bundle.ID
	cost     int64
	resident int64
	covered  coverage
	complete bool
}

func newGatherer(next sink, space int64) *gatherer {
	return &gatherer{next: next, space: space, groups: map[bundle.ID]*group{}}
}

func (g *gatherer) add(u unit) bool {
	switch {
	case u.err == nil && u.first.Bundle.IsFragment():
		g.addFragment(u)
	case g.queue.Len() == 0:
		return g.next.add(u)
	default:
		g.whole = append(g.whole, g.enqueue(u))
		if g.waiting += itemOverhead + u.size(); g.waiting > maxWaiting {
			g.passWhole()
		}
	}
	return !g.stopped
}

func (g *gatherer) pause() { g.next.pause() }

func (g *gatherer) idle() {
	g.passReady()
	g.next.idle()
}

func (g *gatherer) end() {
	for g.queue.Len() > 0 {
		g.pass(g.oldest())
	}
	g.next.end()
}

func (g *gatherer) enqueue(u unit) *group {
	g.arrivals++
	q := &group{unit: u, arrival: g.arrivals}
	q.entry = g.queue.PushBack(q)
	return q
}

func (g *gatherer) oldest() *group { return g.queue.Front().Value.(*group) }

func (g *gatherer) addFragment(u unit) {
	id := u.first.Bundle.ID()
	q, seen := g.groups[id.Whole()]
	if seen && q == nil {
		u.release()
		return
	}
	if err := g.shelve(&u.first); err != nil {
		u.release()
		g.passReady()
		g.next.add(unit{place: u.place, err: err})
		g.stopped = true
		return
	}
	item := u.first
	if seen {
		q.rest = append(q.rest, item)
	} else {
		q = g.enqueue(u)
		q.key = id.Whole()
		g.groups[q.key] = q
	}
	if q.covered.add(id.Offset, id.Length); !q.complete && q.covered.end >= q.first.Bundle.Primary().TotalLength {
		q.complete, g.complete = true, append(g.complete, q)
	}

	cost := item.Size + itemOverhead
	if payload := item.Bundle.Payload().Data(); payload.InMemory() {
		q.resident, g.resident = q.resident+payload.Len(), g.resident+payload.Len()
	} else {
		cost -= payload.Len()
	}
	q.cost += cost
	if g.held += cost; g.held > g.space {
		g.makeRoom()
	} else if g.shelved > g.space {
		g.passReady() // or an input that is never idle would fill the disk
	}
}

// shelve takes a fragment's payload out of memory, unless there is room for it.
func (g *gatherer) shelve(item *bundleio.Item) error {
	if payload := item.Bundle.Payload().Data(); payload.InMemory() {
		if g.resident+payload.Len() <= maxResident {
			return nil
		}
		g.shelved += payload.Len()
	}
	return g.shelf.Put(item)
}

// makeRoom frees a quarter of the space, so that it is not needed for every fragment.
func (g *gatherer) makeRoom() {
	g.passReady()
	for g.held > g.space-g.space/4 {
		q := g.oldest()
		q.err = fault.Errorf(fault.ErrLimit,
			"fragments need more than the limit of %d bytes of memory; raise --max-reassembly", g.space)
		g.pass(q)
	}
}

// passReady hands over, in order, all but the bundles that lack a fragment.
func (g *gatherer) passReady() {
	g.whole, g.complete, g.shelved = append(g.whole, g.complete...), nil, 0
	slices.SortFunc(g.whole, func(a, b *group) int { return cmp.Compare(a.arrival, b.arrival) })
	g.passWhole()
}

func (g *gatherer) passWhole() {
	for _, q := range g.whole {
		g.pass(q)
	}
	g.whole, g.waiting = nil, 0
}

func (g *gatherer) pass(q *group) {
	g.queue.Remove(q.entry)
	g.held, g.resident = g.held-q.cost, g.resident-q.resident
	switch {
	case q.cost == 0: // not fragments
	case q.err != nil:
		g.groups[q.key] = nil
	default:
		delete(g.groups, q.key)
	}
	g.stopped = g.stopped || !g.next.add(q.unit)
	q.unit = unit{} // the lists may outlast it
}
