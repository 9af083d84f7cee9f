package storetest

import (
	"bytes"
	"maps"
	"math"
	"sync"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/store"
)

// large is a payload size that an implementation may well treat apart.
const large = 1<<20 + 1

func testEmpty(s *subject) {
	Apply(s.t, s, store.Change{}, Delete("absent", 1))
	Holds(s.t, s, "absent")
	s.expires(time.Now(), nil)
}

func testContents(s *subject) {
	var puts []store.Change
	for i, size := range []int{0, 1, 1000, 64 << 10, 128 << 10, large} {
		for _, sealed := range []bool{false, true} {
			c := Put(s.t, "q", uint64(len(puts)), size)
			c.Sealed, c.Meta.Local, c.Meta.Frozen = sealed, i&1 != 0, i&2 != 0
			puts = append(puts, c)
		}
	}
	puts[0].Meta = store.Meta{}
	puts[1].Meta.Expires = time.Date(9999, 12, 31, 23, 59, 59, 1, time.FixedZone("", 3600))
	for i, from := range []eid.EID{eid.IPN(7, 0), eid.None(), eid.MustParse("dtn://node/")} {
		puts[2+i].Meta.From = from
	}
	Apply(s.t, s, puts...)
	Holds(s.t, s, "q", puts...)
	s.reopen(Limits{})
	Holds(s.t, s, "q", puts...)
	for i, e := range All(s.t, s, "q") {
		// A link reads a bundle in pieces, and need not start at the front.
		wire, err := puts[i].Put.AppendBinary(nil)
		Must(s.t, err)
		piece := make([]byte, len(wire)/2)
		_, err = e.Data.ReadAt(piece, int64(len(wire)/3))
		if err != nil || !bytes.HasPrefix(wire[len(wire)/3:], piece) {
			s.t.Errorf("the middle of entry %d is wrong: %v", e.ID, err)
		}
	}
}

func testOrder(s *subject) {
	names := []string{"a", "a/fragments", "b"}
	var all []store.Change
	puts := map[string][]store.Change{}
	for i := range 300 {
		size := 100
		if i%100 == 0 {
			size = large // It takes longer, and must not be overtaken.
		}
		c := Put(s.t, names[i%3], uint64(i), size)
		all, puts[c.Queue] = append(all, c), append(puts[c.Queue], c)
	}
	Apply(s.t, s, all...)
	for _, name := range names {
		Holds(s.t, s, name, puts[name]...)
	}
	if entries, err := s.Next("a", math.MaxUint64, 1); len(entries) > 0 || err != nil {
		s.t.Errorf("after the highest ID: %d entries, %v", len(entries), err)
	}
}

func testDelete(s *subject) {
	a, b, c, other := Put(s.t, "q", 1, 10), Put(s.t, "q", 2, large), Put(s.t, "q", 3, 30), Put(s.t, "other", 4, 40)
	Apply(s.t, s, a, b, c, other)
	e := Holds(s.t, s, "q", a, b, c)
	Apply(s.t, s, Delete("q", e[1].ID, e[1].ID, 0, e[2].ID+1), Delete("q", e[1].ID))
	Holds(s.t, s, "q", a, c)
	rest, err := s.Next("q", e[1].ID, 5)
	if err != nil || len(rest) != 1 || rest[0].ID != e[2].ID {
		s.t.Fatalf("after a deleted entry: %v, %v", rest, err)
	}
	Apply(s.t, s, Delete("q", e[2].ID, e[0].ID))
	s.reopen(Limits{})
	Holds(s.t, s, "q")
	Holds(s.t, s, "other", other)
	Apply(s.t, s, a)
	if id := Holds(s.t, s, "q", a)[0].ID; id <= e[2].ID {
		s.t.Errorf("ID %d follows %d once the queue has been empty", id, e[2].ID)
	}
}

// Reassembly puts a bundle that is read from the entries that it deletes.
func testMove(s *subject) {
	c := Put(s.t, "from", 1, large)
	c.Sealed = true
	Apply(s.t, s, c)
	e := Holds(s.t, s, "from", c)[0]
	move := store.Change{Queue: "to", Put: new(bundle.Bundle), Meta: c.Meta, DeleteFrom: "from", Delete: []store.ID{e.ID}}
	_, err := bundle.Decoder{}.DecodeAt(move.Put, e.Data, 0, e.Data.Len())
	Must(s.t, err)
	Apply(s.t, s, move)
	s.reopen(Limits{})
	Holds(s.t, s, "from")
	Holds(s.t, s, "to", c)
}

func testUnreadableBundle(s *subject) {
	kept := Put(s.t, "q", 0, 10)
	Apply(s.t, s, kept)
	id := All(s.t, s, "q")[0].ID
	for _, size := range []int64{100, large} {
		for _, sealed := range []bool{false, true} {
			c := Once(Put(s.t, "q", 1, 0))
			c.Put.Payload().SetData(bundle.Range(bytes.NewReader(make([]byte, size-1)), 0, size))
			c.Sealed, c.DeleteFrom, c.Delete = sealed, "q", []store.ID{id}
			if <-Start(s.t, s, c) == nil {
				s.t.Fatalf("stored a payload of %d bytes that is cut short", size)
			}
			Holds(s.t, s, "q", kept)
		}
	}
	Apply(s.t, s, Once(Put(s.t, "q", 1, 10))) // No failed change was recorded.
}

func testNothingBorrowed(s *subject) {
	var want []store.Change
	for i, size := range []int{100, 10_000, large} {
		c := Once(Put(s.t, "q", uint64(i), size))
		want = append(want, c)
		wire, err := c.Put.AppendBinary(nil)
		Must(s.t, err)
		c.Put, err = bundle.Parse(wire)
		Must(s.t, err)
		c.Once = new(*c.Once)
		result := Start(s.t, s, c)
		clear(wire)
		*c.Once = bundle.ID{}
		Must(s.t, <-result)
		s.refuses(want[i], store.ErrDuplicate)
	}
	// What Next gave must outlast the reuse and the growth of the store's memory.
	entries := All(s.t, s, "q")
	for i := range 40 {
		Apply(s.t, s, Put(s.t, "q", uint64(10+i), 100_000))
	}
	for i, e := range entries {
		Same(s.t, e, want[i])
	}
}

// A reader that follows the IDs misses nothing, while others put and it deletes.
func testConcurrent(s *subject) {
	const writers, each = 8, 40
	var wg sync.WaitGroup
	defer wg.Wait()
	for w := range writers {
		var puts []store.Change
		for i := range each {
			puts = append(puts, Put(s.t, "q", uint64(w*each+i), 100))
		}
		wg.Go(func() {
			for _, c := range puts {
				if err := <-Start(s.t, s, c); err != nil {
					s.t.Error(err)
				}
			}
		})
	}
	written := make(chan struct{})
	go func() { wg.Wait(); close(written) }()
	var seen [writers]uint64
	for after, last := store.ID(0), false; ; {
		entries, err := s.Next("q", after, 16)
		Must(s.t, err)
		if len(entries) == 0 {
			if last {
				break
			}
			select {
			case <-written:
				last = true
			case <-time.After(time.Millisecond):
			}
			continue
		}
		var ids []store.ID
		for _, e := range entries {
			Must(s.t, e.Err)
			var b bundle.Bundle
			_, err := bundle.Decoder{}.DecodeAt(&b, e.Data, 0, e.Data.Len())
			Must(s.t, err)
			n := b.ID().Sequence
			if n%each != seen[n/each] {
				s.t.Fatalf("writer %d: got its bundle %d, want %d", n/each, n%each, seen[n/each])
			}
			seen[n/each]++
			ids, after = append(ids, e.ID), e.ID
		}
		Apply(s.t, s, Delete("q", ids...))
		s.expires(time.Now(), nil)
	}
	for w, n := range seen {
		if n != each {
			s.t.Errorf("writer %d: got %d of its %d bundles", w, n, each)
		}
	}
	Holds(s.t, s, "q")
}

func (s *subject) expires(now time.Time, want map[string]int) {
	s.t.Helper()
	got, err := s.Expire(now)
	Must(s.t, err)
	maps.DeleteFunc(got, func(_ string, l store.Loss) bool { return l == store.Loss{} })
	if !maps.EqualFunc(got, want, func(l store.Loss, n int) bool { return l == store.Loss{Expired: n} }) {
		s.t.Fatalf("expired %v, want %v", got, want)
	}
}

func testExpire(s *subject) {
	now := time.Now()
	put := func(queue string, n int, expires time.Time) store.Change {
		c := Put(s.t, queue, uint64(n), 10)
		c.Meta.Expires = expires
		return c
	}
	var all, late []store.Change
	for i := range 3000 {
		all = append(all, put("a", i, now.Add(time.Duration(1+i%3)*time.Hour)))
		if i%3 == 2 {
			late = append(late, all[i])
		}
	}
	never, distant := put("b", 1, time.Time{}), put("b", 2, now.AddDate(1000, 0, 0))
	Apply(s.t, s, append(all, never, put("b", 3, now.Add(time.Hour)), distant)...)
	s.expires(now.Add(time.Hour-time.Nanosecond), nil)
	s.expires(now.Add(time.Hour+time.Second), map[string]int{"a": 1000, "b": 1})
	s.expires(now.Add(time.Hour+time.Second), nil)
	s.expires(now.Add(2*time.Hour+time.Second), map[string]int{"a": 1000})
	s.reopen(Limits{})
	Holds(s.t, s, "a", late...)
	s.expires(now.AddDate(999, 0, 0), map[string]int{"a": 1000})
	Holds(s.t, s, "b", never, distant)
}

func testClose(s *subject) {
	var puts, kept []store.Change
	var results []<-chan error
	for i := range 200 {
		puts = append(puts, Put(s.t, "q", uint64(i), 100))
		results = append(results, Start(s.t, s, puts[i]))
	}
	closed := s.Store
	s.close()
	for i, result := range results {
		select {
		case err := <-result:
			if err == nil {
				kept = append(kept, puts[i])
			}
		default:
			s.t.Fatalf("change %d has no answer after Close", i)
		}
	}
	for _, c := range []store.Change{Put(s.t, "q", 0, 10), Put(s.t, "q", 0, large), Delete("q", 1)} {
		if <-Start(s.t, closed, c) == nil {
			s.t.Error("a closed store took a change")
		}
	}
	if _, err := closed.Next("q", 0, 1); err == nil {
		s.t.Error("a closed store answered Next")
	}
	s.reopen(Limits{})
	Holds(s.t, s, "q", kept...)
}
