package udp

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
)

const (
	// A datagram counts as sent once it has drawn no refusal for this long. The
	// first of a session waits longer, for a distant host's answer.
	firstQuiet = 200 * time.Millisecond
	quiet      = 5 * time.Millisecond
	// Nothing tells us that the receiver is behind, so these bound a burst.
	window     = 64
	burstBytes = 128 << 10
)

type session struct {
	*link.Flight
	conn     net.Conn
	datagram bytes.Buffer
	sent     atomic.Int64
	burst    int // bytes since the last pause
}

func dial(ctx context.Context, c link.Config, _ link.Receiver) (link.Session, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", c.Address)
	if err != nil {
		return nil, fmt.Errorf("cannot connect: %w", err)
	}
	s := &session{Flight: link.NewFlight(window), conn: conn}
	go s.watch()
	go s.confirm()
	return s, nil
}

func (s *session) Peer() eid.EID  { return eid.EID{} }
func (s *session) MaxSize() int64 { return maxSize }

func (s *session) Send(ctx context.Context, b link.Outgoing, done func(error)) {
	if size := b.Size(); size == 0 || size > maxSize {
		done(fmt.Errorf("%w: a datagram holds 1 to %d bytes, not %d", link.ErrRefused, maxSize, size))
		return
	}
	s.Flight.Send(ctx, func() (int64, error) {
		s.datagram.Reset()
		if err := link.WriteWhole(&s.datagram, b); err != nil {
			return 0, err
		}
		if s.burst += s.datagram.Len(); s.burst > burstBytes {
			s.burst = s.datagram.Len()
			link.Pause(s.Context(), quiet)
		}
		_, err := s.conn.Write(s.datagram.Bytes())
		return s.sent.Add(1), err
	}, done)
}

// watch reads, as that is how the system reports a refused port.
func (s *session) watch() {
	for ignored := make([]byte, 1<<16); ; {
		if _, err := s.conn.Read(ignored); err != nil {
			s.Fail(err)
			return
		}
	}
}

func (s *session) confirm() {
	defer s.End()
	defer func() { _ = s.conn.Close() }()
	for wait := firstQuiet; ; wait = quiet {
		select {
		case <-s.Added():
		case <-s.Context().Done():
		}
		sent := s.sent.Load()
		if !link.Pause(s.Context(), wait) {
			return
		}
		s.Land(sent)
	}
}
