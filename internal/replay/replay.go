// Package replay remembers which bundles have passed, so that each passes at
// most once (RFC 6257, section 3.7). Its memory is bounded, and where it can no
// longer tell, it refuses.
//
// A bundle is known by its source, creation time and sequence number, and a
// fragment also by its offset and length. A whole bundle is no duplicate of its
// fragments, as reassembly makes one; a fragment after the whole is. Anonymous
// bundles count as those of one source.
//
// A bundle past its expiry is never fresh, even if the clock is set back, so
// its entry can go. The expiry of a bundle with creation time 0 rests on its age
// block, which stands still in a recorded copy: such an entry stays until it is
// evicted, as does one with no expiry.
//
// When the record is full of live entries, the source node with the most loses
// its oldest, by creation time and then sequence number. That becomes the node's
// floor: nothing at or below it is fresh until all that it stands for has
// expired. So a flood costs the flooding node its late arrivals, and leaves
// other nodes their share. A node's bundles with no clock have a floor apart, on
// the sequence number, which such a node must never reset.
//
// As many floors as entries are kept for nodes that have no entry left. Beyond
// that, the longest idle is merged into one of as many shared floors, picked by a
// secret hash. Only then can one node's floor refuse the bundles of another.
package replay

import (
	"cmp"
	"container/list"
	"hash/maphash"
	"sync"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

// DefaultCapacity is the number of entries if [New] is given none.
const DefaultCapacity = 1 << 20

// never is later than any expiry.
var never = time.Date(1<<20, 1, 1, 0, 0, 0, 0, time.UTC)

// Memory is a record that lasts as long as the process. It is safe for
// concurrent use.
type Memory struct {
	capacity int
	now      func() time.Time
	seed     maphash.Seed

	mu       sync.Mutex
	latest   time.Time // the furthest that the clock has come
	entries  map[bundle.ID]struct{}
	byExpiry queue[*entry]
	accounts map[sender]*account
	bySize   queue[*account] // those with entries, the largest first
	idle     list.List       // those with only a floor, the longest idle first
	shared   map[slot]floor
}

type entry struct {
	id                bundle.ID
	expiry            time.Time
	account           *account
	inExpiry, inStamp int
}

// A sender is a node's bundles with a creation time, or those without.
type sender struct {
	node      eid.EID
	clockless bool
}

// A slot names a shared floor.
type slot struct {
	index     uint64
	clockless bool
}

// An account is what is known of one sender.
type account struct {
	sender
	floor   floor
	byStamp queue[*entry]
	inSize  int
	inIdle  *list.Element
}

// New returns an empty record of at most capacity entries, or [DefaultCapacity]
// if that is not positive. A nil now is the system's clock.
func New(capacity int, now func() time.Time) *Memory {
	if now == nil {
		now = time.Now
	}
	return &Memory{
		capacity: cmp.Or(max(capacity, 0), DefaultCapacity),
		now:      now,
		seed:     maphash.MakeSeed(),
		entries:  map[bundle.ID]struct{}{},
		accounts: map[sender]*account{},
		shared:   map[slot]floor{},
		byExpiry: queue[*entry]{
			before: func(a, b *entry) bool { return a.expiry.Before(b.expiry) },
			place:  func(e *entry) *int { return &e.inExpiry },
		},
		bySize: queue[*account]{
			before: func(a, b *account) bool { return a.byStamp.Len() > b.byStamp.Len() },
			place:  func(a *account) *int { return &a.inSize },
		},
	}
}

// Add records a bundle, and reports whether it is certain not to have been
// added before. The expiry is zero if it is unknown. The error is always nil: it
// is there for records that can fail.
func (m *Memory) Add(id bundle.ID, expiry time.Time) (fresh bool, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expire()
	if !expiry.IsZero() && m.latest.After(expiry) {
		return false, nil
	}
	from := sender{node: cmp.Or(id.Source.Node(), id.Source), clockless: id.Created == 0}
	_, seen := m.entries[id]
	_, seenWhole := m.entries[id.Whole()]
	if seen || seenWhole || m.floorOf(from).covers(stampOf(id), m.latest) {
		return false, nil
	}
	if expiry.IsZero() || from.clockless {
		expiry = never
	}
	m.insert(&entry{id: id, expiry: expiry.Round(0), account: m.open(from)})
	if len(m.entries) > m.capacity {
		e := m.bySize.first().byStamp.first()
		e.account.floor.raise(floor{stampOf(e.id), e.expiry}, m.latest)
		m.remove(e)
	}
	return true, nil
}

func (m *Memory) expire() {
	// Expiries are wall-clock times, so the monotonic reading must not count.
	if now := m.now().Round(0); now.After(m.latest) {
		m.latest = now
	}
	for m.byExpiry.Len() > 0 && m.latest.After(m.byExpiry.first().expiry) {
		m.remove(m.byExpiry.first())
	}
}

func (m *Memory) slotOf(s sender) slot {
	return slot{maphash.Comparable(m.seed, s.node) % uint64(m.capacity), s.clockless}
}

func (m *Memory) floorOf(s sender) floor {
	if a := m.accounts[s]; a != nil {
		return a.floor
	}
	return m.shared[m.slotOf(s)]
}

// open returns the account of s, ready to take an entry.
func (m *Memory) open(s sender) *account {
	a := m.accounts[s]
	switch {
	case a == nil:
		a = &account{sender: s, floor: m.floorOf(s), byStamp: queue[*entry]{
			before: func(a, b *entry) bool { return stampOf(a.id).before(stampOf(b.id)) },
			place:  func(e *entry) *int { return &e.inStamp },
		}}
		m.accounts[s] = a
		m.bySize.add(a)
	case a.inIdle != nil:
		m.idle.Remove(a.inIdle)
		a.inIdle = nil
		m.bySize.add(a)
	}
	return a
}

func (m *Memory) insert(e *entry) {
	m.entries[e.id] = struct{}{}
	m.byExpiry.add(e)
	e.account.byStamp.add(e)
	m.bySize.reorder(e.account)
}

func (m *Memory) remove(e *entry) {
	a := e.account
	delete(m.entries, e.id)
	m.byExpiry.remove(e)
	a.byStamp.remove(e)
	if a.byStamp.Len() > 0 {
		m.bySize.reorder(a)
		return
	}
	m.bySize.remove(a)
	if a.floor.lapsed(m.latest) {
		delete(m.accounts, a.sender)
		return
	}
	a.inIdle = m.idle.PushBack(a)
	if m.idle.Len() > m.capacity {
		m.share(m.idle.Remove(m.idle.Front()).(*account))
	}
}

// share closes an idle account, and leaves its floor in a shared one.
func (m *Memory) share(a *account) {
	delete(m.accounts, a.sender)
	if a.floor.lapsed(m.latest) {
		return
	}
	at := m.slotOf(a.sender)
	merged := m.shared[at]
	merged.raise(a.floor, m.latest)
	m.shared[at] = merged
}
