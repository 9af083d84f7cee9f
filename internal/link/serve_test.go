package link

import (
	"context"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"
)

func TestOneOriginCannotKeepAllSeats(t *testing.T) {
	all := &seats{free: 4, taken: map[netip.Prefix][]*seat{}}
	from := func(ip string) *seat {
		return &seat{origin: originOf(&net.TCPAddr{IP: net.ParseIP(ip)}), end: func() {}, left: make(chan struct{})}
	}
	take := func(s, wantDisplaced *seat, want bool) {
		t.Helper()
		if displaced, ok := all.take(s); ok != want || displaced != wantDisplaced {
			t.Fatalf("%v: seated %v in place of %v", s.origin, ok, displaced)
		}
	}
	flood := []*seat{from("2001:db8::1"), from("2001:db8::2"), from("2001:db8::3"), from("2001:db8::4")}
	for _, s := range flood {
		take(s, nil, true)
	}
	take(from("2001:db8::5"), nil, false)
	take(from("192.0.2.1"), flood[3], true)
	take(from("::ffff:192.0.2.1"), flood[2], true)
	all.leave(flood[3]) // Its seat has been given away already.
	take(from("192.0.2.1"), nil, false)
	all.leave(flood[0])
	take(from("192.0.2.1"), nil, true)
}

func TestConnectionLimit(t *testing.T) {
	l, err := ListenTCP(Config{Address: "127.0.0.1:0", MaxConnections: 1}, func(_ context.Context, conn net.Conn, _ Receiver, _ func(Session)) {
		_, _ = conn.Write([]byte{1})
		_, _ = io.Copy(io.Discard, conn)
	})
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = l.Serve(t.Context(), nil, nil) }()
	admitted := func() (net.Conn, bool) {
		conn, err := net.Dial("tcp", l.Address())
		if err == nil {
			t.Cleanup(func() { _ = conn.Close() })
			_, err = conn.Read(make([]byte, 1))
		}
		return conn, err == nil
	}
	first, ok := admitted()
	if _, second := admitted(); !ok || second {
		t.Fatalf("admitted the first: %v, the second: %v", ok, second)
	}
	_ = first.Close()
	for range 500 {
		if _, ok := admitted(); ok {
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
	t.Error("the seat was never given back")
}
