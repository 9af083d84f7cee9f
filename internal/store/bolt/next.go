package bolt

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"syscall"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/steady"
	"github.com/bundleseal/bpsec/internal/store"
)

// maxBatch is the number of bytes after which Next takes no further entry.
const maxBatch = 1 << 20

var errChecksum = errors.New("the checksum is wrong")

// A stored is an entry as copied out of its transaction.
type stored struct {
	id store.ID
	head
	intact bool // of the head
	body   []byte
}

// Next implements [store.Store].
func (s *Store) Next(queue string, after store.ID, limit int) ([]store.Entry, error) {
	for {
		batch, err := s.fetch(queue, after, limit)
		if err != nil || len(batch) == 0 {
			return nil, err
		}
		entries := make([]store.Entry, 0, len(batch))
		for i := range batch {
			e := &batch[i]
			entry := store.Entry{ID: e.id}
			if entry.Data, err = s.decode(e, &entry.Meta); isPassing(err) {
				if len(entries) > 0 {
					return entries, nil
				}
				return nil, fmt.Errorf("cannot read entry %d of queue %q for now: %w", e.id, queue, err)
			} else if err != nil {
				// Its file may be gone because it has just been deleted.
				if again, err := s.fetch(queue, e.id-1, 1); err == nil && (len(again) == 0 || again[0].id != e.id) {
					continue
				}
				entry.Data = bundle.Data{}
				entry.Err = fault.Errorf(store.ErrDamaged, "entry %d of queue %q in %s cannot be read: %w", e.id, queue, s.db.path, err)
			}
			entries = append(entries, entry)
		}
		if len(entries) > 0 {
			return entries, nil
		}
		after = batch[len(batch)-1].id
	}
}

// isPassing reports whether err is a shortage, such as of descriptors. The entry
// must not be called damaged for that, or its reader would pass it by.
func isPassing(err error) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && (errno.Temporary() || errno == syscall.ENOMEM)
}

func (s *Store) fetch(queue string, after store.ID, limit int) (batch []stored, err error) {
	err = s.db.view(func(tx *bbolt.Tx) error {
		b := queueBucket(tx, queue)
		if b == nil || after+1 == 0 {
			return nil
		}
		c, size := b.Cursor(), int64(0)
		for key, value := c.Seek(keyOf(after + 1)); key != nil && len(batch) < limit && size < maxBatch; key, value = c.Next() {
			e := stored{id: idOf(key)}
			if e.head, e.intact = parseHead(key, value); e.intact {
				e.body = bytes.Clone(value[headSize:])
			}
			batch, size = append(batch, e), size+e.size
		}
		return nil
	})
	return batch, err
}

func (s *Store) decode(e *stored, m *store.Meta) (bundle.Data, error) {
	if !e.intact || checksum(nil, e.body) != e.bodySum {
		return bundle.Data{}, errChecksum
	}
	rest, ok := parseMeta(m, e.flags, e.body)
	sealed, inFile := e.flags&flagSealed != 0, e.flags&flagFile != 0
	salt, size := []byte(nil), e.size
	if sealed && len(rest) >= saltSize {
		salt, rest, size = rest[:saltSize], rest[saltSize:], sealedSize(size)
	}
	var r io.ReaderAt
	switch {
	case !ok || inFile && len(rest) != 4 || !inFile && int64(len(rest)) != size:
		return bundle.Data{}, errors.New("it is malformed")
	case inFile:
		f := file(filepath.Join(s.dir, fileName(e.file)))
		if err := f.check(size, be.Uint32(rest)); err != nil {
			return bundle.Data{}, err
		}
		r = f
	case sealed:
		r = bytes.NewReader(rest)
	default:
		return bundle.Bytes(rest), nil
	}
	if !sealed {
		return bundle.Range(steady.Source{ReaderAt: r}, 0, e.size), nil
	}
	seal, err := s.key.seal(salt, false)
	if err != nil {
		return bundle.Data{}, err
	}
	data := bundle.Range(steady.Source{ReaderAt: unsealer{seal, r, e.size}}, 0, e.size)
	if inFile {
		_, err := data.ReadAt(make([]byte, 1), 0) // Shows a wrong key now.
		return data, err
	}
	plain, err := data.Bytes()
	return bundle.Bytes(plain), err
}
