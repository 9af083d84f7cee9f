package tcpcl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
)

const (
	segmentSize = 64 << 10
	batchSize   = 128 << 10 // Send waits while this much is not yet written

	// No transfer starts while this much awaits the peer's answer.
	windowTransfers, windowBytes = 1024, 4 << 20
	// No transfer is read while this much awaits the Receiver. It is above the
	// window, so two of our own never stop reading each other's answers.
	backlogTransfers, backlogBytes = windowTransfers + 1, windowBytes + 1
	// backlogAnswers bounds the messages that wait for their turn.
	backlogAnswers = 8192
	// maxDiscard is how much of a refused transfer is read to stay in step.
	maxDiscard = 64 << 20
)

var errEnded = errors.New("the TCPCL session has ended")

// A session has a goroutine each to read, to write, to call the Receiver and
// to watch the clock, so that none of these holds up another.
type session struct {
	Terms
	raw      net.Conn
	address  string
	config   link.Config
	receiver link.Receiver
	release  context.CancelFunc // ends the Receiver's context

	arrived   chan *incoming
	wakeWrite chan struct{}
	ended     chan struct{}
	callbacks sync.WaitGroup // of both directions, not yet called

	// When any byte came, when one of a transfer came, and when we last wrote.
	epoch                 time.Time
	heard, advanced, said atomic.Int64

	staged []byte // the segment that Send is filling

	mu   sync.Mutex
	room sync.Cond // for Send and the reader

	out         []byte      // whole messages, not yet written
	flight      []*outgoing // oldest first
	flightBytes int64
	nextID      uint64
	answered    time.Duration // when the oldest in flight last got further

	answers      []*answer // in the order in which they must go
	waiting      int       // transfers that await the Receiver
	waitingBytes int64
	receiving    bool // a transfer has started and not ended
	paused       bool // the reader waits for us, so the peer's silence means nothing

	ending    bool // no new transfers
	mute      bool // no more acknowledgements, as they would be taken for another's
	termSent  bool // or it is among the answers
	termHeard bool
	termAt    time.Duration
	stopped   bool // the reader is to stop, or has
	inputOver bool // it has
	aborted   bool // the writer is not to wait for anything
	farewell  Reason
	err       error // the first thing that went wrong
}

func start(ctx context.Context, raw net.Conn, terms Terms, c link.Config, r link.Receiver) *session {
	s := &session{
		Terms: terms, raw: raw, address: raw.RemoteAddr().String(), config: c, receiver: r, epoch: time.Now(),
		arrived: make(chan *incoming, backlogTransfers+1), wakeWrite: make(chan struct{}, 1), ended: make(chan struct{}),
	}
	s.room.L = &s.mu
	s.SegmentMRU = min(cmp.Or(s.SegmentMRU, segmentSize), segmentSize)
	ctx, s.release = context.WithCancel(ctx)

	var wire, delivery sync.WaitGroup
	wire.Go(s.read)
	wire.Go(s.write)
	delivery.Go(func() { s.deliver(ctx) })
	go s.watch()
	go func() {
		wire.Wait()
		s.failFlight()
		hangUp(raw, s.Conn)
		delivery.Wait()
		s.callbacks.Wait()
		s.release()
		close(s.ended)
	}()
	return s
}

func (s *session) Peer() eid.EID          { return s.Terms.Peer }
func (s *session) MaxSize() int64         { return s.TransferMRU }
func (s *session) Ended() <-chan struct{} { return s.ended }

// Close returns what broke the session, if anything did.
func (s *session) Close(ctx context.Context) error {
	s.locked(s.end)
	select {
	case <-s.ended:
	case <-ctx.Done():
		s.locked(func() {
			if s.drained() {
				s.abort(nil)
			} else {
				s.abort(fmt.Errorf("the TCPCL session was closed with transfers in flight: %w", context.Cause(ctx)))
			}
		})
		s.release()
		<-s.ended
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

func (s *session) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

func (s *session) now() time.Duration { return time.Since(s.epoch) }

// The methods from here to watch need s.mu.

func (s *session) wake() {
	select {
	case s.wakeWrite <- struct{}{}:
	default:
	}
}

func (s *session) drained() bool {
	return len(s.flight) == 0 && len(s.answers) == 0 && s.waiting == 0 && !s.receiving
}

// end lets the transfers that have started finish.
func (s *session) end() {
	s.ending = true
	s.room.Broadcast()
	s.wake()
}

// stop reads no more, and still answers what has arrived.
func (s *session) stop(why Reason, err error) {
	if !s.stopped {
		s.stopped, s.farewell, s.err = true, why, cmp.Or(s.err, err)
		_ = s.raw.SetReadDeadline(s.epoch)
	}
	s.end()
}

// abort writes only what is ready, and that only briefly.
func (s *session) abort(err error) {
	if !s.aborted {
		s.aborted = true
		_ = s.raw.SetWriteDeadline(time.Now().Add(linger))
	}
	s.stop(Unspecified, err)
}

// watch sends keep-alives and cuts off a peer that makes no progress.
func (s *session) watch() {
	tick := time.NewTicker(min(max(s.config.Idle/4, time.Millisecond), linger/2))
	defer tick.Stop()
	var orphaned time.Duration // since when nobody can hear an answer
	for {
		select {
		case <-s.ended:
			return
		case <-tick.C:
		}
		s.mu.Lock()
		now := s.now()
		if s.Keepalive > 0 && len(s.out) == 0 && now-time.Duration(s.said.Load()) >= s.Keepalive {
			s.out = s.Codec.Append(s.out, Message{Kind: Keepalive})
			s.wake()
		}
		switch {
		case s.stopped:
			// Without acknowledgements the peer has no copy, so the Receiver keeps its time.
			if orphaned = cmp.Or(orphaned, now); s.Acks && now-orphaned > s.config.Idle {
				s.abort(nil)
				s.release()
			}
		case s.termAt > 0 && s.drained() && now-s.termAt > linger:
			s.stop(Unspecified, nil)
		case !s.paused:
			if err := s.overdue(now); err != nil {
				s.stop(IdleTimeout, err)
			}
		}
		s.mu.Unlock()
	}
}

func (s *session) overdue(now time.Duration) error {
	idle := s.config.Idle
	silence := now - time.Duration(s.heard.Load())
	switch {
	case s.receiving && now-time.Duration(s.advanced.Load()) > idle:
		return stalled("sent no more of its transfer", idle)
	case s.Acks && len(s.flight) > 0 && s.flight[0].due() && now-s.answered > idle:
		return stalled("acknowledged nothing", idle)
	case s.Keepalive > 0 && silence > 2*s.Keepalive:
		return stalled("sent no keep-alive", 2*s.Keepalive)
	case s.Keepalive == 0 && s.drained() && min(silence, now-time.Duration(s.said.Load())) > idle:
		return stalled("sent nothing", idle)
	}
	return nil
}
