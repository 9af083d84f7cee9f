package tcpcl_test

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"os"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/tcpcl3"
	"github.com/bundleseal/bpsec/internal/link/tcpcl4"
	"github.com/bundleseal/bpsec/internal/testenv"
)

type replayer func(io.Reader, int64) iter.Seq2[[]byte, error]

func collect(transfers replayer, stream []byte, limit int64) (all []string, last error) {
	for data, err := range transfers(bytes.NewReader(stream), limit) {
		if last = err; err == nil {
			all = append(all, string(data))
		}
	}
	return all, last
}

var (
	opening3 = contact3(acks|refusals, 0, "ipn:1.0")
	opening4 = contact4 + init4(0, 9, 9, "ipn:1.0", "")
	sample3  = unhex(opening3, "60 03", "12 02 6162", "40", "20 05", "11 01 63", "32", "13 01 64", "53 00 05")
	sample4  = unhex(opening4, segment4(start, 0, "ab", total4(3)), "04", ack4(whole, 0, 5), segment4(end, 0, "c"),
		refuse4(2, 1), segment4(whole, 1, "d"), "06 03 02", "05 00 00")
)

func TestTransfers(t *testing.T) {
	for name, c := range map[string]struct {
		transfers replayer
		stream    []byte
		limit     int64
		want      []string
		err       error
	}{
		"v3":             {tcpcl3.Transfers, sample3, 3, []string{"abc", "d"}, nil},
		"v4":             {tcpcl4.Transfers, sample4, 3, []string{"abc", "d"}, nil},
		"v3 over limit":  {tcpcl3.Transfers, sample3, 2, nil, fault.ErrLimit},
		"v4 over limit":  {tcpcl4.Transfers, sample4, 2, nil, fault.ErrLimit},
		"v4 as v3":       {tcpcl3.Transfers, sample4, 3, nil, fault.ErrMalformed},
		"v3 as v4":       {tcpcl4.Transfers, sample3, 3, nil, fault.ErrMalformed},
		"empty":          {tcpcl4.Transfers, nil, 3, nil, fault.ErrMalformed},
		"no end":         {tcpcl3.Transfers, unhex(opening3, "13 01 61", "12 01 62"), 3, []string{"a"}, fault.ErrMalformed},
		"no start":       {tcpcl3.Transfers, unhex(opening3, "11 01 61"), 3, nil, fault.ErrMalformed},
		"a false length": {tcpcl3.Transfers, unhex(opening3, "13 ffffffffffff7f 61"), 1 << 60, nil, fault.ErrMalformed},
		"given up":       {tcpcl4.Transfers, unhex(opening4, segment4(start, 0, "a"), segment4(whole, 1, "b")), 3, []string{"b"}, nil},
		"mixed":          {tcpcl4.Transfers, unhex(opening4, segment4(start, 0, "a"), segment4(end, 1, "b")), 3, nil, fault.ErrMalformed},
	} {
		if got, err := collect(c.transfers, c.stream, c.limit); !slices.Equal(got, c.want) || !errors.Is(err, c.err) {
			t.Errorf("%s: %q and %v, want %q and %v", name, got, err, c.want, c.err)
		}
	}
}

// Each stream is read as a recording, and played to a listener.
func TestRecordedStreams(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		layer     link.Layer
		transfers replayer
		bundles   int
	}{
		"ion6/tcpcl":                      {v3, tcpcl3.Transfers, 1},
		"ion7/tcpcl":                      {v3, tcpcl3.Transfers, 1},
		"wireshark/tcpclv3-bpv6-transfer": {v3, tcpcl3.Transfers, 2},
		"wireshark/tcpclv4-transfer":      {v4, tcpcl4.Transfers, 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := testenv.Shared(t, "corpus", name)
			stream, err := os.ReadFile(dir + "/stream.bin")
			if err != nil {
				stream = unhex(tshark(t, dir+"/capture.pcapng", "tcp.dstport == 4556", "tcp.payload")...)
			}
			got, err := collect(c.transfers, stream, 1<<20)
			if err != nil || len(got) != c.bundles || got[0] != string(must(os.ReadFile(dir+"/bundle.bin"))) {
				t.Fatalf("%d bundles and %v", len(got), err)
			}
			far := serve(t, c.layer, link.Config{})
			p := far.call(t)
			must(p.Write(stream))
			_ = p.CloseWrite()
			for _, data := range got {
				far.want(t, data, false).done(nil)
			}
			if err := next(t, far.sessions).Close(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
}
