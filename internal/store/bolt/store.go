// Package bolt keeps the gateway's queues in a bbolt database, and large bundles
// in files beside it. docs/store.md gives the format and what a commit promises.
package bolt

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"

	"github.com/bundleseal/bpsec/internal/replay"
	"github.com/bundleseal/bpsec/internal/store"
)

// Options are a store's settings. The zero value is usable.
type Options struct {
	MaxBytes      int64  // of bundles in all queues; 0 is no limit
	MaxRemembered int    // entries of the at-most-once record; 0 is [replay.DefaultCapacity]
	KeyFile       string // for sealed entries; empty is a file in the store's folder
	ReadOnly      bool
	Log           *slog.Logger
}

// ErrInUse is for a store that another process has open.
var ErrInUse = errors.New("the store is in use by another process")

var (
	errClosed   = errors.New("the store is closed")
	errReadOnly = errors.New("the store is open only for reading")
)

// Store is a [store.Store] in one folder.
type Store struct {
	dir     string
	options Options
	db      *database
	key     keyFile

	turn     chan struct{} // held by the first of the puts that wait for room
	wake     chan struct{} // tells the writer of work
	closing  chan struct{}
	stopped  chan struct{} // closed when the writer has ended
	expiring sync.Mutex
	close    func() error

	mu       sync.Mutex
	closed   bool
	index    index
	pending  []*operation
	promised int64         // net bytes of the puts that are admitted but not committed
	buffered int64         // the memory that those hold
	diskFull bool          // the writer has puts that it cannot commit
	room     chan struct{} // closed when there may be more room; nil if nobody waits
	fullLog  throttle
}

var _ store.Store = (*Store)(nil)

// Open opens the store in dir, and makes it if there is none.
func Open(dir string, o Options) (*Store, error) {
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	o.MaxRemembered = cmp.Or(max(o.MaxRemembered, 0), replay.DefaultCapacity)
	db, err := openDatabase(dir, o)
	if err != nil {
		return nil, err
	}
	s := &Store{
		dir: dir, options: o, db: db,
		key:     keyFile{path: cmp.Or(o.KeyFile, filepath.Join(dir, "store.key"))},
		turn:    make(chan struct{}, 1),
		wake:    make(chan struct{}, 1),
		closing: make(chan struct{}),
		stopped: make(chan struct{}),
		index:   index{queues: map[string]*queue{}, due: never, recordDue: never},
	}
	if err := s.load(); err != nil {
		return nil, errors.Join(err, db.close())
	}
	s.close = sync.OnceValue(s.shutDown)
	go s.write()
	return s, nil
}

// Sizes implements [store.Store]. It leaves out empty queues.
func (s *Store) Sizes() map[string]store.Size {
	s.mu.Lock()
	defer s.mu.Unlock()
	sizes := make(map[string]store.Size, len(s.index.queues))
	for name, q := range s.index.queues {
		sizes[name] = q.Size
	}
	return sizes
}

// Close implements [store.Store]. It may be called more than once.
func (s *Store) Close() error { return s.close() }

func (s *Store) shutDown() error {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	close(s.closing)
	<-s.stopped
	if err := s.db.close(); err != nil {
		return fmt.Errorf("cannot close %s: %w", s.db.path, err)
	}
	return nil
}
