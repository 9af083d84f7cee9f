package linktest

import (
	"bytes"
	"io"
	"iter"
	"testing"
	"testing/iotest"

	"github.com/bundleseal/bpsec/internal/fault"
)

// A Splitter is a layer's Transfers function.
type Splitter func(r io.Reader, limit int64) iter.Seq2[[]byte, error]

// Split returns the transfers in a stream, and the error that ends it. On the
// way it checks what must hold for any stream, so it can serve a fuzz target.
func Split(t testing.TB, split Splitter, stream []byte, limit int64) ([][]byte, error) {
	t.Helper()
	collect := func(r io.Reader) (all [][]byte, last error) {
		rest := stream
		for wire, err := range split(r, limit) {
			if last != nil {
				t.Fatal("something follows the error", last)
			}
			if last = err; err != nil {
				continue
			}
			var found bool
			if _, rest, found = bytes.Cut(rest, wire); !found || len(wire) == 0 || int64(len(wire)) > limit {
				t.Fatalf("transfer %x is empty, over the limit or not next in the stream", wire)
			}
			all = append(all, wire)
		}
		if last != nil && fault.Kind(last) == nil {
			t.Fatal("an error of no kind:", last)
		}
		return all, last
	}
	all, err := collect(bytes.NewReader(stream))
	if slow, slowErr := collect(iotest.OneByteReader(bytes.NewReader(stream))); len(slow) != len(all) || (err == nil) != (slowErr == nil) {
		t.Fatalf("%d transfers and %v at once, but %d and %v byte by byte", len(all), err, len(slow), slowErr)
	}
	return all, err
}
