package bundle

import (
	"io"
	"sync"
)

// AppendBinary appends the bundle's wire bytes to dst. It fails only if the
// payload cannot be read or the format cannot carry a block, and then returns
// dst as it was.
func (b *Bundle) AppendBinary(dst []byte) ([]byte, error) {
	e := encoder{buf: dst}
	if e.bundle(b); e.err != nil {
		return dst, e.err
	}
	return e.buf, nil
}

// WriteTo writes the bundle's wire bytes, streaming a large payload.
func (b *Bundle) WriteTo(w io.Writer) (int64, error) {
	buf := scratch.Get().(*scratchBuffer)
	defer scratch.Put(buf)
	e := encoder{w: w, buf: buf[:0]}
	e.bundle(b)
	e.flush()
	return e.n, e.err
}

// Size returns the number of wire bytes, without reading the payload.
func (b *Bundle) Size() int64 {
	buf := scratch.Get().(*scratchBuffer)
	defer scratch.Put(buf)
	e := encoder{measure: true, buf: buf[:0]}
	e.bundle(b)
	return e.n + int64(len(e.buf))
}

// AppendHead appends all bytes of Blocks()[i] that come before its data, as
// they would be written now. They mean nothing if the bundle cannot be written.
func (b *Bundle) AppendHead(dst []byte, i int) []byte {
	switch k := &b.blocks[i]; {
	case b.format == V6:
		return k.appendHead6(dst, i == len(b.blocks)-1)
	case k.head != nil:
		return append(dst, k.head...)
	case b.format == V7:
		return k.appendHead7(dst)
	default:
		e := encoder{buf: dst}
		e.headDraft(k)
		return e.buf
	}
}

// An encoder collects framing in buf. Block data goes there too, unless there
// is a writer and the data is large, or the bytes are only being counted.
type encoder struct {
	buf     []byte
	w       io.Writer
	measure bool
	n       int64 // bytes that are no longer in buf
	err     error
}

// maxGathered is the most data that is copied to save a write.
const maxGathered = 16 << 10

// A scratchBuffer holds a whole small bundle, which then costs no allocation to write.
type scratchBuffer [maxGathered + 1<<10]byte

var scratch = sync.Pool{New: func() any { return new(scratchBuffer) }}

func (e *encoder) bundle(b *Bundle) {
	if b.format == V6 {
		e.bundle6(b)
	} else {
		e.bundle7(b)
	}
}

func (e *encoder) fail(err error) {
	if e.err == nil {
		e.err = err
	}
}

func (e *encoder) flush() {
	if e.err == nil && len(e.buf) > 0 {
		n, err := writeAll(e.w, e.buf)
		e.n, e.err = e.n+n, err
	}
	e.buf = e.buf[:0]
}

func (e *encoder) streams(d Data) bool { return e.w != nil && d.Len() > maxGathered }

func (e *encoder) data(d Data) {
	switch {
	case e.err != nil:
	case e.measure:
		e.n += d.Len()
	case e.streams(d):
		e.stream(d, e.w)
	default:
		e.buf, e.err = d.appendTo(e.buf)
	}
}

// summedData is data for a block with a new CRC. It reads the data only once.
func (e *encoder) summedData(d Data, sum *checksum) {
	if e.streams(d) {
		streamed := *sum
		e.stream(d, io.MultiWriter(e.w, &streamed))
		*sum = streamed
		return
	}
	start := len(e.buf)
	e.data(d)
	sum.add(e.buf[start:])
}

func (e *encoder) stream(d Data, w io.Writer) {
	if e.flush(); e.err == nil {
		n, err := d.WriteTo(w)
		e.n, e.err = e.n+n, err
	}
}
