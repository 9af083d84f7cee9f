package replay

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

func second(n int64) time.Time { return time.Unix(1e9+n, 0) }

func whole(node, created, sequence uint64) bundle.ID {
	return bundle.ID{Source: eid.IPN(node, 1), Created: created, Sequence: sequence}
}

func cut(id bundle.ID, offset, length uint64) bundle.ID {
	id.Fragment, id.Offset, id.Length = true, offset, length
	return id
}

func TestRules(t *testing.T) {
	type step struct {
		now    int64
		id     bundle.ID
		expiry int64
		fresh  bool
	}
	a := whole(1, 5, 0)
	for name, steps := range map[string][]step{
		"fragments": {
			{0, cut(a, 0, 10), 9, true}, {0, cut(a, 0, 10), 9, false}, {0, cut(a, 0, 5), 9, true},
			{0, a, 9, true}, {0, cut(a, 10, 10), 9, false},
		},
		"clock set back":               {{0, a, 9, true}, {10, a, 9, false}, {0, a, 9, false}},
		"a recorded copy does not age": {{0, whole(1, 0, 0), 9, true}, {100, whole(1, 0, 0), 109, false}},
		"expired entries go first": {
			{0, a, 99, true}, {0, whole(1, 6, 0), 1, true}, {0, whole(1, 7, 0), 1, true},
			{2, whole(1, 8, 0), 99, true}, {2, whole(1, 4, 0), 99, true},
		},
		"a floor lapses, and spares bundles with no clock": {
			{0, a, 9, true}, {0, whole(1, 6, 0), 99, true}, {0, whole(1, 7, 0), 99, true}, {0, whole(1, 8, 0), 99, true},
			{0, a, 9, false}, {0, whole(1, 4, 0), 99, false}, {10, whole(1, 4, 0), 99, true}, {10, whole(1, 0, 1), 99, true},
		},
	} {
		var now int64
		m := New(3, func() time.Time { return second(now) })
		for i, s := range steps {
			now = s.now
			if fresh, err := m.Add(s.id, second(s.expiry)); fresh != s.fresh || err != nil {
				t.Errorf("%s, step %d: got %v, %v", name, i, fresh, err)
			}
		}
	}
}

// The model forgets nothing. The record may refuse more, but only once it has been full.
func TestAgainstModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var now, latest int64
		capacity := rapid.IntRange(1, 12).Draw(t, "capacity")
		m := New(capacity, func() time.Time { return second(now) })
		seen := map[bundle.ID]bool{}
		upTo := func(n uint64) uint64 { return rapid.Uint64Range(0, n).Draw(t, "n") }
		for range 200 {
			now += rapid.Int64Range(-2, 2).Draw(t, "tick")
			if len(seen) == 0 && latest == 0 {
				now = max(now, 1)
			}
			latest = max(latest, now)
			id := whole(1+upTo(8), upTo(4), upTo(2))
			expiry := second(int64(id.Created * id.Sequence * 6))
			if id.Created == 0 {
				expiry = second(now + 3)
			}
			if id.Sequence == 0 {
				expiry = time.Time{}
			}
			if upTo(2) == 2 {
				id = cut(id, upTo(1), 1+upTo(1))
			}
			want := !seen[id] && !seen[id.Whole()] && (expiry.IsZero() || !second(latest).After(expiry))
			fresh, _ := m.Add(id, expiry)
			if fresh && !want || !fresh && want && len(seen) <= capacity {
				t.Fatalf("%v: fresh is %v", id, fresh)
			}
			if fresh {
				seen[id] = true
			}
			if len(m.entries) > capacity || len(m.accounts) > 2*capacity || len(m.shared) > 2*capacity {
				t.Fatalf("%d entries, %d accounts, %d shared floors", len(m.entries), len(m.accounts), len(m.shared))
			}
		}
	})
}

func TestFloodCostsTheFlooder(t *testing.T) {
	m := New(100, nil)
	for i := range uint64(40) {
		for j := range uint64(100) {
			id := bundle.ID{Source: eid.IPN(6, j), Created: 1<<60 + i, Sequence: j}
			if fresh, _ := m.Add(id, time.Time{}); !fresh {
				t.Fatalf("%v, sent in order, was refused", id)
			}
		}
		// Newest first, so that any floor would refuse the next.
		if fresh, _ := m.Add(whole(1, 1000-i, 0), time.Time{}); !fresh {
			t.Fatalf("bundle %d of the quiet node was refused", i)
		}
	}
}

func TestConcurrentCopies(t *testing.T) {
	m := New(64, nil)
	var passed atomic.Int64
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			for i := range uint64(1000) {
				if fresh, _ := m.Add(whole(1, 1, i), time.Time{}); fresh {
					passed.Add(1)
				}
			}
		})
	}
	group.Wait()
	if passed.Load() != 1000 {
		t.Errorf("%d of 1000 bundles passed", passed.Load())
	}
}
