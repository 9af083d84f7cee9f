package bundleio

import (
	"io"
	"sync/atomic"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/steady"
)

// Progress is told that n bytes were read, up to the given offset of an input.
// A large payload is read several times, and from any goroutine.
type Progress func(offset int64, n int)

// Reader returns r, reporting to p.
func (p Progress) Reader(r io.Reader) io.Reader {
	if p == nil {
		return r
	}
	return &watchedStream{r: r, progress: p}
}

// Data returns d, reporting to p if it is not in memory.
func (p Progress) Data(d bundle.Data) bundle.Data {
	if p == nil || d.InMemory() {
		return d
	}
	return bundle.Range(steady.Source{ReaderAt: p.readerAt(d, 0)}, 0, d.Len())
}

// readerAt returns r, whose bytes lie at base in the input, reporting to p.
func (p Progress) readerAt(r io.ReaderAt, base int64) io.ReaderAt {
	if p == nil {
		return r
	}
	return &watchedRange{r: r, base: base, progress: p}
}

type watchedStream struct {
	r        io.Reader
	offset   int64
	progress Progress
}

func (w *watchedStream) Read(p []byte) (int, error) {
	n, err := w.r.Read(p)
	w.offset += int64(n)
	w.progress(w.offset, n)
	return n, err
}

// maxStride is more than reads that run side by side lie apart, and less than
// a payload that is jumped over.
const maxStride = bufferSize / 2

type watchedRange struct {
	r        io.ReaderAt
	base     int64
	end      atomic.Int64 // of the last read
	progress Progress
}

func (w *watchedRange) ReadAt(p []byte, off int64) (int, error) {
	n, err := w.r.ReadAt(p, off)
	// A jump, such as to the blocks after a payload, is not progress.
	end := off + int64(n)
	if stride := off - w.end.Swap(end); -maxStride <= stride && stride <= maxStride {
		w.progress(w.base+end, n)
	}
	return n, err
}

// waitingStream reads from a source that may have nothing to give for a while.
type waitingStream struct {
	r    io.Reader
	wait func(read func())
}

func (w waitingStream) Read(p []byte) (n int, err error) {
	w.wait(func() { n, err = w.r.Read(p) })
	return n, err
}
