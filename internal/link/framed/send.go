package framed

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
)

const (
	window    = 8192
	keepAlive = 15 * time.Second // as in ION
	firstPoll = time.Millisecond
	lastPoll  = 100 * time.Millisecond
	// A peer's TCP acknowledges bytes that its program then turns away. So a
	// connection gets this long to be reset after it opens and after the peer closes.
	settle = 50 * time.Millisecond
)

type session struct {
	*link.Flight
	format  Format
	conn    *net.TCPConn
	idle    time.Duration
	written atomic.Int64

	writing sync.Mutex
	out     *bufio.Writer
}

func (f Format) dial(ctx context.Context, c link.Config, _ link.Receiver) (link.Session, error) {
	c = c.WithDefaults()
	conn, err := (&net.Dialer{Timeout: c.Idle}).DialContext(ctx, "tcp", c.Address)
	if err != nil {
		return nil, fmt.Errorf("cannot connect: %w", err)
	}
	s := &session{Flight: link.NewFlight(window), format: f, conn: conn.(*net.TCPConn), idle: c.Idle}
	s.out = bufio.NewWriterSize(wire{s}, 64<<10)
	go s.run()
	return s, nil
}

func (s *session) Peer() eid.EID  { return eid.EID{} }
func (s *session) MaxSize() int64 { return s.format.MaxSize }

func (s *session) Send(ctx context.Context, b link.Outgoing, done func(error)) {
	size := b.Size()
	if size == 0 || s.MaxSize() > 0 && size > s.MaxSize() {
		done(fmt.Errorf("%w: %s cannot carry %d bytes", link.ErrRefused, s.format.Name, size))
		return
	}
	s.Flight.Send(ctx, func() (_ int64, err error) {
		s.writing.Lock()
		defer s.writing.Unlock()
		defer func() {
			if err != nil {
				s.Fail(err) // before a keep-alive can follow half a bundle
			}
		}()
		_, _ = s.out.Write(s.format.AppendLength(s.out.AvailableBuffer(), size)) // Flush has the error.
		if err := link.WriteWhole(s.out, b); err != nil {
			return 0, err
		}
		err = s.out.Flush()
		return s.written.Load(), err
	}, done)
}

// wire counts what goes out, and gives each piece its own deadline.
type wire struct{ *session }

func (w wire) Write(p []byte) (total int, err error) {
	for total < len(p) && err == nil {
		_ = w.conn.SetWriteDeadline(time.Now().Add(w.idle))
		var n int
		n, err = w.conn.Write(p[total:min(len(p), total+64<<10)])
		w.written.Add(int64(n))
		total += n
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = w.stalled()
	}
	return total, err
}

func (s *session) stalled() error { return fmt.Errorf("the peer has taken nothing for %v", s.idle) }

func (s *session) run() {
	var helpers sync.WaitGroup
	hungUp := make(chan struct{})
	helpers.Go(s.keepAlive)
	helpers.Go(func() {
		switch _, err := s.conn.Read(make([]byte, 1)); {
		case errors.Is(err, io.EOF):
			close(hungUp)
		case err != nil:
			s.Fail(err)
		default:
			s.Fail(fmt.Errorf("the peer answered, which %s never does; check the link's scheme", s.format.Name))
		}
	})
	s.Fail(s.confirm(hungUp))
	_ = s.conn.Close()
	helpers.Wait()
	s.End()
}

// confirm reports bundles as sent one poll after TCP's acknowledgement, if the
// connection still stands.
func (s *session) confirm(hungUp <-chan struct{}) error {
	ctx := s.Context()
	link.Pause(ctx, settle)
	acked, progressed := int64(0), time.Now()
	for wait := firstPoll; link.Pause(ctx, wait); {
		select {
		case <-hungUp:
			return s.afterHangUp()
		default:
		}
		now, err := s.acknowledged()
		if err != nil {
			return err
		}
		left := s.Land(acked)
		switch {
		case now > acked:
			acked, progressed, wait = now, time.Now(), firstPoll
		case left == 0:
			select {
			case <-s.Added():
			case <-hungUp:
			case <-ctx.Done():
			}
			progressed, wait = time.Now(), firstPoll
		case time.Since(progressed) > s.idle:
			return s.stalled()
		default:
			wait = min(wait+wait/4, lastPoll)
		}
	}
	return context.Cause(ctx)
}

// afterHangUp tells a peer that read its bundles and left from one that left
// them unread: TCP resets the connection for the second.
func (s *session) afterHangUp() error {
	acked, err := s.acknowledged()
	if err == nil && link.Pause(s.Context(), settle) {
		if _, err = s.acknowledged(); err == nil {
			s.Land(acked)
		}
	}
	if err != nil {
		return err
	}
	return errors.New("the peer closed the connection")
}

func (s *session) acknowledged() (int64, error) {
	written := s.written.Load() // first, so that a write in between can only lower the result
	queued, err := unacknowledged(s.conn)
	return written - queued, err
}

func (s *session) keepAlive() {
	for last := int64(0); link.Pause(s.Context(), min(keepAlive, s.idle/4)); last = s.written.Load() {
		if s.written.Load() != last || !s.writing.TryLock() {
			continue
		}
		if s.Context().Err() == nil {
			if _, err := (wire{s}).Write(s.format.AppendLength(nil, 0)); err != nil {
				s.Fail(err)
			}
		}
		s.writing.Unlock()
	}
}
