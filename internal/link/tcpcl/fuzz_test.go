package tcpcl_test

import (
	"context"
	"io"
	"net"
	"testing"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/tcpcl3"
	"github.com/bundleseal/bpsec/internal/link/tcpcl4"
)

const fuzzLimit = 64

func FuzzTransfers3(f *testing.F) { fuzzTransfers(f, tcpcl3.Transfers, sample3) }
func FuzzTransfers4(f *testing.F) { fuzzTransfers(f, tcpcl4.Transfers, sample4) }
func FuzzSession3(f *testing.F)   { fuzzSession(f, v3, sample3) }
func FuzzSession4(f *testing.F)   { fuzzSession(f, v4, sample4) }

func fuzzTransfers(f *testing.F, transfers replayer, seed []byte) {
	f.Add(seed)
	f.Fuzz(func(t *testing.T, stream []byte) {
		all, err := collect(transfers, stream, fuzzLimit)
		if err != nil && fault.Kind(err) == nil {
			t.Errorf("%v is of no kind", err)
		}
		for _, data := range all {
			if len(data) > fuzzLimit {
				t.Errorf("a transfer of %d bytes", len(data))
			}
		}
	})
}

// fuzzSession plays a stream to a session that has a bundle in flight. The
// session must keep to its limit, report on that bundle once, and end.
func fuzzSession(f *testing.F, layer link.Layer, seed []byte) {
	f.Add(seed)
	l := must(net.Listen("tcp", loopback))
	f.Cleanup(func() { _ = l.Close() })
	f.Fuzz(func(t *testing.T, stream []byte) {
		played := make(chan struct{})
		go func() {
			defer close(played)
			conn := must(l.Accept())
			defer link.Reset(conn) // which leaves no port waiting
			_, _ = conn.Write(stream)
			_ = conn.(*net.TCPConn).CloseWrite()
			_, _ = io.Copy(io.Discard, conn)
		}()
		defer next(t, played)
		c := link.Config{Address: l.Addr().String(), MaxBundle: fuzzLimit}
		s, err := layer.Dial(t.Context(), c, func(_ context.Context, transfer link.Transfer, done func(error)) {
			if transfer.Data.Len() > fuzzLimit {
				t.Errorf("a transfer of %d bytes", transfer.Data.Len())
			}
			done([]error{link.ErrRefused, nil}[transfer.Data.Len()%2])
		})
		if err != nil {
			return
		}
		outcome := send(s, "abcde")
		if next(t, s.Ended()); len(outcome) != 1 {
			t.Error("the session has ended without a word on the bundle")
		}
	})
}
