package framed_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/linktest"
	"github.com/bundleseal/bpsec/internal/link/stcp"
)

const idle = 300 * time.Millisecond

var wire = linktest.Bundle(1, 100)

func frame(b []byte) []byte { return append(binary.BigEndian.AppendUint32(nil, uint32(len(b))), b...) }

// say connects as a sender that writes stream.
func say(t *testing.T, s *linktest.Server, stream []byte) net.Conn {
	conn, err := net.Dial("tcp", s.Address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	_, _ = conn.Write(stream) // It may be cut off already.
	return conn
}

func wantCutOff(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := conn.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the peer was not cut off:", err)
	}
}

// dialMock returns a session, and the connection at its other end.
func dialMock(t *testing.T) (link.Session, net.Conn) {
	socket, err := net.Listen("tcp", linktest.Loopback)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = socket.Close() }()
	session := linktest.Dial(t, stcp.Layer, link.Config{Address: socket.Addr().String(), Idle: idle})
	conn, err := socket.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return session, conn
}

// A transfer that never ends is cut off, and others are served.
func TestFaultF30(t *testing.T) {
	for name, c := range map[string]struct {
		stream  []byte
		trickle bool
		idle    time.Duration
	}{
		"silent":      {idle: idle},
		"stalled":     {stream: frame(wire)[:20], idle: idle},
		"trickling":   {stream: []byte{0, 0, 0xff, 0}, trickle: true, idle: idle},
		"oversized":   {stream: []byte{0x7f, 0, 0, 0}},
		"keep-alives": {stream: make([]byte, 4*5000)},
		"TCPCL":       {stream: []byte("dtn!\x04\x00")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := linktest.Serve(t, stcp.Layer, link.Config{Address: linktest.Loopback, Idle: c.idle, MaxBundle: 1 << 20})
			conn := say(t, s, c.stream)
			go func() {
				for c.trickle && link.Pause(t.Context(), idle/10) {
					_, _ = conn.Write([]byte{1})
				}
			}()
			say(t, s, frame(wire))
			s.Expect(t, wire, nil)
			wantCutOff(t, conn)
		})
	}
}

// An abrupt close loses only the bundle that it cuts.
func TestFaultF31(t *testing.T) {
	s := linktest.Serve(t, stcp.Layer, link.Config{Address: linktest.Loopback})
	conn := say(t, s, append(frame(wire), frame(wire)[:50]...))
	s.Expect(t, wire, nil)
	link.Reset(conn)
	if s.Stop(); len(s.Inbox) > 0 {
		t.Error("half a bundle was offered")
	}
}

func TestOversizedBundleSparesThoseBehindIt(t *testing.T) {
	s := linktest.Serve(t, stcp.Layer, link.Config{Address: linktest.Loopback, MaxBundle: 1000})
	say(t, s, append(frame(linktest.Bundle(2, 1000)), frame(wire)...))
	s.Expect(t, wire, nil)
}

func TestEndingListenerReadsWhatIsOnItsWay(t *testing.T) {
	s := linktest.Serve(t, stcp.Layer, link.Config{Address: linktest.Loopback})
	conn := say(t, s, frame(wire))
	s.Expect(t, wire, nil)
	go s.Stop()
	wantCutOff(t, conn)
	_, _ = conn.Write(frame(wire))
	s.Expect(t, wire, nil)
}

func TestIdleSenderKeepsAlive(t *testing.T) {
	session, conn := dialMock(t)
	linktest.Sent(t, linktest.Send(session, wire))
	got := make([]byte, len(frame(wire))+8)
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(bytes.Trim(got, "\x00"), frame(wire)[3:]) {
		t.Errorf("got %x, %v; want the bundle and two keep-alives", got, err)
	}
}

func TestSenderNoticesABadPeer(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells what TCP has acknowledged")
	}
	for name, c := range map[string]struct {
		peer func(net.Conn)
		size int
		want string
	}{
		"never reads":         {func(net.Conn) {}, 16 << 20, "taken nothing"},
		"closes":              {func(c net.Conn) { _ = c.Close() }, 10, ""},
		"drops in the middle": {func(c net.Conn) { _, _ = io.CopyN(io.Discard, c, 1000); _ = c.Close() }, 16 << 20, ""},
		"answers":             {func(c net.Conn) { _, _ = c.Write([]byte("dtn!")) }, 16 << 20, "check the link's scheme"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			big := make([]byte, c.size)
			session, conn := dialMock(t)
			if c.size < 1000 {
				c.peer(conn)
			} else {
				go c.peer(conn)
			}
			if err := linktest.Await(t, linktest.Send(session, big)); !link.Later(err) || !strings.Contains(err.Error(), c.want) {
				t.Errorf("outcome %v, want %q", err, c.want)
			}
			linktest.Await(t, session.Ended())
		})
	}
}
