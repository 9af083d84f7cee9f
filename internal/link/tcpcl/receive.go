package tcpcl

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
)

// An incoming is a transfer from the peer.
type incoming struct {
	first     Message      // its first segment
	data      *link.Buffer // nil once it is refused
	refusal   Reason
	discarded uint64
	final     *answer // nil if it was cut off
}

// A reader is the state of the goroutine that reads.
type reader struct {
	*session
	in        *bufio.Reader
	current   *incoming
	announced Message // a Length, for the next transfer
	warnings  link.Sparing
}

// Read notes that the peer is alive.
func (r *reader) Read(p []byte) (int, error) {
	n, err := r.Conn.Read(p)
	r.heard.Store(int64(r.now()))
	if errors.Is(err, syscall.ECONNRESET) {
		err = io.EOF // RFC 9174, section 4.1: a reset closes just as a FIN does
	}
	return n, err
}

func (s *session) read() {
	r := &reader{session: s}
	r.in = bufio.NewReaderSize(r, segmentSize)
	err := r.run()
	unfinished := r.current != nil && r.current.data != nil
	r.cutOff()
	close(s.arrived)
	s.locked(func() {
		switch hungUp := errors.Is(err, io.EOF); {
		case hungUp && (unfinished || s.Acks && len(s.flight) > 0):
			err = errors.New("the TCPCL peer hung up with a transfer in flight")
		case hungUp, s.termAt > 0 && s.drained(): // after a Term, how it hangs up is of no interest
			err = nil
		}
		s.stop(Unspecified, err)
		s.inputOver, s.receiving = true, false
	})
	if s.Acks {
		s.failFlight()
	}
}

func (r *reader) run() error {
	fields := &Reader{R: r.in}
	for {
		m, err := r.Codec.Read(fields)
		if err != nil {
			return err
		}
		if !r.admit(m) {
			return nil
		}
		switch m.Kind {
		case Segment:
			err = r.segment(m)
		case Ack, Refuse:
			err = r.settle(m)
		case Length:
			r.announced = m
		case Term:
			err = r.term(m)
		case Init:
			r.reject(Unexpected, byte(Init))
		case Reject:
			err = fmt.Errorf("the TCPCL peer rejected our message of type %d: %s", m.Header, m.Why())
		case Unknown:
			r.reject(TypeUnknown, m.Header)
			err = Violation("unknown message type 0x%02x", m.Header)
		case Keepalive:
		}
		if err != nil {
			return err
		}
	}
}

// admit holds the peer back until there is room for m, or the session stops.
func (r *reader) admit(m Message) bool {
	starts := m.Kind == Segment && m.Flags&Start != 0
	r.mu.Lock()
	defer r.mu.Unlock()
	for !r.stopped && (len(r.answers) >= backlogAnswers ||
		starts && (r.waiting >= backlogTransfers || r.waitingBytes >= backlogBytes)) {
		r.paused = true
		r.room.Wait()
	}
	if r.paused {
		r.paused, r.answered = false, r.now()
		r.heard.Store(int64(r.answered))
		r.advanced.Store(int64(r.answered))
	}
	return !r.stopped
}

// answer needs s.mu.
func (s *session) answer(m Message) {
	s.answers = append(s.answers, &answer{Message: m})
	s.wake()
}

func (r *reader) reject(why Reason, header byte) {
	r.locked(func() { r.answer(Message{Kind: Reject, Reason: why, Header: header}) })
}

func (r *reader) term(m Message) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.termHeard = true
	if !r.termSent {
		r.termSent = true
		r.answer(Message{Kind: Term, Flags: m.Flags | Reply, Reason: m.Reason})
		if m.Reason != Unspecified && m.Reason != IdleTimeout && r.err == nil {
			r.err = fmt.Errorf("the TCPCL peer ended the session: %s", m.Why())
		}
	}
	r.end()
	if !r.Numbered {
		return io.EOF
	}
	return nil
}

func (r *reader) segment(m Message) error {
	t := r.current
	switch {
	case m.Flags&Start != 0 && (t == nil || t.data == nil):
		t = r.begin(m)
	case m.Flags&Start != 0 || t == nil || t.first.ID != m.ID:
		r.reject(Unexpected, byte(Segment))
		return Violation("a segment is out of sequence")
	}
	if t.data != nil {
		r.vet(t, m)
	}
	if t.data == nil {
		return r.discard(t, m)
	}
	var spoolErr error
	err := r.consume(m.Length, func(p []byte) {
		if spoolErr == nil {
			_, spoolErr = t.data.Write(p)
		}
	})
	if spoolErr != nil {
		r.warnings.Warn(r.config.Log, "no room for a transfer", "address", r.address, "error", spoolErr)
		r.refuse(t, NoResources)
		m.Length = 0
		return errors.Join(err, r.discard(t, m))
	}
	if err != nil {
		return err
	}
	ack := Message{Kind: Ack, Flags: m.Flags, ID: m.ID, Length: uint64(t.data.Len())}
	if m.Flags&End != 0 {
		t.final = &answer{Message: ack, held: true}
		r.handOver(t)
	} else if m.Length > 0 || r.Numbered {
		r.locked(func() { r.answer(ack) })
	}
	return nil
}

func (r *reader) begin(m Message) *incoming {
	if r.announced.Kind == Length {
		m.Total, m.Sized, r.announced = r.announced.Length, true, Message{}
	}
	t := &incoming{first: m}
	r.current = t
	r.advanced.Store(int64(r.now()))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.receiving = true
	// Without acknowledgements the peer counts it as delivered, so it is taken to the last.
	if r.ending && r.Acks {
		t.refusal, r.receiving = Terminating, false
	} else {
		t.data = link.NewBuffer(r.config)
	}
	return t
}

// vet refuses t if segment m shows that it cannot be taken.
func (r *reader) vet(t *incoming, m Message) {
	have, limit := uint64(t.data.Len()), uint64(r.config.MaxBundle)
	total, sized := t.first.Total, t.first.Sized
	var why Reason
	switch {
	case m.Reason != Unspecified:
		why = m.Reason
	case m.Length > limit-have || sized && total > limit:
		why = NoResources
	case r.OwnSegmentMRU > 0 && m.Length > uint64(r.OwnSegmentMRU),
		sized && (have+m.Length > total || m.Flags&End != 0 && have+m.Length != total):
		why = NotAcceptable
	default:
		return
	}
	r.warnings.Warn(r.config.Log, "transfer refused", "address", r.address, "reason", Message{Kind: Refuse, Reason: why}.Why(),
		"bytes", max(total, have+m.Length), "limit", limit)
	r.refuse(t, why)
}

// refuse drops t. The peer owes no more of it, so its silence is no stall.
func (r *reader) refuse(t *incoming, why Reason) {
	t.data.Release()
	t.data, t.refusal = nil, why
	r.locked(func() { r.receiving = false })
}

// discard answers and skips a segment of a refused transfer.
func (r *reader) discard(t *incoming, m Message) error {
	r.locked(func() { r.answer(Message{Kind: Refuse, Reason: t.refusal, ID: m.ID}) })
	if m.Flags&End != 0 {
		r.current = nil
	}
	if m.Length > maxDiscard-t.discarded {
		return fault.Errorf(fault.ErrLimit, "the TCPCL peer goes on with a transfer that was refused")
	}
	t.discarded += m.Length
	return r.consume(m.Length, func([]byte) {})
}

// consume passes the next n bytes to take as they come.
func (r *reader) consume(n uint64, take func([]byte)) error {
	for n > 0 {
		if _, err := r.in.Peek(1); err != nil {
			return cutShort(err)
		}
		p, _ := r.in.Peek(int(min(n, uint64(r.in.Buffered()))))
		take(p)
		_, _ = r.in.Discard(len(p))
		n -= uint64(len(p))
		r.advanced.Store(int64(r.now()))
	}
	return nil
}

// cutOff hands over the start of a transfer that will not be finished.
func (r *reader) cutOff() {
	switch t := r.current; {
	case t == nil || t.data == nil:
	case t.data.Len() == 0:
		t.data.Release()
	default:
		r.handOver(t)
	}
}

func (r *reader) handOver(t *incoming) {
	r.current = nil
	r.locked(func() {
		if t.final != nil {
			r.answers = append(r.answers, t.final)
		}
		r.receiving = false
		r.waiting++
		r.waitingBytes += t.data.Len()
		r.callbacks.Add(1)
	})
	r.arrived <- t // admit has made sure of room
}

func (s *session) deliver(ctx context.Context) {
	for t := range s.arrived {
		if s.receiver == nil {
			s.decide(t, errors.New("this end only sends"))
			continue
		}
		transfer := link.Transfer{Data: t.data.Data(), From: s.Terms.Peer, Address: s.address, Partial: t.final == nil}
		s.receiver(ctx, transfer, func(err error) { s.decide(t, err) })
	}
}

// decide is the Receiver's callback.
func (s *session) decide(t *incoming, err error) {
	size := t.data.Len()
	t.data.Release()
	s.mu.Lock()
	if a := t.final; a != nil {
		a.held = false
		if link.Later(err) {
			a.Kind, a.Reason = Refuse, Retransmit
		} else if err != nil && s.Refusals {
			a.Kind, a.Reason = Refuse, NotAcceptable
		}
	}
	s.waiting--
	s.waitingBytes -= size
	if s.paused {
		s.room.Broadcast()
	}
	s.wake()
	s.mu.Unlock()
	s.callbacks.Done()
}
