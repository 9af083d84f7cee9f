package bundleio

import (
	"bytes"
	"os"
	"sync/atomic"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/steady"
)

// spoolSize is when a Shelf starts another file, so that an endless input gives
// disk space back.
const spoolSize = 1 << 30

// A Shelf keeps the payloads of waiting fragments out of memory: in the input
// file, or else in a private file that they share. That is gone once they are
// all released. The zero value is ready for use.
type Shelf struct {
	spool   *sharedSpool
	scratch []byte
}

// Put leaves only the other blocks of a fragment in memory. It belongs to the
// Reader's goroutine, and may make [Reader.Borrowed] true. A fragment that would
// not be written back byte for byte, as one with a padded payload length, stays
// as it is.
func (s *Shelf) Put(it *Item) error {
	payload := it.Bundle.Payload().Data()
	lean := withoutPayload(it.Bundle, it.reader.decoder)
	if lean == nil {
		return nil
	}
	lean.Payload().SetData(payload)
	if !payload.InMemory() {
		// This frees what was read around the payload.
		if sameFraming(lean, it.Bundle) {
			it.Bundle = lean
		}
		return nil
	}
	wire, same := s.sameWire(lean, it.Bundle)
	if !same {
		return nil
	}
	content, err := payload.Bytes()
	if err != nil {
		return err
	}
	// Any place that has these bytes will do.
	data, found := it.reader.lend(it.offset+int64(bytes.Index(wire, content)), content, s.scratch)
	if !found {
		if data, err = s.write(it, content); err != nil {
			return err
		}
	}
	lean.Payload().SetData(data)
	it.Bundle = lean
	return nil
}

// withoutPayload returns a copy of b that borrows nothing from it, or nil.
func withoutPayload(b *bundle.Bundle, decoder bundle.Decoder) *bundle.Bundle {
	lean := b.Clone()
	lean.Payload().SetData(bundle.Data{})
	wire, err := lean.AppendBinary(nil)
	if err != nil {
		return nil
	}
	if _, err := decoder.Decode(lean, bytes.Clone(wire)); err != nil {
		return nil
	}
	return lean
}

// sameFraming compares the bytes around a payload without reading it. That
// cannot be done for the draft, whose CRC has several forms of one length.
func sameFraming(a, b *bundle.Bundle) bool {
	i := a.Index(a.Payload().Number())
	return a.Format() != bundle.Draft06 && a.Size() == b.Size() && bytes.Equal(a.AppendHead(nil, i), b.AppendHead(nil, i))
}

// sameWire returns the bytes of a, in s.scratch, and whether b has the same.
func (s *Shelf) sameWire(a, b *bundle.Bundle) ([]byte, bool) {
	wire, err := a.AppendBinary(s.scratch[:0])
	if err != nil {
		return nil, false
	}
	s.scratch, err = b.AppendBinary(wire)
	return wire, err == nil && bytes.Equal(wire, s.scratch[len(wire):])
}

// lend returns content as a range of the input file, if it is still at off.
// Reading it back, into scratch, pins the range to the bytes that were decoded.
func (r *Reader) lend(off int64, content, scratch []byte) (bundle.Data, bool) {
	// Small files may be more than can be kept open.
	if r.file == nil || r.size <= int64(r.max) {
		return bundle.Data{}, false
	}
	data, again := bundle.Range(r.watched, off, int64(len(content))), scratch[:len(content)]
	if _, err := data.ReadAt(again, 0); err != nil || !bytes.Equal(again, content) {
		return bundle.Data{}, false
	}
	r.borrows = true
	return data, true
}

// write adds content to the spool, and makes the item one of its users.
func (s *Shelf) write(it *Item, content []byte) (bundle.Data, error) {
	if s.spool == nil || s.spool.size >= spoolSize || !s.spool.share() {
		file, err := newSpool()
		if err != nil {
			return bundle.Data{}, err
		}
		s.spool = &sharedSpool{file: file}
		s.spool.users.Store(1)
	}
	it.spool = s.spool
	off := s.spool.size
	if _, err := s.spool.file.WriteAt(content, off); err != nil {
		return bundle.Data{}, spoolFailure(err)
	}
	s.spool.size += int64(len(content))
	return bundle.Range(steady.Source{ReaderAt: s.spool.file}, off, int64(len(content))), nil
}

// A sharedSpool is closed by the last of its users.
type sharedSpool struct {
	file  *os.File
	size  int64
	users atomic.Int64
}

// share adds a user, unless the last has gone.
func (s *sharedSpool) share() bool {
	for n := s.users.Load(); n > 0; n = s.users.Load() {
		if s.users.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

func (s *sharedSpool) Close() error {
	if s.users.Add(-1) > 0 {
		return nil
	}
	return s.file.Close()
}
