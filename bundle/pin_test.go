package bundle_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

const pinnedChunk = 256 << 10

func noiseOf(n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return p
}

func TestRangeNeverGivesChangedBytes(t *testing.T) {
	const lead, size = 7, 9*pinnedChunk + 100
	for _, at := range []int{0, pinnedChunk - 1, pinnedChunk, 5*pinnedChunk + 3, size - 1} {
		file := noiseOf(lead + size)
		want := bytes.Clone(file[lead:])
		data := bundle.Range(bytes.NewReader(file), lead, size)
		if _, err := data.WriteTo(io.Discard); err != nil {
			t.Fatal(err)
		}
		file[lead+at] ^= 1

		var out bytes.Buffer
		_, err := data.WriteTo(&out)
		if err == nil || !strings.Contains(err.Error(), "changed") || !bytes.Equal(out.Bytes(), want[:at-at%pinnedChunk]) {
			t.Errorf("change at %d: wrote %d bytes, with error %v", at, out.Len(), err)
		}
		joined := bundle.Concat(data.Slice(0, 10), data.Slice(10, size-10))
		for _, view := range []bundle.Data{data, joined} {
			for _, span := range [][2]int{{at, at + 1}, {0, size}} {
				p := make([]byte, span[1]-span[0])
				if _, err := view.ReadAt(p, int64(span[0])); err == nil || p[at-span[0]] != 0 {
					t.Errorf("change at %d: reading %v gave the byte, with error %v", at, span, err)
				}
			}
		}
	}
}

func TestRangeReadsAnySpan(t *testing.T) {
	file, rng := noiseOf(8*pinnedChunk+9), rand.New(rand.NewPCG(1, 2))
	data := bundle.Range(bytes.NewReader(file), 3, int64(len(file)-3))
	for range 100 {
		off := rng.Int64N(data.Len())
		n := rng.Int64N(data.Len()-off+1) >> rng.IntN(3)
		var out bytes.Buffer
		if _, err := data.Slice(off, n).WriteTo(&out); err != nil || !bytes.Equal(out.Bytes(), file[3+off:][:n]) {
			t.Fatalf("%d bytes from %d differ (%v)", n, off, err)
		}
	}
}

// A watchedSource counts the reads that have begun and not ended.
type watchedSource struct{ open atomic.Int64 }

func (s *watchedSource) ReadAt(p []byte, _ int64) (int, error) {
	s.open.Add(1)
	defer s.open.Add(-1)
	clear(p)
	return len(p), nil
}

func TestFailedWriteEndsReading(t *testing.T) {
	r, w := io.Pipe()
	_ = r.Close()
	source := new(watchedSource)
	if n, err := bundle.Range(source, 0, 1<<40).WriteTo(w); n != 0 || !errors.Is(err, io.ErrClosedPipe) || source.open.Load() != 0 {
		t.Errorf("wrote %d bytes, with error %v and %d reads still going", n, err, source.open.Load())
	}
}

// halfWriter breaks the contract of io.Writer, which wants an error with a short count.
type halfWriter struct{}

func (halfWriter) Write(p []byte) (int, error) { return len(p) / 2, nil }

func TestShortWriteIsAnError(t *testing.T) {
	b, err := bundle.New(bundle.V7, bundle.Primary{Source: eid.IPN(1, 1), Destination: eid.IPN(2, 1)}, bundle.Bytes(noiseOf(10)))
	if err != nil {
		t.Fatal(err)
	}
	for _, from := range []io.WriterTo{b, b.Payload().Data(), bundle.Range(bytes.NewReader(noiseOf(10)), 0, 10)} {
		if _, err := from.WriteTo(halfWriter{}); !errors.Is(err, io.ErrShortWrite) {
			t.Errorf("%T: got %v", from, err)
		}
	}
}
