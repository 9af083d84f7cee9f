// Package store is the one interface to the gateway's durable queue. Package
// bolt implements it, and package storetest tests any implementation.
package store

import (
	"context"
	"errors"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

// A Store keeps bundles in named queues. It is safe for concurrent use.
type Store interface {
	// Apply makes a change, whole or not at all, and calls done exactly once:
	// with nil when the change is durable. Changes take effect in the order of
	// their calls, except that one without a bundle to put never waits for room.
	// While the store or its disk is full, Apply blocks until ctx ends. It has
	// finished with the change's bundle when it returns. Done may be called from
	// any goroutine, and must neither block nor call the store.
	Apply(ctx context.Context, c Change, done func(error))

	// Next returns some of a queue's entries that come after the given one, in
	// order: at most limit, fewer if they are large, and none only at the end.
	// The limit is at least 1. IDs grow, start above 0, are never used again, and
	// become visible in order. After an error the same call may succeed later.
	Next(queue string, after ID, limit int) ([]Entry, error)

	// Expire deletes the entries whose time has passed or cannot be read, and
	// returns what each queue lost.
	Expire(now time.Time) (map[string]Loss, error)

	// Sizes returns what each queue holds.
	Sizes() map[string]Size

	// Close finishes the changes that it can, and fails the others.
	Close() error
}

// An ID names an entry within its queue.
type ID uint64

// A Change is one step of the gateway's work.
type Change struct {
	Queue string
	Put   *bundle.Bundle // may be nil
	Meta  Meta
	// Sealed keeps the bundle encrypted on disk, as policy may not have done so yet.
	Sealed bool
	// Once makes the change fail with [ErrDuplicate] if the bundle with this ID
	// was put before under Once, and otherwise records it until Meta.Expires.
	Once *bundle.ID

	// Delete lists entries of DeleteFrom. Those that are gone already are no error.
	DeleteFrom string
	Delete     []ID
}

// Meta is what is kept with a bundle.
type Meta struct {
	Arrived, Expires time.Time // a zero Expires is never
	Link             string    // that it came by
	From             eid.EID   // the node at that link's other end, if known
	// Local says that it came from a local link.
	Local bool
	// Frozen says that an operation covers the age block, so it must not change.
	Frozen bool
}

// An Entry is a stored bundle.
type Entry struct {
	ID ID
	Meta
	// Data is its wire bytes, which stay readable until it is deleted.
	Data bundle.Data
	// Err is an [ErrDamaged] if the entry cannot be read back as it was put.
	Err error
}

// A Loss counts the entries that Expire deleted from a queue.
type Loss struct{ Expired, Damaged int }

// Size is the content of a queue.
type Size struct{ Bundles, Bytes int64 }

var (
	// ErrDuplicate is for a bundle that the at-most-once record has, or is too old to tell.
	ErrDuplicate = errors.New("the bundle has passed before")
	// ErrTooLarge is for a bundle that would not fit even in an empty store.
	ErrTooLarge = errors.New("the bundle is larger than the whole store")
	// ErrDamaged is for stored bytes that are not what was written.
	ErrDamaged = errors.New("the store is damaged")
)
