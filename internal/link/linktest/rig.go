// Package linktest holds the suite that every convergence layer must pass, and
// the rig for a layer's own tests.
package linktest

import (
	"bytes"
	"context"
	"encoding/binary"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/internal/link"
)

// Loopback asks for any free port.
const Loopback = "127.0.0.1:0"

// patience only keeps a broken link from hanging the test.
const patience = 20 * time.Second

// Bundle returns a version 7 bundle whose payload is size bytes of noise that follow from seed.
func Bundle(seed uint32, size int) []byte {
	primary := []byte("\x89\x07\x00\x02\x82\x02\x82\x14\x01\x82\x02\x82\x0a\x01\x82\x01\x00\x82\x01\x1a")
	primary = append(binary.BigEndian.AppendUint32(primary, 1<<16+seed), "\x01\x44\x00\x00\x00\x00"...)
	binary.BigEndian.PutUint32(primary[len(primary)-4:], crc32.Checksum(primary, crc32.MakeTable(crc32.Castagnoli)))
	var key [32]byte
	binary.BigEndian.PutUint32(key[:], seed)
	payload := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(payload)
	head := binary.BigEndian.AppendUint32([]byte("\x85\x01\x01\x00\x00\x5a"), uint32(size))
	return bytes.Join([][]byte{{0x9f}, primary, head, payload, {0xff}}, nil)
}

// Await returns the next value from c, and fails the test if none comes.
func Await[T any](t testing.TB, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(patience):
		t.Fatal("gave up waiting")
	}
	return v
}

// Eventually waits until holds reports true.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatal("gave up waiting until", what)
		}
	}
}

// An Arrival is a transfer that waits for the test's answer.
type Arrival struct {
	link.Transfer
	Wire   []byte
	Answer func(error) // only the first call counts
}

// An Inbox is the receiving end of a link under test.
type Inbox chan Arrival

// Receive is a [link.Receiver]. What the test leaves unanswered when ctx ends is asked for later.
func (in Inbox) Receive(ctx context.Context, t link.Transfer, done func(error)) {
	wire, err := t.Data.Bytes()
	if err != nil || t.Partial {
		done(link.ErrRefused)
		return
	}
	var once sync.Once
	a := Arrival{t, bytes.Clone(wire), func(err error) { once.Do(func() { done(err) }) }}
	context.AfterFunc(ctx, func() { a.Answer(ctx.Err()) })
	select {
	case in <- a:
	case <-ctx.Done():
	}
}

// Expect gives an answer to the next arrival, which must be want.
func (in Inbox) Expect(t testing.TB, want []byte, answer error) Arrival {
	t.Helper()
	a := Await(t, in)
	a.Answer(answer)
	if !bytes.Equal(a.Wire, want) {
		t.Fatalf("got %d bytes, %.32x; want %d bytes, %.32x", len(a.Wire), a.Wire, len(want), want)
	}
	return a
}

// A Server is a listener that is served until Stop or the end of the test.
type Server struct {
	Inbox
	Address string
	Opened  chan link.Session
	Stop    func() // returns after Serve has
}

// Serve starts a listener.
func Serve(t testing.TB, layer link.Layer, c link.Config) *Server {
	t.Helper()
	listener, err := layer.Listen(c.WithDefaults())
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{Inbox: make(Inbox, 1024), Address: listener.Address(), Opened: make(chan link.Session, 64)}
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() { served <- listener.Serve(ctx, s.Receive, func(opened link.Session) { s.Opened <- opened }) }()
	s.Stop = sync.OnceFunc(func() {
		cancel()
		if err := Await(t, served); err != nil {
			t.Error("Serve:", err)
		}
	})
	t.Cleanup(s.Stop)
	return s
}

// A Client is a session that is closed at the end of the test.
type Client struct {
	link.Session
	Inbox
}

// Dial opens a session.
func Dial(t testing.TB, layer link.Layer, c link.Config) Client {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	in := make(Inbox, 16)
	session, err := layer.Dial(ctx, c.WithDefaults(), in.Receive)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = session.Close(ctx) }) // That context has ended, so nothing is waited for.
	return Client{session, in}
}

// Send sends wire and returns where its outcome will be. A second outcome panics.
func Send(s link.Session, wire []byte) <-chan error {
	return send(context.Background(), s, bytes.NewReader(wire))
}

func send(ctx context.Context, s link.Session, b link.Outgoing) <-chan error {
	outcome := make(chan error, 1)
	s.Send(ctx, b, func(err error) {
		outcome <- err
		close(outcome)
	})
	return outcome
}

// Sent fails the test unless the outcome is success.
func Sent(t testing.TB, outcome <-chan error) {
	t.Helper()
	if err := Await(t, outcome); err != nil {
		t.Fatal("not sent:", err)
	}
}

// A torn bundle gives only half of its bytes, and then its error.
type torn struct {
	wire []byte
	err  error
}

func (b torn) Size() int64 { return int64(len(b.wire)) }

func (b torn) WriteTo(w io.Writer) (int64, error) {
	n, _ := w.Write(b.wire[:len(b.wire)/2])
	return int64(n), b.err
}
