package bolt

import (
	"time"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/internal/store"
)

// expireBatch bounds the deletions of one commit, so other changes get their turn.
const expireBatch = 1024

// Expire implements [store.Store]. It reads only the spans where something is due.
func (s *Store) Expire(now time.Time) (map[string]int, error) {
	if s.options.ReadOnly {
		return nil, errReadOnly
	}
	s.expiring.Lock()
	defer s.expiring.Unlock()
	at := now.UnixMicro()
	var lost map[string]int
	for name, spans := range s.takeDue(at) {
		n, err := s.expireSpans(name, spans, at)
		if n > 0 {
			if lost == nil {
				lost = map[string]int{}
			}
			lost[name] = n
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

func (s *Store) expireSpans(name string, spans []store.ID, at int64) (lost int, err error) {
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
			return lost, err
		}
		s.mu.Lock()
		if q := s.index.queues[name]; q != nil && q.spans[number] != nil {
			q.spans[number].due, s.index.due = min(q.spans[number].due, next), min(s.index.due, next)
		}
		s.mu.Unlock()
		if len(ids) >= expireBatch || len(ids) > 0 && i == len(spans)-1 {
			n, err := s.deleteExpired(name, ids)
			if lost, ids = lost+n, nil; err != nil {
				return lost, err
			}
		}
	}
	return lost, nil
}

// deleteExpired deletes in halves what a full disk has no pages for at once.
func (s *Store) deleteExpired(name string, ids []store.ID) (int, error) {
	op := &operation{deleteFrom: name, delete: ids}
	err := s.await(op)
	if err == nil {
		return len(op.removed), nil
	}
	if !isFull(err) || len(ids) == 1 {
		return 0, err
	}
	first, err := s.deleteExpired(name, ids[:len(ids)/2])
	if err != nil {
		return first, err
	}
	second, err := s.deleteExpired(name, ids[len(ids)/2:])
	return first + second, err
}

func (s *Store) await(op *operation) error {
	result := make(chan error, 1)
	op.done = func(err error) { result <- err }
	s.submit(op)
	return <-result
}
