package bundle

import (
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/steady"
)

// Data is the content of a block: bytes in memory, or a range of an
// [io.ReaderAt] that is read only when needed. The zero value is empty.
type Data struct {
	mem []byte
	ext *extent
}

// An extent is a run of bytes in r, which gives the same ones at every read.
type extent struct {
	r      io.ReaderAt
	off, n int64
}

// Bytes returns data that borrows p, which must not change while it is in use.
func Bytes(p []byte) Data { return Data{mem: p} }

// Range returns data that stands for n bytes of r, from off on. They may be read
// more than once, and by parallel calls, as [io.ReaderAt] allows.
//
// The data and its slices never give two different values for one byte. If r
// changes after a read, a later read returns what the first did, or fails
// without handing over a changed byte. So what was checked is what is written.
// That takes a few dozen bytes of memory for each 256 KiB read.
func Range(r io.ReaderAt, off, n int64) Data {
	if s, ok := r.(steady.Source); ok {
		return Data{ext: &extent{s.ReaderAt, off, n}}
	}
	return Data{ext: &extent{&pinned{r: r, off: off, n: n}, 0, n}}
}

// Len returns the number of bytes.
func (d Data) Len() int64 {
	if d.ext != nil {
		return d.ext.n
	}
	return int64(len(d.mem))
}

// InMemory reports whether [Data.Bytes] is free.
func (d Data) InMemory() bool { return d.ext == nil }

// Bytes returns all the bytes, reading them into memory if they are not there.
// The caller must not change them.
func (d Data) Bytes() ([]byte, error) {
	if d.ext == nil {
		return d.mem, nil
	}
	return d.appendTo(nil)
}

func (d Data) appendTo(dst []byte) ([]byte, error) {
	if d.ext == nil {
		return append(dst, d.mem...), nil
	}
	start := len(dst)
	if d.ext.n > int64(math.MaxInt-start) {
		return dst, fault.Errorf(ErrLimit, "%d bytes do not fit in memory", d.ext.n)
	}
	dst = slices.Grow(dst, int(d.ext.n))[:start+int(d.ext.n)]
	return dst, readFull(d.ext.r, dst[start:], d.ext.off)
}

// Slice returns the n bytes from off on. It panics if they are not all there.
func (d Data) Slice(off, n int64) Data {
	if off < 0 || n < 0 || n > d.Len()-off {
		panic("bundle: slice out of range")
	}
	if d.ext == nil {
		return Data{mem: d.mem[off : off+n : off+n]}
	}
	return Data{ext: &extent{d.ext.r, d.ext.off + off, n}}
}

// ReadAt implements [io.ReaderAt].
func (d Data) ReadAt(p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, errors.New("bundle: negative offset")
	}
	n := int(max(0, min(int64(len(p)), d.Len()-off)))
	switch {
	case n == 0:
	case d.ext == nil:
		copy(p, d.mem[off:])
	default:
		if err := readFull(d.ext.r, p[:n], d.ext.off+off); err != nil {
			return 0, err
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// WriteTo implements [io.WriterTo].
func (d Data) WriteTo(w io.Writer) (int64, error) {
	switch {
	case d.ext == nil:
		return writeAll(w, d.mem)
	case d.ext.n < minReadAhead || runtime.GOMAXPROCS(0) == 1:
		return d.ext.writeTo(w)
	}
	return d.ext.writeAheadTo(w)
}

// readFull fills p. It never returns io.EOF or io.ErrUnexpectedEOF: a source
// that shrank is a failure to read, not the end of anything.
func readFull(r io.ReaderAt, p []byte, off int64) error {
	n, err := r.ReadAt(p, off)
	switch {
	case n == len(p):
		return nil
	case err == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the input ends at byte %d, before the end of the block's data", off+int64(n))
	}
	return err
}
