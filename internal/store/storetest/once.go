package storetest

import (
	"errors"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/store"
)

func testOnce(s *subject) {
	plain := Put(s.t, "q", 1, 10)
	first := Once(plain)
	Apply(s.t, s, plain, first, plain) // Only puts under Once count, or are refused.
	entries := Holds(s.t, s, "q", plain, first, plain)

	again := Once(Put(s.t, "other", 1, large))
	again.DeleteFrom, again.Delete = "q", []store.ID{entries[0].ID}
	s.refuses(again, store.ErrDuplicate)
	Holds(s.t, s, "other")
	Holds(s.t, s, "q", plain, first, plain)

	Apply(s.t, s, Delete("q", entries[1].ID))
	s.expires(time.Now(), nil)
	s.reopen(Limits{})
	s.refuses(first, store.ErrDuplicate)
	Apply(s.t, s, Once(Put(s.t, "q", 0, 10))) // A lower number is no replay.
}

func testOnceIdentity(s *subject) {
	source := eid.IPN(1, 1)
	var puts []store.Change
	for _, id := range []bundle.ID{
		{Source: source, Created: 5, Sequence: 1},
		{Source: source, Created: 5, Sequence: 2},
		{Source: source, Created: 6, Sequence: 1},
		{Source: source, Sequence: 1},
		{Source: eid.IPN(1, 2), Created: 5, Sequence: 1},
		{Source: eid.IPN(2, 1), Created: 5, Sequence: 1},
		{Source: source, Created: 7, Fragment: true, Length: 5},
		{Source: source, Created: 7, Fragment: true, Length: 6},
		{Source: source, Created: 7, Fragment: true, Offset: 5, Length: 5},
	} {
		c := Put(s.t, "q", 0, 10)
		c.Once = &id
		puts = append(puts, c)
	}
	Apply(s.t, s, puts...)
	for _, c := range puts {
		s.refuses(c, store.ErrDuplicate)
	}
}

func testOnceRace(s *subject) {
	const copies = 16
	results := make(chan error, copies)
	for range copies {
		c := Once(Put(s.t, "q", 1, 10))
		go func() { results <- <-Start(s.t, s, c) }()
	}
	passed := 0
	for range copies {
		if err := <-results; err == nil {
			passed++
		} else if !errors.Is(err, store.ErrDuplicate) {
			s.t.Error(err)
		}
	}
	if stored := len(All(s.t, s, "q")); passed != 1 || stored != 1 {
		s.t.Errorf("%d copies passed and %d are stored", passed, stored)
	}
}

func testOnceWithClockSetBack(s *subject) {
	c := Once(Put(s.t, "q", 1, 10))
	Apply(s.t, s, c)
	s.expires(c.Meta.Expires.Add(time.Second), map[string]int{"q": 1})
	s.reopen(Limits{})
	s.refuses(c, store.ErrDuplicate)
	later := Once(Put(s.t, "q", 2, 10))
	later.Meta.Expires = c.Meta.Expires.Add(time.Hour)
	Apply(s.t, s, later)
}

// A flood neither lets a bundle pass twice nor shuts out another sender.
func testOnceBeyondItsCapacity(s *subject) {
	limits := Limits{Remembered: 8}
	s.reopen(limits)
	var puts []store.Change
	for i := range 50 {
		puts = append(puts, Once(Put(s.t, "q", uint64(10+i), 10)))
	}
	Apply(s.t, s, puts...)
	s.reopen(limits)
	for _, c := range puts {
		s.refuses(c, store.ErrDuplicate)
	}
	other := Once(Put(s.t, "q", 1, 10))
	other.Once.Source = eid.IPN(9, 1)
	Apply(s.t, s, other, Once(Put(s.t, "q", 100, 10)))
}
