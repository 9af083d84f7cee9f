package bundle

import (
	"io"
	"sync"
)

// chunkSize is how much of a range is read at a time. It fits a core's cache.
const chunkSize = 256 << 10

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

const (
	// readAhead is how many chunks are under way while one is being written.
	readAhead = 4
	// minReadAhead is the least data that repays starting goroutines.
	minReadAhead = 4 * chunkSize
)

// read returns the chunk at off, in buf.
func (e *extent) read(buf *[chunkSize]byte, off int64) ([]byte, error) {
	p := buf[:min(chunkSize, e.n-off)]
	return p, readFull(e.r, p, e.off+off)
}

func (e *extent) writeTo(w io.Writer) (done int64, err error) {
	buf := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(buf)
	for done < e.n {
		p, err := e.read(buf, done)
		if err != nil {
			return done, err
		}
		n, err := writeAll(w, p)
		if done += n; err != nil {
			return done, err
		}
	}
	return done, nil
}

// A lane reads one chunk at a time in the background.
type lane struct {
	offsets chan int64
	results chan laneResult
}

type laneResult struct {
	chunk []byte // good until the lane is given its next offset
	err   error
}

func (l lane) run(e *extent) {
	buf := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(buf)
	for off := range l.offsets {
		chunk, err := e.read(buf, off)
		l.results <- laneResult{chunk, err}
	}
}

// writeAheadTo is writeTo with the reading, and so the pinning and decrypting,
// done on other cores. Only the caller's goroutine uses w, and no read outlives
// the call.
func (e *extent) writeAheadTo(w io.Writer) (done int64, err error) {
	var lanes [readAhead]lane
	var running sync.WaitGroup
	defer func() {
		for _, l := range lanes {
			close(l.offsets)
		}
		running.Wait()
	}()
	var next int64
	feed := func(l lane) {
		if next < e.n {
			l.offsets <- next
			next += chunkSize
		}
	}
	for i := range lanes {
		l := lane{make(chan int64, 1), make(chan laneResult, 1)}
		lanes[i] = l
		running.Go(func() { l.run(e) })
		feed(l)
	}
	for i := 0; done < e.n; i = (i + 1) % readAhead {
		r := <-lanes[i].results
		if r.err != nil {
			return done, r.err
		}
		n, err := writeAll(w, r.chunk)
		if done += n; err != nil {
			return done, err
		}
		feed(lanes[i])
	}
	return done, nil
}

func writeAll(w io.Writer, p []byte) (int64, error) {
	n, err := w.Write(p)
	if err == nil && n != len(p) {
		err = io.ErrShortWrite
	}
	return int64(n), err
}
