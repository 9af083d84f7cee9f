package stcp

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"testing"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link/linktest"
	"github.com/bundleseal/bpsec/internal/testenv"
)

var streams = []struct {
	stream, want string
	err          error
}{
	{"", "[]", nil},
	{"\x00\x00\x00\x00\x00\x00\x00\x02ab\x00\x00\x00\x00\x00\x00\x00\x03cde", "[ab cde]", nil},
	{"\x00\x00\x00\x01a\x00\x00", "[a]", fault.ErrMalformed},
	{"\x00\x00\x00\x02a", "[]", fault.ErrMalformed},
	{"\x00\x00\x00\x04abcd", "[]", fault.ErrLimit},
	{"dtn!\x04\x00", "[]", fault.ErrMalformed},
}

func TestTransfers(t *testing.T) {
	for _, c := range streams {
		if got, err := linktest.Split(t, Transfers, []byte(c.stream), 3); fmt.Sprintf("%s", got) != c.want || !errors.Is(err, c.err) {
			t.Errorf("%q: %s, %v; want %s, %v", c.stream, got, err, c.want, c.err)
		}
	}
}

func TestRecordedFromION(t *testing.T) {
	stream, err := os.ReadFile(testenv.Shared(t, "corpus", "ion7", "stcp", "stream.bin"))
	want, wantErr := os.ReadFile(testenv.Shared(t, "corpus", "ion7", "stcp", "bundle.bin"))
	if err := errors.Join(err, wantErr); err != nil {
		t.Fatal(err)
	}
	if got, err := linktest.Split(t, Transfers, stream, 1<<20); err != nil || len(got) != 1 || !bytes.Equal(got[0], want) {
		t.Errorf("got %x, %v", got, err)
	}
	if !bytes.Contains(stream, append(format.AppendLength(nil, int64(len(want))), want...)) {
		t.Error("we frame the bundle differently")
	}
}

// A declared length takes no memory.
func TestFaultF22(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := linktest.Split(t, Transfers, []byte("\xff\xff\xff\xffshort"), math.MaxInt64)
	runtime.ReadMemStats(&after)
	if taken := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, fault.ErrMalformed) || taken > 1<<20 {
		t.Errorf("%v, after taking %d bytes", err, taken)
	}
}

func FuzzTransfers(f *testing.F) {
	for _, c := range streams {
		f.Add([]byte(c.stream))
	}
	f.Fuzz(func(t *testing.T, stream []byte) { _, _ = linktest.Split(t, Transfers, stream, 300) })
}
