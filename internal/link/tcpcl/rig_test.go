package tcpcl_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/tcpcl3"
	"github.com/bundleseal/bpsec/internal/link/tcpcl4"
)

const (
	loopback = "127.0.0.1:0"
	patience = 20 * time.Second // only a test that fails waits this long
	short    = time.Second      // an idle limit that is meant to be reached
)

var (
	v3, v4       = tcpcl3.Layer, tcpcl4.Layer
	node1, node2 = eid.IPN(1, 0), eid.IPN(2, 0)
)

// These tests wait far more than they compute, so more run at once than there are cores.
func TestMain(m *testing.M) {
	flag.Parse()
	chosen := false
	flag.Visit(func(f *flag.Flag) { chosen = chosen || f.Name == "test.parallel" || f.Name == "test.fuzz" })
	if !chosen {
		_ = flag.Set("test.parallel", "16")
	}
	m.Run()
}

func eachVersion(t *testing.T, test func(*testing.T, link.Layer)) {
	t.Parallel()
	t.Run("v3", func(t *testing.T) { t.Parallel(); test(t, v3) })
	t.Run("v4", func(t *testing.T) { t.Parallel(); test(t, v4) })
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func next[T any](t testing.TB, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return v
}

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("error %v, want one with %q", err, text)
	}
}

func wantOutcome(t testing.TB, outcome <-chan error, want error) {
	t.Helper()
	if err := next(t, outcome); !errors.Is(err, want) {
		t.Fatalf("outcome %v, want %v", err, want)
	}
}

// wantBroken is for a transfer that must fail along with its session.
func wantBroken(t testing.TB, s link.Session, outcome <-chan error, text string) {
	t.Helper()
	err := next(t, outcome)
	if wantError(t, err, text); errors.Is(err, link.ErrRefused) {
		t.Fatalf("%v counts as a refusal", err)
	}
	next(t, s.Ended())
}

func noise(n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8)}).Read(p)
	return p
}

func send(s link.Session, data string) <-chan error {
	outcome := make(chan error, 1)
	s.Send(context.Background(), strings.NewReader(data), func(err error) { outcome <- err })
	return outcome
}

// An arrival is a transfer that waits for the test's decision.
type arrival struct {
	link.Transfer
	data string
	done func(error)
}

type inbox chan arrival

func newInbox() inbox { return make(inbox, 4096) }

func (in inbox) receive(ctx context.Context, t link.Transfer, done func(error)) {
	var once sync.Once
	a := arrival{t, string(must(t.Data.Bytes())), func(err error) { once.Do(func() { done(err) }) }}
	context.AfterFunc(ctx, func() { a.done(ctx.Err()) })
	in <- a
}

func (in inbox) want(t testing.TB, data string, partial bool) arrival {
	t.Helper()
	a := next(t, in)
	if a.data != data || a.Partial != partial {
		t.Fatalf("got %.20q (%d bytes, partial %t), want %.20q (%d, %t)", a.data, len(a.data), a.Partial, data, len(data), partial)
	}
	return a
}

type server struct {
	inbox
	address  string
	sessions chan link.Session
	stop     context.CancelFunc
	served   chan struct{}
}

// serve listens as node 2.
func serve(t testing.TB, layer link.Layer, c link.Config) *server {
	c.Address, c.Node, c.SpoolDir = loopback, node2, t.TempDir()
	l := must(layer.Listen(c))
	ctx, stop := context.WithCancel(context.Background())
	s := &server{newInbox(), l.Address(), make(chan link.Session, 64), stop, make(chan struct{})}
	go func() {
		defer close(s.served)
		if err := l.Serve(ctx, s.receive, func(opened link.Session) { s.sessions <- opened }); err != nil {
			t.Error(err)
		}
	}()
	t.Cleanup(func() { stop(); next(t, s.served) })
	return s
}

// dial connects as node 1.
func dial(t testing.TB, layer link.Layer, address string, c link.Config, r link.Receiver) (link.Session, error) {
	c.Address, c.Node = address, node1
	s, err := layer.Dial(t.Context(), c, r)
	if err == nil {
		t.Cleanup(func() { _ = s.Close(t.Context()) })
	}
	return s, err
}

// A peer is the other end, played byte by byte. Its scripts are hexadecimal,
// laid out from the figures of the RFCs and not by the code under test.
type peer struct {
	*net.TCPConn
	t testing.TB
}

func newPeer(t testing.TB, conn net.Conn) peer {
	_ = conn.SetDeadline(time.Now().Add(patience))
	t.Cleanup(func() { _ = conn.Close() })
	return peer{conn.(*net.TCPConn), t}
}

func (s *server) call(t testing.TB) peer { return newPeer(t, must(net.Dial("tcp", s.address))) }

// open4 and open3 return both ends of a session in which the peer is active.
func (s *server) open4(t testing.TB, keepalive int) (peer, link.Session) {
	p := s.call(t)
	p.say(contact4, init4(keepalive, 100, 1000, "ipn:1.0", ""))
	p.hear(contact4)
	p.skip(32)
	return p, next(t, s.sessions)
}

func (s *server) open3(t testing.TB, flags, keepalive int) (peer, link.Session) {
	p := s.call(t)
	p.say(contact3(flags, keepalive, "ipn:1.0"))
	p.skip(16)
	return p, next(t, s.sessions)
}

// dialPeer has us dial a peer, and returns that with the result to come.
func dialPeer(t testing.TB, layer link.Layer, c link.Config) (peer, <-chan error) {
	l := must(net.Listen("tcp", loopback))
	defer func() { _ = l.Close() }()
	result := make(chan error, 1)
	go func() {
		_, err := dial(t, layer, l.Addr().String(), c, nil)
		result <- err
	}()
	return newPeer(t, must(l.Accept())), result
}

func unhex(script ...string) []byte {
	return must(hex.DecodeString(strings.ReplaceAll(strings.Join(script, ""), " ", "")))
}

func (p peer) say(script ...string) { must(p.Write(unhex(script...))) }

func (p peer) skip(n int) []byte {
	p.t.Helper()
	got := make([]byte, n)
	if n, err := io.ReadFull(p, got); err != nil {
		p.t.Fatalf("after %.80x: %v", got[:n], err)
	}
	return got
}

func (p peer) hear(script ...string) {
	p.t.Helper()
	want := unhex(script...)
	if got := p.skip(len(want)); !bytes.Equal(got, want) {
		p.t.Fatalf("heard %.80x, want %.80x", got, want)
	}
}

// hearLast wants the script and then a FIN, after any keep-alives.
func (p peer) hearLast(script ...string) {
	p.t.Helper()
	got, err := io.ReadAll(p)
	if want := unhex(script...); err != nil || !bytes.Equal(bytes.Trim(got, "\x04\x40"), want) {
		p.t.Fatalf("heard %.80x and %v, want %x and the end", got, err, want)
	}
	_ = p.Close()
}

func (p peer) hearNothing() {
	p.t.Helper()
	_ = p.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
	if n, err := p.Read(make([]byte, 64)); n > 0 || errors.Is(err, io.EOF) {
		p.t.Fatalf("heard %d bytes and %v, want silence", n, err)
	}
	_ = p.SetReadDeadline(time.Now().Add(patience))
}

const (
	contact4    = "64746e21 04 00"
	contact4TLS = "64746e21 04 01"

	middle, end, start, whole = 0, 1, 2, 3
)

func contact3(flags, keepalive int, node string) string {
	return fmt.Sprintf("64746e21 03 %02x %04x %02x %x", flags, keepalive, len(node), node)
}

func items(list string) string { return fmt.Sprintf("%08x %s", len(unhex(list)), list) }

func init4(keepalive int, segmentMRU, transferMRU uint64, node, list string) string {
	return fmt.Sprintf("07 %04x %016x %016x %04x %x %s", keepalive, segmentMRU, transferMRU, len(node), node, items(list))
}

func segment4(flags, id int, data string, list ...string) string {
	s := fmt.Sprintf("01 %02x %016x", flags, id)
	if flags&start != 0 {
		s += items(strings.Join(list, ""))
	}
	return s + fmt.Sprintf("%016x %x", len(data), data)
}

func total4(n uint64) string        { return fmt.Sprintf("00 0001 0008 %016x", n) }
func ack4(flags, id, n int) string  { return fmt.Sprintf("02 %02x %016x %016x", flags, id, n) }
func refuse4(reason, id int) string { return fmt.Sprintf("03 %02x %016x", reason, id) }
