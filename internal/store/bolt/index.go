package bolt

import (
	"fmt"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/internal/store"
)

// spanSize is how many IDs in a row share one note of their earliest expiry.
const spanSize = 256

// An index sums up the entries. It is rebuilt at each start, so that a bundle
// costs the database one write and no second one can disagree with it.
type index struct {
	queues    map[string]*queue // those with entries
	bytes     int64
	due       int64 // no entry expires earlier
	recordDue int64 // nor does anything in the at-most-once record
}

type queue struct {
	store.Size
	spans map[store.ID]*span // by ID / spanSize
}

type span struct {
	count int
	due   int64
}

func (x *index) add(name string, id store.ID, h head) {
	q := x.queues[name]
	if q == nil {
		q = &queue{spans: map[store.ID]*span{}}
		x.queues[name] = q
	}
	s := q.spans[id/spanSize]
	if s == nil {
		s = &span{due: never}
		q.spans[id/spanSize] = s
	}
	s.count++
	q.Bundles++
	q.Bytes += h.size
	x.bytes += h.size
	s.due, x.due = min(s.due, h.expires), min(x.due, h.expires)
}

func (x *index) remove(name string, id store.ID, h head) {
	q := x.queues[name]
	if q == nil || q.spans[id/spanSize] == nil {
		return
	}
	s := q.spans[id/spanSize]
	if s.count--; s.count == 0 {
		delete(q.spans, id/spanSize)
	}
	q.Bytes -= h.size
	x.bytes -= h.size
	if q.Bundles--; q.Bundles == 0 {
		x.bytes -= q.Bytes // of entries whose heads were damaged while they waited
		delete(x.queues, name)
	}
}

// load builds the index, and removes the files that no entry names.
func (s *Store) load() error {
	files, sealed, unreadable := map[uint64]bool{}, 0, 0
	err := s.db.view(func(tx *bbolt.Tx) error {
		queues := tx.Bucket(queuesBucket)
		if queues == nil {
			return s.db.damaged("it has no list of queues")
		}
		if err := checkRecord(tx); err != nil {
			return err
		}
		s.index.recordDue = recordDue(tx)
		return queues.ForEach(func(key, _ []byte) error {
			name, b := string(key), queues.Bucket(key)
			if b == nil || tx.Bucket(storeBucket).Get(nameKey(name)) == nil {
				return s.db.damaged(fmt.Sprintf("queue %q is malformed", name))
			}
			return b.ForEach(func(key, value []byte) error {
				if len(key) != 8 || idOf(key) == 0 || uint64(idOf(key)) > b.Sequence() {
					return s.db.damaged(fmt.Sprintf("queue %q has an impossible ID", name))
				}
				h, ok := parseHead(key, value)
				if !ok {
					unreadable++
				}
				if h.flags&flagFile != 0 {
					files[h.file] = true
				}
				if h.flags&flagSealed != 0 {
					sealed++
				}
				s.index.add(name, idOf(key), h)
				return nil
			})
		})
	})
	if err != nil || s.options.ReadOnly {
		return err
	}
	if sealed > 0 {
		if _, err := s.key.get(false); err != nil {
			return fmt.Errorf("%w; restore it, or to give up the %d bundles sealed with it, put %d random bytes there", err, sealed, keySize)
		}
	}
	if unreadable > 0 {
		// Any file may be theirs, so all stay for now.
		s.options.Log.Error("stored bundles are damaged, and will be deleted", "file", s.db.path, "count", unreadable)
		return nil
	}
	return removeOrphans(s.dir, files)
}
