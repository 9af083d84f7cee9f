package mtcp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link/linktest"
)

var streams = []struct {
	stream, want string
	err          error
}{
	{"\x40\x42ab\x40\x43cde", "[ab cde]", nil},
	{"\x58\x01a\x59\x00\x01b\x5a\x00\x00\x00\x01c\x5b\x00\x00\x00\x00\x00\x00\x00\x01d", "[a b c d]", nil},
	{"\x41a\x59\x00", "[a]", fault.ErrMalformed},
	{"\x58", "[]", fault.ErrMalformed},
	{"\x42a", "[]", fault.ErrMalformed},
	{"\x5f\x41a\xff", "[]", fault.ErrMalformed},
	{"\x9f\x88\x07", "[]", fault.ErrMalformed},
	{"\x44abcd", "[]", fault.ErrLimit},
	{"\x5b\xff\xff\xff\xff\xff\xff\xff\xff", "[]", fault.ErrLimit},
}

func TestTransfers(t *testing.T) {
	for _, c := range streams {
		if got, err := linktest.Split(t, Transfers, []byte(c.stream), 3); fmt.Sprintf("%s", got) != c.want || !errors.Is(err, c.err) {
			t.Errorf("%q: %s, %v; want %s, %v", c.stream, got, err, c.want, c.err)
		}
	}
}

func TestLengthIsCBOR(t *testing.T) {
	for _, n := range []int64{0, 23, 24, 255, 256, 65535, 65536, 1<<32 - 1, 1 << 32} {
		want, err := cbor.Marshal(n)
		if err != nil {
			t.Fatal(err)
		}
		want[0] |= 2 << 5 // from an integer to a byte string
		read, err := readLength(bufio.NewReader(bytes.NewReader(want)))
		if got := appendLength(nil, n); !bytes.Equal(got, want) || read != uint64(n) || err != nil {
			t.Errorf("%d: wrote %x, want %x; read %d, %v", n, got, want, read, err)
		}
	}
}

func FuzzTransfers(f *testing.F) {
	for _, c := range streams {
		f.Add([]byte(c.stream))
	}
	f.Fuzz(func(t *testing.T, stream []byte) { _, _ = linktest.Split(t, Transfers, stream, 300) })
}
