package bundle_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
)

func TestMain(m *testing.M) {
	// Runs repeat, unless the command line gives another seed.
	for name, value := range map[string]string{"rapid.seed": "9171", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// The bundle of RFC 9173, appendix A.1.1.3, and pieces to lay out others from.
const (
	endpoints  = "8202820102 8202820201 8202820201"
	rfcPrimary = "88 07 00 00" + endpoints + "82001828 1a000f4240"
	rfcText    = "Ready to generate a 32-byte payload"
	rfcPayload = "8501010000 5823 526561647920746f2067656e657261746520612033322d62797465207061796c6f6164"
	rfcBundle  = "9f" + rfcPrimary + rfcPayload + "ff"

	timed   = "88 07 00 00" + endpoints + "820100 1903e8" // created at 1 ms, to live for 1 s
	payload = "8501010000 43 616263"
)

// tester is what testing and rapid have in common.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func unhex(s string) []byte {
	p, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return p
}

func framed(blocks ...string) []byte { return unhex("9f" + strings.Join(blocks, "") + "ff") }

func ok(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func parse(t tester, wire []byte) *bundle.Bundle {
	t.Helper()
	b, err := bundle.Parse(wire)
	ok(t, err)
	return b
}

// encode also holds the three ways of writing to the same answer.
func encode(t tester, b *bundle.Bundle) []byte {
	t.Helper()
	wire, err := b.AppendBinary(nil)
	ok(t, err)
	var streamed bytes.Buffer
	n, err := b.WriteTo(&streamed)
	ok(t, err)
	if !bytes.Equal(wire, streamed.Bytes()) || n != int64(len(wire)) || b.Size() != n {
		t.Fatalf("AppendBinary gives %d bytes, WriteTo %d and Size %d, or they differ", len(wire), n, b.Size())
	}
	return wire
}

func wantWire(t tester, b *bundle.Bundle, want []byte) {
	t.Helper()
	if got := encode(t, b); !bytes.Equal(got, want) {
		t.Fatalf("wrote %.300x\n want %.300x", got, want)
	}
}

func wantError(t tester, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v; want %q of the kind %q", err, text, kind)
	}
}

// zeros is an input of any size: its start, and then zero bytes.
type zeros struct {
	start []byte
	read  int
}

func (z *zeros) ReadAt(p []byte, off int64) (int, error) {
	clear(p)
	copy(p, z.start[min(off, int64(len(z.start))):])
	z.read += len(p)
	return len(p), nil
}
