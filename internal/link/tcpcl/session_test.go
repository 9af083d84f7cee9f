package tcpcl_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
)

func TestBundlesPassBothWays(t *testing.T) {
	eachVersion(t, func(t *testing.T, layer link.Layer) {
		far, near := serve(t, layer, link.Config{PeerNode: node1}), newInbox()
		active := must(dial(t, layer, far.address, link.Config{PeerNode: node2}, near.receive))
		passive := next(t, far.sessions)
		for _, size := range []int{0, 1, 64<<10 - 1, 64 << 10, 64<<10 + 1, 128 << 10, 5 << 20} {
			data := string(noise(size))
			there, back := send(active, data), send(passive, data)
			a, b := far.want(t, data, false), near.want(t, data, false)
			if a.From != node1 || b.From != node2 || b.Address != far.address {
				t.Errorf("from %s, and from %s at %s", a.From, b.From, b.Address)
			}
			a.done(nil)
			b.done(nil)
			wantOutcome(t, there, nil)
			wantOutcome(t, back, nil)
		}
		if err := errors.Join(active.Close(t.Context()), passive.Close(t.Context())); err != nil {
			t.Error(err)
		}
		wantBroken(t, active, send(active, "late"), "has ended")
	})
}

func TestEachAnswerFindsItsBundle(t *testing.T) {
	eachVersion(t, func(t *testing.T, layer link.Layer) {
		const rounds, batch = 6, 500 // more than one window
		far := serve(t, layer, link.Config{})
		s := must(dial(t, layer, far.address, link.Config{}, nil))
		outcomes := make(chan (<-chan error), rounds*batch)
		go func() {
			for i := range rounds * batch {
				outcomes <- send(s, strconv.Itoa(i))
			}
		}()
		for round := range rounds {
			var held [batch]arrival
			for i := range held {
				held[i] = far.want(t, strconv.Itoa(round*batch+i), false)
			}
			for i := batch - 1; i >= 0; i-- {
				held[i].done([]error{nil, link.ErrRefused, io.ErrShortWrite}[i%3])
			}
			for i := range held {
				wantOutcome(t, next(t, outcomes), []error{nil, link.ErrRefused, link.ErrRefused}[i%3])
			}
		}
	})
}

func TestBundleOverTheLimitIsRefused(t *testing.T) {
	eachVersion(t, func(t *testing.T, layer link.Layer) {
		far := serve(t, layer, link.Config{MaxBundle: 10})
		s := must(dial(t, layer, far.address, link.Config{}, nil))
		wantOutcome(t, send(s, "eleven long"), link.ErrRefused)
		fits := send(s, "ten bytes.")
		far.want(t, "ten bytes.", false).done(nil)
		wantOutcome(t, fits, nil)
	})
}

func TestStoppingListenerFinishesWhatIsInFlight(t *testing.T) {
	eachVersion(t, func(t *testing.T, layer link.Layer) {
		far := serve(t, layer, link.Config{})
		s := must(dial(t, layer, far.address, link.Config{}, nil))
		outcome := send(s, "a")
		a := far.want(t, "a", false)
		far.stop()
		a.done(nil)
		wantOutcome(t, outcome, nil)
		next(t, far.served)
		if err := s.Close(t.Context()); err != nil {
			t.Error(err)
		}
	})
}

func TestCloseGivesUpWithItsContext(t *testing.T) {
	eachVersion(t, func(t *testing.T, layer link.Layer) {
		far := serve(t, layer, link.Config{})
		s := must(dial(t, layer, far.address, link.Config{}, nil))
		outcome := send(s, "a")
		far.want(t, "a", false) // and never decided
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		wantError(t, next(t, far.sessions).Close(ctx), "in flight")
		if next(t, outcome) == nil {
			t.Error("the bundle counts as delivered")
		}
	})
}

// A faulty is a bundle that goes wrong while it is written.
type faulty struct {
	written, size int
	err           error
}

func (f faulty) Size() int64 { return int64(f.size) }

func (f faulty) WriteTo(w io.Writer) (int64, error) {
	n, err := w.Write(noise(f.written))
	return int64(n), errors.Join(err, f.err)
}

func TestFaultyBundleNeverArrivesWhole(t *testing.T) {
	eachVersion(t, func(t *testing.T, layer link.Layer) {
		far := serve(t, layer, link.Config{})
		for text, b := range map[string]faulty{
			"short of its size": {written: 100_000, size: 100_001},
			"longer than":       {written: 100_001, size: 100_000},
			"bad sector":        {written: 100_000, size: 100_000, err: errors.New("bad sector")},
		} {
			s := must(dial(t, layer, far.address, link.Config{}, nil))
			outcome := make(chan error, 1)
			s.Send(t.Context(), b, func(err error) { outcome <- err })
			if b.written <= b.size {
				far.want(t, string(noise(b.written)[:64<<10]), true).done(nil)
			}
			wantBroken(t, s, outcome, text)
		}
	})
}

func TestOnlyThePeerNodeGetsASession(t *testing.T) {
	eachVersion(t, func(t *testing.T, layer link.Layer) {
		far := serve(t, layer, link.Config{})
		_, err := dial(t, layer, far.address, link.Config{PeerNode: node1}, nil)
		wantError(t, err, "only for ipn:1.0")

		picky := serve(t, layer, link.Config{PeerNode: node2})
		// In version 3 the headers cross, so the dialler learns of it only afterwards.
		if s, err := dial(t, layer, picky.address, link.Config{}, nil); err == nil {
			wantBroken(t, s, send(s, "a"), "has ended")
		}
		if len(picky.sessions)+len(picky.inbox) > 0 {
			t.Error("the wrong node got in")
		}
	})
}

func TestVersionsDoNotMix(t *testing.T) {
	t.Parallel()
	for _, pair := range [][2]link.Layer{{v3, v4}, {v4, v3}} {
		_, err := dial(t, pair[0], serve(t, pair[1], link.Config{}).address, link.Config{}, nil)
		if wantError(t, err, "check the link's scheme"); !errors.Is(err, fault.ErrConfig) {
			t.Errorf("%v is of the wrong kind", err)
		}
	}
}

func TestSilentHandshakeIsCutOff(t *testing.T) {
	eachVersion(t, func(t *testing.T, layer link.Layer) {
		must(io.ReadAll(serve(t, layer, link.Config{Idle: short}).call(t)))
		_, result := dialPeer(t, layer, link.Config{Idle: short})
		wantError(t, next(t, result), "timeout")
	})
}

type lineCounter struct{ atomic.Int64 }

func (c *lineCounter) Write(p []byte) (int, error) {
	c.Add(int64(bytes.Count(p, []byte("\n"))))
	return len(p), nil
}

func TestRefusalsDoNotFloodTheLog(t *testing.T) {
	t.Parallel()
	const n = 1000
	var lines lineCounter
	p, _ := serve(t, v4, link.Config{MaxBundle: 1, Log: slog.New(slog.NewTextHandler(&lines, nil))}).open4(t, 0)
	p.say(strings.Repeat(segment4(whole, 0, "ab"), n))
	p.hear(strings.Repeat(refuse4(2, 0), n))
	if got := lines.Load(); got == 0 || got > n/10 {
		t.Errorf("%d lines for %d refusals", got, n)
	}
}
