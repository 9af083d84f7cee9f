package bolt

import (
	"time"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/internal/store"
)

// expireBatch bounds the deletions of one commit, so other changes get their turn.
const expireBatch = 1024

// Expire implements [store.Store]. It reads only the spans where something is due.
func (s *Store) Expire(now time.Time) (map[string]store.Loss, error) {
	if s.options.ReadOnly {
		return nil, errReadOnly
	}
	s.expiring.Lock()
	defer s.expiring.Unlock()
	at := now.UnixMicro()
	var lost map[string]store.Loss
	for name, spans := range s.takeDue(at) {
		var loss store.Loss
		err := s.expireSpans(name, spans, at, &loss)
		if loss != (store.Loss{}) {
			if lost == nil {
				lost = map[string]store.Loss{}
			}
			lost[name] = loss
		}
		if err != nil {
			s.lookAgain()
			return lost, err
		}
	}
	for s.recordIsDue(at) {
		if err := s.await(&operation{forget: at}); err != nil {
			return lost, err
		}
	}
	return lost, nil
}

func (s *Store) recordIsDue(at int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.index.recordDue < at
}

// takeDue returns the spans that are due, and clears their times. The caller
// must put back those of the entries that stay; new entries add their own.
func (s *Store) takeDue(at int64) map[string][]store.ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.index.due > at {
		return nil
	}
	s.index.due = never
	due := map[string][]store.ID{}
	for name, q := range s.index.queues {
		for number, span := range q.spans {
			if span.due <= at {
				due[name], span.due = append(due[name], number), never
			}
			s.index.due = min(s.index.due, span.due)
		}
	}
	return due
}

// lookAgain makes all spans due that a failed Expire may have left without a time.
func (s *Store) lookAgain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.index.due = 0
	for _, q := range s.index.queues {
		for _, span := range q.spans {
			span.due = 0
		}
	}
}

func (s *Store) expireSpans(name string, spans []store.ID, at int64, loss *store.Loss) error {
	var ids []store.ID
	for i, number := range spans {
		next := int64(never)
		err := s.db.view(func(tx *bbolt.Tx) error {
			c := queueBucket(tx, name).Cursor()
			for key, value := c.Seek(keyOf(number * spanSize)); key != nil && idOf(key)/spanSize == number; key, value = c.Next() {
				if h, _ := parseHead(key, value); h.expires <= at {
					ids = append(ids, idOf(key))
				} else {
					next = min(next, h.expires)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		s.mu.Lock()
		if q := s.index.queues[name]; q != nil && q.spans[number] != nil {
			q.spans[number].due, s.index.due = min(q.spans[number].due, next), min(s.index.due, next)
		}
		s.mu.Unlock()
		if len(ids) >= expireBatch || len(ids) > 0 && i == len(spans)-1 {
			if err := s.deleteExpired(name, ids, loss); err != nil {
				return err
			}
			ids = nil
		}
	}
	return nil
}

// deleteExpired deletes in halves what a full disk has no pages for at once.
func (s *Store) deleteExpired(name string, ids []store.ID, loss *store.Loss) error {
	op := &operation{deleteFrom: name, delete: ids}
	switch err := s.await(op); {
	case isFull(err) && len(ids) > 1:
		if err := s.deleteExpired(name, ids[:len(ids)/2], loss); err != nil {
			return err
		}
		return s.deleteExpired(name, ids[len(ids)/2:], loss)
	case err != nil:
		return err
	}
	for _, r := range op.removed {
		if r.intact {
			loss.Expired++
		} else {
			loss.Damaged++
		}
	}
	return nil
}

func (s *Store) await(op *operation) error {
	result := make(chan error, 1)
	op.done = func(err error) { result <- err }
	s.submit(op)
	return <-result
}
