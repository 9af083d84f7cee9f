package capture

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	ct "github.com/bundleseal/bpsec/internal/capture/capturetest"
)

var (
	v4        = ct.Between("192.0.2.1:40000", "192.0.2.2:80")
	v6        = ct.Between("[2001:db8::1]:40000", "[2001:db8::2]:53")
	tcpLayers = []string{"tcpcl3", "tcpcl4", "stcp", "mtcp"}

	// A payload is 200 times the bundle's name; lower case is version 6.
	a, b, c, d = version7('A'), version6('b'), version7('C'), version6('d')
)

func version7(name byte) []byte {
	const primary = "\x88\x07\x00\x00\x82\x02\x82\x02\x01\x82\x02\x82\x01\x01\x82\x01\x00\x82\x01\x00\x18\x64"
	return slices.Concat([]byte("\x9f"+primary+"\x85\x01\x01\x00\x00\x58\xc8"), bytes.Repeat([]byte{name}, 200), []byte{0xff})
}

func version6(name byte) []byte {
	const primary = "\x06\x10\x0c\x02\x01\x01\x01\x00\x00\x00\x00\x01\x00\x64\x00"
	return append([]byte(primary+"\x01\x08\x81\x48"), bytes.Repeat([]byte{name}, 200)...)
}

func gzipped(p []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(p)
	_ = w.Close()
	return out.Bytes()
}

func pcap(packets ...[]byte) []byte { return ct.File{}.Pcap(packets...) }

func newReader(file []byte) *Reader { return NewReader(bytes.NewReader(file)) }

// drain returns the name of each bundle and the text of each error.
func drain(r *Reader) (got []string, origins []*Origin) {
	for {
		transfer, err := r.Next()
		switch i := slices.IndexFunc([][]byte{a, b, c, d}, func(p []byte) bool { return bytes.Equal(p, transfer.Data) }); {
		case errors.Is(err, io.EOF):
			return got, origins
		case err != nil:
			got = append(got, err.Error())
		case i >= 0:
			got = append(got, "abcd"[i:i+1])
		default:
			got = append(got, fmt.Sprintf("other bytes: %x", transfer.Data))
		}
		origins = append(origins, transfer.Origin)
	}
}

// expect checks for bundles by their names, and for errors by some of their words.
func expect(t *testing.T, r *Reader, want ...string) []*Origin {
	t.Helper()
	got, origins := drain(r)
	if !slices.EqualFunc(got, want, func(g, w string) bool { return g == w || len(w) > 1 && strings.Contains(g, w) }) {
		t.Fatalf("got %q, want %q", got, want)
	}
	if r.tcp.buffered != 0 || r.tcp.stalled != 0 || r.queued != 0 {
		t.Fatalf("left over: %d bytes in streams, %d stalled, %d bytes queued", r.tcp.buffered, r.tcp.stalled, r.queued)
	}
	return origins
}

func without(packets [][]byte, i int) [][]byte { return slices.Delete(slices.Clone(packets), i, i+1) }
