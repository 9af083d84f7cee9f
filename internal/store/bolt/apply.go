package bolt

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/store"
)

const (
	// maxInline is the size of the largest bundle that is kept in the database.
	maxInline = 128 << 10
	// maxBuffered bounds the memory of the puts that wait for a commit.
	maxBuffered = 4 << 20
	// operationCost is about what an operation takes beside its bundle.
	operationCost = 512
)

// An operation is a change that is ready for the writer.
type operation struct {
	ctx  context.Context
	done func(error)

	queue string
	head  head
	value []byte // nil if there is nothing to put
	once  *bundle.ID

	deleteFrom string
	delete     []store.ID
	forget     int64 // drop what the at-most-once record holds until before this

	promised, buffered int64 // its share of the store's counts

	// The outcome of the last transaction that it was in.
	err     error
	id      store.ID
	removed []removal
}

type removal struct {
	id store.ID
	head
	intact bool // of the head
}

// Apply implements [store.Store].
func (s *Store) Apply(ctx context.Context, c store.Change, done func(error)) {
	if s.options.ReadOnly {
		done(errReadOnly)
		return
	}
	op := &operation{ctx: ctx, done: done, queue: c.Queue, deleteFrom: c.DeleteFrom, delete: slices.Clone(c.Delete)}
	op.head.expires = instant(c.Meta.Expires)
	if c.Once != nil {
		op.once = new(*c.Once)
	}
	if c.Put != nil {
		if err := s.prepare(op, &c); err != nil {
			s.abandon(op, err)
			return
		}
	}
	s.submit(op)
}

func (s *Store) prepare(op *operation, c *store.Change) error {
	size := c.Put.Size()
	if c.Queue == "" || len(c.Queue) > bbolt.MaxKeySize {
		return fault.Errorf(fault.ErrConfig, "a queue's name must have 1 to %d bytes", bbolt.MaxKeySize)
	}
	if limit := s.options.MaxBytes; limit > 0 && size > limit {
		return fmt.Errorf("%w: it has %d bytes, and the store's limit is %d", store.ErrTooLarge, size, limit)
	}
	op.head.size, op.head.flags = size, flagsOf(c)
	inline := size
	if op.head.flags&flagFile != 0 {
		inline = 0
	}
	freed, err := s.sizeOf(c.DeleteFrom, c.Delete)
	if err != nil {
		return err
	}
	if err := s.admit(op, size-freed, inline+operationCost); err != nil {
		return err
	}
	for delay := firstRetry; ; delay = min(2*delay, lastRetry) {
		if err := s.encode(op, c, inline); !isFull(err) {
			return err
		}
		s.logFull("the store's disk is full; bundles wait")
		select {
		case <-time.After(delay):
		case <-op.ctx.Done():
			return gaveUp(op.ctx)
		case <-s.closing:
			return errClosed
		}
	}
}

// sizeOf returns the bytes that deleting the entries would free.
func (s *Store) sizeOf(name string, ids []store.ID) (size int64, err error) {
	if len(ids) == 0 {
		return 0, nil
	}
	err = s.db.view(func(tx *bbolt.Tx) error {
		if b := queueBucket(tx, name); b != nil {
			for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
				h, _ := parseHead(keyOf(id), b.Get(keyOf(id)))
				size += h.size
			}
		}
		return nil
	})
	return size, err
}

// admit waits until there is room for net more bytes in the store, and for cost
// in memory. Puts wait in line, so that small ones do not starve a large one.
func (s *Store) admit(op *operation, net, cost int64) error {
	// One that frees room may be what the first in line is waiting for.
	if net > 0 {
		if err := s.takeTurn(op.ctx); err != nil {
			return err
		}
		defer func() { <-s.turn }()
	}
	for {
		s.mu.Lock()
		full := net > 0 && s.options.MaxBytes > 0 && s.index.bytes+s.promised+net > s.options.MaxBytes
		if !full && !s.diskFull && s.buffered+cost <= maxBuffered {
			op.promised, op.buffered = max(net, 0), cost
			s.promised += op.promised
			s.buffered += op.buffered
			s.mu.Unlock()
			return nil
		}
		if s.room == nil {
			s.room = make(chan struct{})
		}
		room := s.room
		s.mu.Unlock()
		if full {
			s.logFull("the store has reached its limit; bundles wait")
		}
		select {
		case <-room:
		case <-op.ctx.Done():
			return gaveUp(op.ctx)
		case <-s.closing:
			return errClosed
		}
	}
}

func (s *Store) takeTurn(ctx context.Context) error {
	select {
	case s.turn <- struct{}{}:
		return nil
	default:
	}
	select {
	case s.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return gaveUp(ctx)
	case <-s.closing:
		return errClosed
	}
}

func gaveUp(ctx context.Context) error {
	return fmt.Errorf("gave up waiting for room in the store: %w", ctx.Err())
}

// A spareValue serves one small entry after another.
type spareValue [2 << 10]byte

var spareValues = sync.Pool{New: func() any { return new(spareValue) }}

// newValue returns n bytes, not cleared. It wastes no more than it was asked for.
func newValue(n int64) []byte {
	if size := int64(len(spareValue{})); n > size || 2*n < size {
		return make([]byte, n)
	}
	return spareValues.Get().(*spareValue)[:n]
}

// recycle is for a value whose transaction is over.
func recycle(value []byte) {
	if cap(value) == len(spareValue{}) {
		spareValues.Put((*spareValue)(value[:cap(value)]))
	}
}

// encode makes the entry's value, and its file if it needs one.
func (s *Store) encode(op *operation, c *store.Change, inline int64) (err error) {
	value := appendMeta(newValue(headSize + 96 + inline)[:headSize], &c.Meta)
	var seal *seal
	if c.Sealed {
		if seal, err = s.key.newSeal(); err != nil {
			return err
		}
		value = append(value, seal.salt...)
	}
	switch {
	case op.head.flags&flagFile != 0:
		var sum uint32
		op.head.file, sum, err = writeFile(s.dir, c.Put, seal)
		value = be.AppendUint32(value, sum)
	case c.Sealed:
		value, err = seal.appendBundle(value, c.Put)
	default:
		value, err = c.Put.AppendBinary(value)
	}
	if err != nil {
		return fmt.Errorf("cannot store the bundle: %w", err)
	}
	op.value, op.head.bodySum = value, checksum(nil, value[headSize:])
	return nil
}

func (s *Store) submit(op *operation) {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		s.abandon(op, errClosed)
		return
	}
	s.pending = append(s.pending, op)
	s.mu.Unlock()
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// abandon fails an operation that is in no commit.
func (s *Store) abandon(op *operation, err error) {
	s.mu.Lock()
	s.release(op)
	s.mu.Unlock()
	// After a failed write the commit may exist; the next start will know.
	if op.value != nil && (s.db.broken.Load() == nil || errors.Is(err, store.ErrDuplicate)) {
		s.removeFile(op.head)
	}
	op.done(err)
}

// release gives back what op was admitted with. The caller holds s.mu.
func (s *Store) release(op *operation) {
	s.promised -= op.promised
	s.buffered -= op.buffered
	s.announceRoom()
}

func (s *Store) announceRoom() {
	if s.room != nil {
		close(s.room)
		s.room = nil
	}
}
