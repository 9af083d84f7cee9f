package bundleio

import (
	"bytes"
	"errors"
	"io"
	"os"

	"github.com/bundleseal/bpsec/bundle"
)

const (
	// bufferSize is the largest bundle that is held in memory.
	bufferSize = 4 << 20
	// readSize is the least room that is made for reading.
	readSize = 128 << 10
)

// An Item is one bundle of an input.
type Item struct {
	Bundle *bundle.Bundle
	Size   int64 // on the wire
	spool  *os.File
}

// Release frees the temporary file that may hold the bundle's payload.
func (it Item) Release() {
	if it.spool != nil {
		_ = it.spool.Close()
	}
}

// A Reader yields the bundles of one input. It never reuses memory that a
// bundle borrows, so items may be kept or handed to other goroutines.
type Reader struct {
	decoder bundle.Decoder
	raw     io.Reader
	src     io.Reader // raw without its text form; nil before the first read
	file    *os.File  // raw, if it is a regular file in binary
	offset  int64     // in file, of buf
	size    int64     // of file
	buf     []byte    // read, and not yet decoded
	err     error     // what src gave after buf
	lost    bool      // the start of the next bundle is unknown
	borrows bool
	max     int
}

// NewReader returns a Reader of r.
func NewReader(r io.Reader, decoder bundle.Decoder) *Reader {
	return &Reader{decoder: decoder, raw: r, max: bufferSize}
}

// Borrowed reports whether any item has its payload in the input file, which
// must then stay open for as long as that item is used.
func (r *Reader) Borrowed() bool { return r.borrows }

// Idle reports whether all that was read has been handed over, so that Next may wait.
func (r *Reader) Idle() bool { return len(r.buf) == 0 && r.file == nil }

// Next returns the next bundle, or io.EOF itself when there is none. After any
// other error it goes on with the following bundle if it can tell where that
// starts, and otherwise returns io.EOF.
func (r *Reader) Next() (Item, error) {
	if r.lost {
		return Item{}, io.EOF
	}
	item, err := r.next()
	r.lost = err != nil && item.Size == 0
	if err != nil {
		item.Release()
		return Item{}, err
	}
	return item, nil
}

func (r *Reader) open() error {
	file, offset, size := regularFile(r.raw)
	src, isText, err := unwrap(r.raw)
	if r.src = src; !isText {
		r.file, r.offset, r.size = file, offset, size
	}
	return err
}

func (r *Reader) next() (Item, error) {
	if r.src == nil {
		if err := r.open(); err != nil {
			return Item{}, err
		}
	}
	for ; ; r.fill() {
		if len(r.buf) == 0 {
			if r.err != nil {
				return Item{}, r.err
			}
			continue
		}
		b := new(bundle.Bundle)
		n, err := r.decoder.Decode(b, r.buf)
		switch {
		case !cutOff(int64(n), err):
			if err == nil && b.IsFragment() && n < readSize {
				// A fragment may be kept for long, and must not pin the buffer.
				_, err = r.decoder.Decode(b, bytes.Clone(r.buf[:n]))
			}
			r.buf, r.offset = r.buf[n:], r.offset+int64(n)
			return Item{Bundle: b, Size: int64(n)}, err
		case errors.Is(r.err, io.EOF):
			return Item{}, err
		case r.err != nil:
			return Item{}, r.err
		case len(r.buf) >= r.max && r.file != nil:
			return r.fromFile()
		case len(r.buf) >= r.max:
			return r.fromSpool()
		}
	}
}

func cutOff(n int64, err error) bool { return n == 0 && errors.Is(err, io.ErrUnexpectedEOF) }

// fill reads once, moving to new memory if there is no room.
func (r *Reader) fill() {
	if len(r.buf) == cap(r.buf) {
		size := min(max(4*len(r.buf), readSize), r.max)
		r.buf = append(make([]byte, 0, size), r.buf...)
	}
	var n int
	n, r.err = r.src.Read(r.buf[len(r.buf):cap(r.buf)])
	r.buf = r.buf[:len(r.buf)+n]
}

// fromFile decodes a large bundle where it lies.
func (r *Reader) fromFile() (Item, error) {
	b := new(bundle.Bundle)
	n, err := r.decoder.DecodeAt(b, r.file, r.offset, r.size)
	r.offset += n
	r.buf, r.borrows = nil, true
	r.src = io.NewSectionReader(r.file, r.offset, r.size-r.offset)
	return Item{Bundle: b, Size: n}, err
}

// fromSpool copies a large bundle to a temporary file, a buffer's worth at a
// time until its end is there.
func (r *Reader) fromSpool() (Item, error) {
	spool, err := newSpool()
	if err != nil {
		return Item{}, err
	}
	item := Item{Bundle: new(bundle.Bundle), spool: spool}
	chunk := r.buf
	for size := int64(0); ; {
		if _, err := spool.Write(chunk); err != nil {
			return item, spoolFailure(err)
		}
		size += int64(len(chunk))
		item.Size, err = r.decoder.DecodeAt(item.Bundle, spool, 0, size)
		switch {
		case item.Size > 0:
			// The bundle was cut off without this chunk, so it ends within it.
			r.buf = chunk[max(0, int64(len(chunk))-(size-item.Size)):]
			return item, err
		case !cutOff(item.Size, err), errors.Is(r.err, io.EOF):
			return item, err
		case r.err != nil:
			return item, r.err
		}
		for r.buf = r.buf[:0]; len(r.buf) < cap(r.buf) && r.err == nil; {
			r.fill()
		}
		chunk = r.buf
	}
}
