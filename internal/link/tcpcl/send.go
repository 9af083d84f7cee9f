package tcpcl

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
)

// An outgoing is a transfer that awaits the peer's answer.
type outgoing struct {
	id                uint64
	size, sent, acked int64
	whole             bool // its last segment is queued
	landed            bool // it has left the flight
	done              func(error)
}

// due says whether the next step is the peer's.
func (t *outgoing) due() bool { return t.whole || t.sent > t.acked }

var errLanded = errors.New("the transfer is over")

func (s *session) Send(ctx context.Context, b link.Outgoing, done func(error)) {
	t := &outgoing{size: b.Size(), done: done}
	if s.TransferMRU > 0 && t.size > s.TransferMRU {
		done(fault.Errorf(fault.ErrLimit, "%w: it has %d bytes, and the peer takes %d", link.ErrRefused, t.size, s.TransferMRU))
		return
	}
	if err := s.launch(ctx, t); err != nil {
		done(err)
		return
	}
	s.staged = s.staged[:0]
	w := &segmenter{ctx: ctx, s: s, t: t, left: t.size}
	_, err := b.WriteTo(w)
	switch {
	case w.err != nil:
		err = w.err
	case err == nil && w.left > 0:
		err = fmt.Errorf("the bundle is %d bytes short of its size", w.left)
	case err == nil:
		// Only now, so that the peer never takes for whole a bundle that failed.
		err = w.flush(End)
	}
	if err != nil && !errors.Is(err, errLanded) {
		// Neither version lets a sender withdraw a transfer.
		s.locked(func() { s.stop(Unspecified, fmt.Errorf("sending over TCPCL: %w", err)) })
	}
}

// launch waits for room in the window, and takes it.
func (s *session) launch(ctx context.Context, t *outgoing) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.await(ctx, func() bool {
		return s.ending || len(s.flight) < windowTransfers && s.flightBytes < windowBytes
	})
	if err != nil {
		s.end()
		return err
	}
	if s.ending {
		return s.cause()
	}
	t.id = s.nextID
	s.nextID++
	s.flight = append(s.flight, t)
	s.flightBytes += t.size
	s.callbacks.Add(1)
	return nil
}

// await needs s.mu.
func (s *session) await(ctx context.Context, ready func() bool) error {
	if !ready() {
		defer context.AfterFunc(ctx, func() { s.locked(s.room.Broadcast) })()
		for !ready() && ctx.Err() == nil {
			s.room.Wait()
		}
	}
	return ctx.Err()
}

// cause is the error for a transfer that the session's end has cut off.
func (s *session) cause() error {
	if s.err == nil {
		return errEnded
	}
	return fmt.Errorf("%w: %w", errEnded, s.err)
}

// A segmenter cuts a bundle into segments, and keeps the last one staged.
type segmenter struct {
	ctx  context.Context
	s    *session
	t    *outgoing
	left int64
	err  error
}

func (w *segmenter) Write(p []byte) (n int, _ error) {
	if w.left -= int64(len(p)); w.left < 0 && w.err == nil {
		w.err = errors.New("the bundle is longer than its size")
	}
	for s := w.s; n < len(p) && w.err == nil; {
		if free := int(s.SegmentMRU) - len(s.staged); free > 0 {
			part := p[n:min(n+free, len(p))]
			s.staged = append(s.staged, part...)
			n += len(part)
		} else {
			w.err = w.flush(0)
		}
	}
	return n, w.err
}

func (w *segmenter) flush(flags byte) error {
	s, t := w.s, w.t
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.await(w.ctx, func() bool { return t.landed || s.stopped || len(s.out) < batchSize }); err != nil {
		return err
	}
	if t.landed || s.stopped {
		return errLanded
	}
	m := Message{Kind: Segment, Flags: flags, ID: t.id, Length: uint64(len(s.staged))}
	if t.sent == 0 {
		m.Flags |= Start
		m.Total, m.Sized = uint64(t.size), flags&End == 0
	}
	s.out = append(s.Codec.Append(s.out, m), s.staged...)
	t.sent += int64(len(s.staged))
	t.whole = flags&End != 0
	s.staged = s.staged[:0]
	if t == s.flight[0] {
		s.answered = s.now()
	}
	s.wake()
	return nil
}

// land takes transfer i out of the flight. It needs s.mu, and report must follow.
func (s *session) land(i int) *outgoing {
	t := s.flight[i]
	if i == 0 {
		s.flight[0] = nil
		s.flight = s.flight[1:]
	} else {
		s.flight = slices.Delete(s.flight, i, i+1)
	}
	s.flightBytes -= t.size
	t.landed = true
	s.answered = s.now()
	s.room.Broadcast()
	if s.ending {
		s.wake()
	}
	return t
}

func (s *session) report(t *outgoing, err error) {
	t.done(err)
	s.callbacks.Done()
}

// failFlight is for when no answer can come any more.
func (s *session) failFlight() {
	s.mu.Lock()
	var lost []*outgoing
	for len(s.flight) > 0 {
		lost = append(lost, s.land(0))
	}
	err := s.cause()
	s.mu.Unlock()
	for _, t := range lost {
		s.report(t, err)
	}
}

// settle takes the peer's Ack or Refuse.
func (s *session) settle(m Message) error {
	s.mu.Lock()
	i := slices.IndexFunc(s.flight, func(t *outgoing) bool { return !s.Numbered || t.id == m.ID })
	if i < 0 || !s.Acks {
		// Each segment that crossed a refusal is refused again.
		if s.Numbered && (m.Kind == Ack || m.ID >= s.nextID) {
			s.answer(Message{Kind: Reject, Reason: Unexpected, Header: byte(m.Kind)})
		}
		s.mu.Unlock()
		return nil
	}
	t := s.flight[i]
	var outcome, broken error
	switch {
	case m.Kind == Ack && m.Length > uint64(t.sent):
		s.mu.Unlock()
		return Violation("the peer acknowledges %d bytes of a transfer, and %d were sent", m.Length, t.sent)
	case m.Kind == Ack && (!t.whole || m.Length < uint64(t.size)):
		if int64(m.Length) > t.acked {
			t.acked, s.answered = int64(m.Length), s.now()
		}
		s.mu.Unlock()
		return nil
	case m.Kind == Ack || m.Reason == Completed:
	case m.Reason == Terminating:
		outcome = errEnded
		s.end()
	default:
		outcome = fmt.Errorf("%w: %s", link.ErrRefused, m.Why())
	}
	if m.Kind == Refuse && !s.Numbered && t.size-t.acked > s.SegmentMRU {
		// RFC 7242, section 5.4: the peer may or may not refuse the other segments
		// too. A wrong guess would credit one bundle with the answer to another.
		broken = errors.New("the TCPCL peer refused a bundle in mid-way, which leaves its later answers ambiguous")
		s.stop(Unspecified, broken)
	}
	s.land(i)
	s.mu.Unlock()
	s.report(t, outcome)
	return broken
}
