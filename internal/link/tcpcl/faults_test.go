package tcpcl_test

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/tcpcl"
)

// The type is in the high half of a version 3 header.
func TestFaultF28(t *testing.T) {
	t.Parallel()
	p, s := serve(t, v3, link.Config{}).open3(t, acks, 0)
	outcome := send(s, "abc")
	p.hear("13 03 616263")
	p.say("20 03")
	wantOutcome(t, outcome, nil)
}

// An endless is a bundle larger than any socket's buffers.
type endless struct{}

func (endless) Size() int64 { return 1 << 40 }

func (endless) WriteTo(w io.Writer) (n int64, err error) {
	for p := make([]byte, 64<<10); err == nil; n += int64(len(p)) {
		_, err = w.Write(p)
	}
	return n, err
}

// repeat says the same until the session has ended.
func (p peer) repeat(s link.Session, script string) {
	for {
		select {
		case <-s.Ended():
			return
		case <-time.After(short / 10):
			_, _ = p.Write(unhex(script))
		}
	}
}

// No transfer goes on for ever.
func TestFaultF30(t *testing.T) {
	t.Parallel()
	run := func(name string, test func(*testing.T, *server), c link.Config) {
		t.Run(name, func(t *testing.T) { t.Parallel(); test(t, serve(t, v4, c)) })
	}
	run("the real limit is announced", func(t *testing.T, far *server) {
		if s := must(dial(t, v4, far.address, link.Config{}, nil)); s.MaxSize() != 777 {
			t.Errorf("the listener announces %d", s.MaxSize())
		}
	}, link.Config{MaxBundle: 777})
	run("a huge segment is not read", func(t *testing.T, far *server) {
		p, s := far.open4(t, 0)
		p.say("01 03 0000000000000000 00000000 ffffffffffffffff")
		p.hearLast(refuse4(2, 0), "05 00 00")
		if err := s.Close(t.Context()); !errors.Is(err, fault.ErrLimit) {
			t.Errorf("the session ended with %v", err)
		}
	}, link.Config{})
	run("only keep-alives", func(t *testing.T, far *server) {
		p, s := far.open4(t, 1)
		go p.repeat(s, "04")
		wantBroken(t, s, send(s, "a"), "acknowledged nothing")
	}, link.Config{Idle: short})
	run("only empty segments", func(t *testing.T, far *server) {
		p, s := far.open4(t, 1)
		p.say(segment4(start, 0, ""))
		go p.repeat(s, segment4(middle, 0, ""))
		next(t, s.Ended())
		wantError(t, s.Close(t.Context()), "sent no more")
	}, link.Config{Idle: short})
	run("the transfer is dropped", func(t *testing.T, far *server) {
		p, s := far.open4(t, 0)
		outcome := send(s, "a")
		p.hear(segment4(whole, 0, "a"))
		_ = p.Close()
		wantBroken(t, s, outcome, "hung up")
	}, link.Config{})
	t.Run("nothing is read", func(t *testing.T) {
		t.Parallel()
		_, s := serve(t, v3, link.Config{Idle: short}).open3(t, 0, 0)
		outcome := make(chan error, 1)
		go s.Send(t.Context(), endless{}, func(err error) { outcome <- err })
		wantBroken(t, s, outcome, "takes no more")
	})
}

// A writeLog notes each call of Write.
type writeLog struct {
	net.Conn
	writes chan []byte
}

func (w writeLog) Write(p []byte) (int, error) {
	w.writes <- bytes.Clone(p)
	return len(p), nil
}

// marks is a codec whose every header is an "H".
type marks struct{}

func (marks) Append(dst []byte, _ tcpcl.Message) []byte { return append(dst, 'H') }

func (marks) Read(r *tcpcl.Reader) (tcpcl.Message, error) {
	r.First()
	return tcpcl.Message{Kind: tcpcl.Keepalive}, r.Err
}

// A header leaves with its data, and an abrupt close between transfers is no error.
func TestFaultF31(t *testing.T) {
	t.Parallel()
	t.Run("one write", func(t *testing.T) {
		const segments, segment = 100, "Hdata"
		writes := make(chan []byte, segments+1)
		logged := link.Layer{Dial: tcpcl.Handshake(func(conn net.Conn, _ link.Config, _ bool) (tcpcl.Terms, error) {
			return tcpcl.Terms{Conn: writeLog{conn, writes}, Codec: marks{}, SegmentMRU: 4}, nil
		}).Dial}
		s := must(dial(t, logged, serve(t, v4, link.Config{}).address, link.Config{}, nil))
		wantOutcome(t, send(s, string(bytes.Repeat([]byte("data"), segments))), nil)
		for left := segments; left > 0; {
			p := next(t, writes)
			n := bytes.Count(p, []byte(segment))
			if left -= n; n*len(segment) != len(p) {
				t.Fatalf("a write of %q", p)
			}
		}
	})
	ca := newAuthority()
	far := serve(t, v4, link.Config{TLS: ca.issue("ipn:2.0")})
	for name, hangUp := range map[string]func(peer){
		"FIN without an alert": func(p peer) { _ = p.CloseWrite() },
		"reset":                func(p peer) { link.Reset(p.TCPConn) },
	} {
		t.Run(name, func(t *testing.T) {
			p := far.call(t)
			conn := p.startTLS(tls.VersionTLS13, ca.issue("ipn:1.0").Certificate)
			must(conn.Write(unhex(init4(0, 9, 9, "ipn:1.0", ""), segment4(whole, 0, "a"))))
			far.want(t, "a", false).done(nil)
			must(io.ReadFull(conn, make([]byte, 32+18))) // SESS_INIT and XFER_ACK
			hangUp(p)
			s := next(t, far.sessions)
			next(t, s.Ended())
			if err := s.Close(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
}
