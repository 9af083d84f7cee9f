// Package storetest has the tests that every [store.Store] must pass, and
// fixtures for an implementation's own.
package storetest

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/bundleseal/bpsec/internal/store"
)

// Limits are what a test needs a store to keep to. Zero is no limit.
type Limits struct {
	Bytes      int64 // of bundles on the wire, in all queues
	Remembered int   // entries of the at-most-once record
}

// An Opener opens the same store each time. The last one has been closed by then.
type Opener func(Limits) (store.Store, error)

// Run tests an implementation, in parallel subtests. Each calls place once, for
// a store of its own that starts empty.
func Run(t *testing.T, place func(*testing.T) Opener) {
	for name, test := range map[string]func(*subject){
		"Empty":                 testEmpty,
		"Contents":              testContents,
		"Order":                 testOrder,
		"Delete":                testDelete,
		"Move":                  testMove,
		"UnreadableBundle":      testUnreadableBundle,
		"NothingBorrowed":       testNothingBorrowed,
		"Concurrent":            testConcurrent,
		"Expire":                testExpire,
		"Close":                 testClose,
		"Once":                  testOnce,
		"OnceIdentity":          testOnceIdentity,
		"OnceRace":              testOnceRace,
		"OnceWithClockSetBack":  testOnceWithClockSetBack,
		"OnceBeyondItsCapacity": testOnceBeyondItsCapacity,
		"Full":                  testFull,
		"FullUntilClosed":       testFullUntilClosed,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := &subject{t: t, opener: place(t)}
			t.Cleanup(s.close)
			s.reopen(Limits{})
			test(s)
		})
	}
}

// A subject is the store under test.
type subject struct {
	store.Store
	t      *testing.T
	opener Opener
}

func (s *subject) close() {
	if open := s.Store; open != nil {
		s.Store = nil
		Must(s.t, open.Close())
	}
}

func (s *subject) reopen(l Limits) {
	s.t.Helper()
	s.close()
	opened, err := s.opener(l)
	Must(s.t, err)
	s.Store = opened
}

func (s *subject) refuses(c store.Change, want error) {
	s.t.Helper()
	if err := <-Start(s.t, s, c); !errors.Is(err, want) {
		s.t.Fatalf("got %v, want %v", err, want)
	}
}

func start(ctx context.Context, t testing.TB, s store.Store, c store.Change) <-chan error {
	result := make(chan error, 1)
	var called atomic.Bool
	s.Apply(ctx, c, func(err error) {
		if called.Swap(true) {
			t.Error("done was called twice")
			return
		}
		result <- err
	})
	return result
}
