package bolt

import (
	"crypto/sha256"
	"runtime"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/internal/store"
)

// write is the only goroutine that changes the database. Whatever arrives
// during one commit makes up the next.
func (s *Store) write() {
	defer close(s.stopped)
	var stalled []*operation // puts for which the disk has no room
	var retry <-chan time.Time
	for delay := firstRetry; ; {
		select {
		case <-s.wake:
			runtime.Gosched() // Lets a caller in mid-burst add to the group.
		case <-retry:
			delay = min(2*delay, lastRetry)
		case <-s.closing:
		}
		s.mu.Lock()
		group, closed := slices.Concat(stalled, s.pending), s.closed
		s.pending = nil
		s.mu.Unlock()

		stalled = slices.DeleteFunc(s.commitAll(group), func(op *operation) bool {
			switch {
			case closed:
				s.abandon(op, errClosed)
			case op.ctx.Err() != nil:
				s.abandon(op, gaveUp(op.ctx))
			default:
				return false
			}
			return true
		})
		if closed {
			return
		}
		s.mu.Lock()
		s.diskFull = len(stalled) > 0
		s.announceRoom()
		s.mu.Unlock()
		if len(stalled) == 0 {
			stalled, retry, delay = nil, nil, firstRetry
			continue
		}
		s.logFull("the store's disk is full; bundles wait")
		retry = time.After(delay)
	}
}

// commitAll commits the group, in parts if the disk is full, and returns the
// puts that have to wait. Once one does, so do all that follow.
func (s *Store) commitAll(group []*operation) (stalled []*operation) {
	for size := len(group); len(group) > 0; {
		size = min(size, len(group))
		switch err := s.commit(group[:size]); {
		case err == nil:
		case isFull(err) && size > 1:
			size /= 2
			continue
		case isFull(err) && group[0].value != nil:
			var others []*operation
			for _, op := range group {
				if op.value != nil {
					stalled = append(stalled, op)
				} else {
					others = append(others, op)
				}
			}
			group, size = others, len(others)
			continue
		default:
			for _, op := range group[:size] {
				s.abandon(op, err)
			}
		}
		group = group[size:]
	}
	return stalled
}

// commit makes one transaction of the group, and answers all of it or none.
func (s *Store) commit(group []*operation) error {
	var growth, due int64
	for _, op := range group {
		growth += op.buffered
	}
	if growth > 0 {
		if err := s.db.makeRoom(growth); err != nil {
			return err
		}
	}
	err := s.db.update(func(tx *bbolt.Tx) error {
		t := transaction{tx: tx, capacity: s.options.MaxRemembered, buckets: map[string]*bbolt.Bucket{}}
		for _, op := range group {
			if err := t.apply(op); err != nil {
				return err
			}
		}
		if due = -1; t.record == nil {
			return nil
		}
		due = recordDue(tx)
		return t.record.save()
	})
	if err == nil {
		s.finish(group, due)
	}
	return err
}

// finish follows a commit. A negative recordDue leaves that time as it was.
func (s *Store) finish(group []*operation, recordDue int64) {
	s.mu.Lock()
	if recordDue >= 0 {
		s.index.recordDue = recordDue
	}
	for _, op := range group {
		for _, r := range op.removed {
			s.index.remove(op.deleteFrom, r.id, r.head)
		}
		if op.id != 0 {
			s.index.add(op.queue, op.id, op.head)
		}
		s.release(op)
	}
	s.mu.Unlock()
	for _, op := range group {
		for _, r := range op.removed {
			s.removeFile(r.head)
		}
		if op.err != nil {
			s.removeFile(op.head)
		}
		recycle(op.value)
		op.done(op.err)
	}
}

// A transaction keeps what the operations of a group share.
type transaction struct {
	tx       *bbolt.Tx
	capacity int
	buckets  map[string]*bbolt.Bucket
	record   *record
	key      [8]byte
}

func queueBucket(tx *bbolt.Tx, name string) *bbolt.Bucket {
	return tx.Bucket(queuesBucket).Bucket([]byte(name))
}

// nameKey is the key in the store bucket that vouches for a queue's name. Under
// a damaged name, its bundles would wait for a link that does not exist.
func nameKey(name string) []byte {
	sum := sha256.Sum256([]byte(name))
	return append([]byte("queue "), sum[:digestSize]...)
}

// bucket returns a queue, or nil.
func (t *transaction) bucket(name string) *bbolt.Bucket {
	b := t.buckets[name]
	if b == nil {
		b = queueBucket(t.tx, name)
		t.buckets[name] = b
	}
	return b
}

// apply returns only errors that end the transaction.
func (t *transaction) apply(op *operation) error {
	op.err, op.id, op.removed = nil, 0, nil
	if err := t.consult(op); err != nil || op.err != nil {
		return err
	}
	if err := t.delete(op); err != nil || op.value == nil {
		return err
	}
	return t.put(op)
}

func (t *transaction) consult(op *operation) (err error) {
	if op.once == nil && op.forget == 0 {
		return nil
	}
	if t.record == nil {
		t.record = openRecord(t.tx, t.capacity)
	}
	if op.once == nil {
		t.record.forget(op.forget)
	} else if !t.record.add(*op.once, op.head.expires) {
		op.err = store.ErrDuplicate
	}
	return t.record.err
}

func (t *transaction) delete(op *operation) error {
	if len(op.delete) == 0 || t.bucket(op.deleteFrom) == nil {
		return nil
	}
	c := t.bucket(op.deleteFrom).Cursor()
	op.removed = make([]removal, 0, len(op.delete))
	for _, id := range op.delete {
		be.PutUint64(t.key[:], uint64(id))
		key, value := c.Seek(t.key[:])
		if key == nil || idOf(key) != id {
			continue
		}
		h, intact := parseHead(key, value)
		if err := c.Delete(); err != nil {
			return err
		}
		op.removed = append(op.removed, removal{id, h, intact})
	}
	return nil
}

func (t *transaction) put(op *operation) (err error) {
	b := t.bucket(op.queue)
	if b == nil {
		// A queue's bucket stays when it is empty, as it holds the last ID.
		if b, err = t.tx.Bucket(queuesBucket).CreateBucket([]byte(op.queue)); err != nil {
			return err
		}
		if err := putNumbers(t.tx.Bucket(storeBucket), nameKey(op.queue)); err != nil {
			return err
		}
	}
	id, err := b.NextSequence()
	if err != nil {
		return err
	}
	b.FillPercent = 1 // Keys only grow, so a page needs no room for later ones.
	op.id = store.ID(id)
	be.PutUint64(t.key[:], id)
	op.head.put(t.key[:], op.value)
	return b.Put(t.key[:], op.value)
}
