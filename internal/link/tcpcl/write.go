package tcpcl

import (
	"fmt"
	"time"

	"github.com/bundleseal/bpsec/internal/fault"
)

// An answer is a message to the peer that must keep its place among the others.
type answer struct {
	Message
	held bool // until the Receiver has decided
}

func stalled(what string, d time.Duration) error {
	return fault.Errorf(fault.ErrLimit, "the TCPCL peer %s for %s", what, d)
}

// write sends in one call all that has gathered during the call before.
func (s *session) write() {
	var batch []byte
	for range s.wakeWrite {
		s.mu.Lock()
		last := s.gather()
		batch, s.out = s.out, batch[:0]
		complete := 0 // transfers that nothing but this write will confirm
		for !s.Acks && complete < len(s.flight) && s.flight[complete].whole {
			complete++
		}
		if !s.aborted {
			_ = s.raw.SetWriteDeadline(time.Now().Add(s.config.Idle))
		}
		s.room.Broadcast()
		s.mu.Unlock()

		if len(batch) > 0 {
			if _, err := s.Conn.Write(batch); err != nil {
				s.locked(func() { s.abort(fmt.Errorf("the TCPCL peer takes no more: %w", err)) })
				return
			}
			s.said.Store(int64(s.now()))
		}
		for range complete {
			s.mu.Lock()
			t := s.land(0)
			s.mu.Unlock()
			s.report(t, nil)
		}
		if last {
			return
		}
	}
}

// gather moves the answers whose turn has come to s.out, and says whether
// they are the last.
func (s *session) gather() (last bool) {
	for len(s.answers) > 0 && !s.answers[0].held {
		s.say(s.answers[0].Message)
		s.answers[0] = nil
		s.answers = s.answers[1:]
	}
	last = s.aborted || s.inputOver && len(s.answers) == 0
	if !s.termSent && (last || s.ending && s.drained()) {
		// After a plain hang-up there is nobody to tell.
		if !s.inputOver || s.err != nil || s.aborted {
			s.say(Message{Kind: Term, Reason: s.farewell})
		}
		s.termSent = true
	}
	if s.termAt > 0 && s.termHeard && s.drained() {
		s.stop(Unspecified, nil)
		return true
	}
	return last
}

func (s *session) say(m Message) {
	switch {
	case m.Kind == Term:
		s.termAt = max(s.now(), 1) // a coarse clock may not have moved yet
	case m.Kind != Ack && m.Kind != Refuse:
	case s.mute:
		return
	case m.Kind == Refuse && !s.Numbered && m.Reason == Terminating:
		s.mute = true // version 3 has no such reason; the Term follows
		return
	case m.Kind == Refuse && !s.Refusals:
		if s.Acks || m.Reason != NotAcceptable {
			s.mute = true
			s.stop(Busy, fault.Errorf(fault.ErrRefused,
				"a bundle was not taken (%s), and only a shutdown can tell this TCPCL peer so", m.Why()))
		}
		return
	case !s.Acks:
		return
	}
	s.out = s.Codec.Append(s.out, m)
}
