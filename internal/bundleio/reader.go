package bundleio

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"sync"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/capture"
	"github.com/bundleseal/bpsec/internal/steady"
)

const (
	// bufferSize is the largest bundle that is held in memory.
	bufferSize = 4 << 20
	// readSize is the least room that is made for reading.
	readSize = 128 << 10
	// firstReadSize keeps each of many small inputs from holding readSize.
	firstReadSize = 4 << 10
)

// A Reader yields the bundles of one input. An item is good until it is
// released, so it may be kept or handed to another goroutine.
type Reader struct {
	// Progress, if set, follows the reading, also that of large payloads later on.
	Progress Progress
	// Wait, if set, must call read, which may block: the input is not a regular file.
	Wait func(read func())

	decoder bundle.Decoder
	raw     io.Reader
	src     io.Reader   // raw without its text form; nil before the first read
	file    *os.File    // raw, if it is a regular file in binary
	watched io.ReaderAt // file, reporting to Progress
	offset  int64       // in src, of buf
	size    int64       // of file
	buf     []byte      // read, and not yet decoded
	chunk   *chunk      // holds buf
	pool    *sync.Pool  // of bundles like the last
	err     error       // what src gave after buf
	lost    bool        // the start of the next bundle is unknown
	borrows bool
	max     int

	capture  *capture.Reader  // of src, if that is a packet capture
	transfer capture.Transfer // what is left of its last
	lacking  bool
}

// NewReader returns a Reader of r.
func NewReader(r io.Reader, decoder bundle.Decoder) *Reader {
	return &Reader{decoder: decoder, raw: r, pool: &smallBundles, max: bufferSize}
}

// Borrowed reports whether any item has its payload in the input file, which
// must then stay open for as long as that item is used.
func (r *Reader) Borrowed() bool { return r.borrows }

// Next returns the next bundle, or io.EOF itself when there is none. After any
// other error it goes on with the following bundle if it can tell where that
// starts, and otherwise returns io.EOF.
func (r *Reader) Next() (Item, error) {
	if r.lost {
		return Item{}, io.EOF
	}
	if r.src == nil {
		if err := r.open(); err != nil {
			r.lost = true
			return Item{}, err
		}
	}
	if r.capture != nil {
		return r.fromCapture()
	}
	item, err := r.next()
	if r.lost = err != nil && item.Size == 0; r.lost {
		r.chunk.release()
	}
	if err != nil {
		item.Release()
		return Item{}, err
	}
	item.reader, item.offset = r, r.offset-item.Size
	return item, nil
}

func (r *Reader) open() error {
	file, offset, size := regularFile(r.raw)
	raw := r.Progress.Reader(r.raw)
	if file == nil && r.Wait != nil {
		raw = waitingStream{raw, r.Wait}
	}
	in := bufio.NewReader(raw)
	if isCapture, err := capture.Detect(in); err != nil {
		return err
	} else if isCapture {
		r.src, r.capture = in, capture.NewReader(in)
		return nil
	}
	src, isText, err := unwrap(in)
	if r.src = src; !isText {
		r.file, r.offset, r.size = file, offset, size
		r.watched = r.Progress.readerAt(file, 0)
	}
	return err
}

func (r *Reader) next() (Item, error) {
	for ; ; r.fill() {
		if len(r.buf) == 0 {
			if r.err != nil {
				return Item{}, r.err
			}
			continue
		}
		b := r.pool.Get().(*bundle.Bundle)
		n, err := r.decoder.Decode(b, r.buf)
		if !cutOff(int64(n), err) {
			return r.take(b, n, err)
		}
		r.pool.Put(b)
		switch {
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

// take makes an item of the first n bytes of the buffer, which b was decoded from.
func (r *Reader) take(b *bundle.Bundle, n int, err error) (Item, error) {
	wire := r.buf[:n]
	r.buf, r.offset = r.buf[n:], r.offset+int64(n)
	item := Item{Bundle: b, Size: int64(n)}
	if err == nil && b.IsFragment() {
		// A fragment may be kept for long, and must hold no more than its own bytes.
		r.pool.Put(b)
		item.Bundle = new(bundle.Bundle)
		_, err = r.decoder.Decode(item.Bundle, bytes.Clone(wire))
		return item, err
	}
	pool := poolFor(n)
	if pool == r.pool {
		item.home = pool
	}
	r.pool, item.chunk = pool, r.chunk.share()
	return item, err
}

func cutOff(n int64, err error) bool { return n == 0 && errors.Is(err, io.ErrUnexpectedEOF) }

// fill reads once, moving to new memory if there is no room.
func (r *Reader) fill() {
	if len(r.buf) == cap(r.buf) {
		size := min(max(4*len(r.buf), readSize), r.max)
		if r.chunk == nil {
			size = min(size, firstReadSize)
		}
		next := newChunk(size)
		r.buf = append(next.bytes[:0:min(len(next.bytes), r.max)], r.buf...)
		r.chunk.release()
		r.chunk = next
	}
	var n int
	n, r.err = r.src.Read(r.buf[len(r.buf):cap(r.buf)])
	r.buf = r.buf[:len(r.buf)+n]
}

// fromFile decodes a large bundle where it lies.
func (r *Reader) fromFile() (Item, error) {
	b := new(bundle.Bundle)
	n, err := r.decoder.DecodeAt(b, r.watched, r.offset, r.size)
	r.offset += n
	r.buf, r.borrows = nil, true
	r.src = io.NewSectionReader(r.watched, r.offset, r.size-r.offset)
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
	piece, spooled := r.buf, steady.Source{ReaderAt: r.Progress.readerAt(spool, r.offset)}
	for size := int64(0); ; {
		if _, err := spool.Write(piece); err != nil {
			return item, spoolFailure(err)
		}
		size += int64(len(piece))
		item.Size, err = r.decoder.DecodeAt(item.Bundle, spooled, 0, size)
		switch {
		case item.Size > 0:
			// The bundle was cut off without this piece, so it ends within it.
			r.buf = piece[max(0, int64(len(piece))-(size-item.Size)):]
			r.offset += item.Size
			return item, err
		case !cutOff(item.Size, err), errors.Is(r.err, io.EOF):
			return item, err
		case r.err != nil:
			return item, r.err
		}
		for r.buf = r.buf[:0]; len(r.buf) < cap(r.buf) && r.err == nil; {
			r.fill()
		}
		piece = r.buf
	}
}
