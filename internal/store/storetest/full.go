package storetest

import (
	"context"
	"errors"
	"time"

	"github.com/bundleseal/bpsec/internal/store"
)

// fill leaves the store with two bundles in the queue q, and no room.
func (s *subject) fill() (a, b store.Change) {
	a, b = Put(s.t, "q", 1, 1000), Put(s.t, "q", 2, 1000)
	limits := Limits{Bytes: a.Put.Size() + b.Put.Size()}
	s.reopen(limits)
	Apply(s.t, s, a, b)
	s.reopen(limits)
	return a, b
}

// blocked starts a change, and checks that Apply does not return for a while.
func (s *subject) blocked(ctx context.Context, c store.Change) (await func() error) {
	s.t.Helper()
	open, returned := s.Store, make(chan (<-chan error), 1)
	go func() { returned <- start(ctx, s.t, open, c) }()
	select {
	case result := <-returned:
		s.t.Fatalf("a full store did not block: %v", <-result)
	case <-time.After(50 * time.Millisecond):
	}
	return func() error { return <-<-returned }
}

func testFull(s *subject) {
	a, b := s.fill()
	s.refuses(Put(s.t, "q", 3, 3000), store.ErrTooLarge)

	c := Once(Put(s.t, "other", 3, 1000))
	ctx, cancel := context.WithCancel(s.t.Context())
	defer cancel()
	await := s.blocked(ctx, c)
	cancel()
	if err := await(); !errors.Is(err, context.Canceled) {
		s.t.Fatalf("got %v, want the context's error", err)
	}
	entries := Holds(s.t, s, "q", a, b)

	// Neither a change that makes its own room nor a delete waits behind a put.
	await = s.blocked(s.t.Context(), c)
	swap := Put(s.t, "q", 4, 1000)
	swap.DeleteFrom, swap.Delete = "q", []store.ID{entries[0].ID}
	swap.Meta.Expires = time.Now().Add(time.Minute)
	Apply(s.t, s, swap)
	Holds(s.t, s, "other")
	Apply(s.t, s, Delete("q", entries[1].ID))
	Must(s.t, await())
	Holds(s.t, s, "other", c)

	d := Put(s.t, "q", 5, 1000)
	await = s.blocked(s.t.Context(), d)
	s.expires(swap.Meta.Expires.Add(time.Second), map[string]int{"q": 1})
	Must(s.t, await())
	Holds(s.t, s, "q", d)
}

func testFullUntilClosed(s *subject) {
	a, b := s.fill()
	first, second := s.blocked(s.t.Context(), a), s.blocked(s.t.Context(), b)
	s.reopen(Limits{Bytes: 1}) // A lowered limit drops nothing.
	if first() == nil || second() == nil {
		s.t.Error("a put that had no room succeeded")
	}
	Holds(s.t, s, "q", a, b)
}
