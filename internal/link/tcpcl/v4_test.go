package tcpcl_test

import (
	"errors"
	"io"
	"math"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/internal/link"
)

func TestV4Negotiation(t *testing.T) {
	t.Parallel()
	far := serve(t, v4, link.Config{MaxBundle: 5 << 20})
	p := far.call(t)
	p.hearNothing()
	p.say("64746e21 04 ff") // an offer of TLS, and reserved flags
	p.hear(contact4)
	p.hearNothing()
	p.say(init4(0, 1, math.MaxUint64, "", "fe 7fff 0001 aa"))
	p.hear(init4(30, 1<<20, 5<<20, "ipn:2.0", ""))
	if s := next(t, far.sessions); !s.Peer().IsZero() || s.MaxSize() != math.MaxInt64 {
		t.Errorf("peer %s takes %d", s.Peer(), s.MaxSize())
	}

	p, result := dialPeer(t, v4, link.Config{MaxBundle: 500})
	p.hear(contact4)
	p.say(contact4)
	p.hear(init4(30, 500, 500, "ipn:1.0", ""))
	p.say(init4(0, 100, 100, "dtn://far/", ""))
	wantOutcome(t, result, nil)
}

func TestV4BadHandshakes(t *testing.T) {
	t.Parallel()
	far := serve(t, v4, link.Config{})
	for name, c := range map[string]struct{ say, hear string }{
		"magic":          {"47455420 2f20", ""},
		"version":        {"64746e21 05 00", contact4 + "05 00 02"},
		"critical item":  {contact4 + init4(0, 9, 9, "", "01 7fff 0000"), contact4 + "05 00 04"},
		"cut item":       {contact4 + init4(0, 9, 9, "", "00 7fff 0002 aa"), contact4 + "05 00 04"},
		"node ID":        {contact4 + init4(0, 9, 9, "no uri", ""), contact4 + "05 00 04"},
		"early segment":  {contact4 + segment4(whole, 0, "a"), contact4 + "06 03 01" + "05 00 04"},
		"unknown type":   {contact4 + "99", contact4 + "06 01 99"},
		"early ending":   {contact4 + "05 00 03", contact4 + "05 01 03"},
		"4 GiB of items": {contact4 + "07" + strings.Repeat("00", 20) + "ffffffff", contact4},
	} {
		t.Run(name, func(t *testing.T) {
			p := far.call(t)
			p.say(c.say)
			p.hear(c.hear)
			p.hearLast()
		})
	}
	if len(far.sessions) > 0 {
		t.Error("a session was opened")
	}
}

func TestV4SendsWithinThePeersLimits(t *testing.T) {
	t.Parallel()
	p, s := serve(t, v4, link.Config{}).open4(t, 0)
	wantOutcome(t, send(s, string(noise(1001))), link.ErrRefused)
	data := string(noise(250))
	first, second := send(s, data), send(s, "b")
	p.hear(segment4(start, 0, data[:100], total4(250)), segment4(middle, 0, data[100:200]), segment4(end, 0, data[200:]), segment4(whole, 1, "b"))
	p.say(ack4(start, 0, 100), ack4(middle, 0, 200), ack4(whole, 1, 1))
	if wantOutcome(t, second, nil); len(first) > 0 {
		t.Fatal("a bundle counts as sent before its last acknowledgement")
	}
	p.say(ack4(end, 0, 250))
	wantOutcome(t, first, nil)
}

func TestV4AcknowledgesOnlyAfterTheReceiver(t *testing.T) {
	t.Parallel()
	far := serve(t, v4, link.Config{})
	p, _ := far.open4(t, 0)
	p.say(segment4(start|0x80, 7, "ab", "00 7fff 0001 aa"), segment4(end, 7, "c"), segment4(whole, 8, "d"), segment4(whole, 9, "e"))
	p.hear(ack4(start|0x80, 7, 2))
	first := far.want(t, "abc", false)
	far.want(t, "d", false).done(link.ErrRefused)
	far.want(t, "e", false).done(errors.New("the disk is full"))
	p.hearNothing()
	first.done(nil)
	p.hear(ack4(end, 7, 3), refuse4(4, 8), refuse4(3, 9))
}

func TestV4RefusesAndGoesOn(t *testing.T) {
	t.Parallel()
	const limit = 2 << 20
	far, mebibyte := serve(t, v4, link.Config{MaxBundle: limit}), string(noise(1<<20))
	for name, c := range map[string]struct{ say, hear string }{
		"announced too large": {segment4(start, 1, "a", total4(limit+1)) + segment4(middle, 1, "b"), refuse4(2, 1) + refuse4(2, 1)},
		"grown too large": {
			segment4(start, 1, mebibyte) + segment4(middle, 1, mebibyte) + segment4(end, 1, "a"),
			ack4(start, 1, 1<<20) + ack4(middle, 1, limit) + refuse4(2, 1),
		},
		"segment too large": {segment4(whole, 1, mebibyte+"a"), refuse4(4, 1)},
		"under its total":   {segment4(whole, 1, "a", total4(2)), refuse4(4, 1)},
		"over its total":    {segment4(start, 1, "abc", total4(2)), refuse4(4, 1)},
		"two totals":        {segment4(whole, 1, "a", total4(1), total4(1)), refuse4(5, 1)},
		"critical item":     {segment4(whole, 1, "a", "01 7fff 0000"), refuse4(5, 1)},
		"second SESS_INIT":  {init4(0, 9, 9, "", ""), "06 03 07"},
		"stray ack":         {ack4(whole, 5, 1), "06 03 02"},
		"stray refusal":     {refuse4(0, 5), "06 03 03"},
	} {
		t.Run(name, func(t *testing.T) {
			p, _ := far.open4(t, 0)
			p.say(c.say, segment4(whole, 2, "next"))
			far.want(t, "next", false).done(nil)
			p.hear(c.hear, ack4(whole, 2, 4))
		})
	}
}

func TestV4ViolationsEndTheSession(t *testing.T) {
	t.Parallel()
	far := serve(t, v4, link.Config{})
	for text, c := range map[string]struct{ say, hear string }{
		"unknown message type 0x08": {"08", "06 01 08"},
		"out of sequence":           {segment4(end, 1, "a"), "06 03 01"},
		"acknowledges 2 bytes":      {ack4(whole, 0, 2), ""},
		"rejected our message":      {"06 02 01", ""},
	} {
		p, s := far.open4(t, 0)
		outcome := send(s, "a")
		p.hear(segment4(whole, 0, "a"))
		p.say(c.say)
		p.hearLast(c.hear, "05 00 00")
		wantBroken(t, s, outcome, text)
	}
}

func TestV4TakesRefusals(t *testing.T) {
	t.Parallel()
	p, s := serve(t, v4, link.Config{}).open4(t, 0)
	for reason, want := range []error{link.ErrRefused, nil, link.ErrRefused, link.ErrRefused, link.ErrRefused, link.ErrRefused} {
		outcome := send(s, "a")
		p.hear(segment4(whole, reason, "a"))
		p.say(refuse4(reason, reason), refuse4(reason, reason))
		wantOutcome(t, outcome, want)
	}
	outcome := send(s, "a")
	p.hear(segment4(whole, 6, "a"))
	p.say(refuse4(6, 6))
	p.hearLast("05 00 00")
	wantBroken(t, s, outcome, "has ended")
}

// A paused is a bundle that waits in the middle.
type paused struct{ resume chan struct{} }

func (paused) Size() int64 { return 300 }

func (b paused) WriteTo(w io.Writer) (int64, error) {
	_, _ = w.Write(make([]byte, 150))
	<-b.resume
	_, err := w.Write(make([]byte, 150))
	return 300, err
}

func TestV4SendsNoMoreOfARefusedTransfer(t *testing.T) {
	t.Parallel()
	p, s := serve(t, v4, link.Config{}).open4(t, 0)
	b, outcome := paused{make(chan struct{})}, make(chan error, 1)
	go func() {
		s.Send(t.Context(), b, func(err error) { outcome <- err })
		send(s, "next")
	}()
	p.hear(segment4(start, 0, string(make([]byte, 100)), total4(300)))
	p.say(refuse4(2, 0))
	wantOutcome(t, outcome, link.ErrRefused)
	close(b.resume)
	p.hear(segment4(whole, 1, "next"))
}

func TestV4PeerEndsTheSession(t *testing.T) {
	t.Parallel()
	far := serve(t, v4, link.Config{})
	p, s := far.open4(t, 0)
	ours := send(s, "ours")
	p.hear(segment4(whole, 0, "ours"))
	p.say(segment4(start, 0, "a"), "05 00 01")
	p.hear(ack4(start, 0, 1), "05 01 01")
	wantError(t, next(t, send(s, "late")), "has ended")
	p.say(segment4(end, 0, "b"), segment4(whole, 1, "late"))
	far.want(t, "ab", false).done(nil)
	p.hear(ack4(end, 0, 2), refuse4(6, 1))
	p.say(ack4(whole, 0, 4))
	p.hearLast()
	wantOutcome(t, ours, nil)
	if err := s.Close(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestV4WeEndTheSession(t *testing.T) {
	t.Parallel()
	far := serve(t, v4, link.Config{})
	for _, reply := range []string{"05 01 00", ""} {
		p, s := far.open4(t, 0)
		outcome, closed := send(s, "a"), make(chan error, 1)
		go func() { closed <- s.Close(t.Context()) }()
		p.hear(segment4(whole, 0, "a"))
		p.hearNothing()
		p.say(ack4(whole, 0, 1))
		p.hear("05 00 00")
		p.say(reply)
		p.hearLast()
		wantOutcome(t, outcome, nil)
		wantOutcome(t, closed, nil)
	}
}

func TestV4Keepalive(t *testing.T) {
	t.Parallel()
	p, s := serve(t, v4, link.Config{}).open4(t, 1)
	p.hear("04")
	p.hearLast("05 00 01")
	wantError(t, s.Close(t.Context()), "no keep-alive")
}

func TestV4IdleSessionIsCutOff(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, v4, link.Config{Idle: short}).open4(t, 0)
	p.hearLast("05 00 01")
}

func TestV4BrokenTransferIsPartial(t *testing.T) {
	t.Parallel()
	for text, rest := range map[string]string{
		"hung up":        segment4(middle, 0, "c"),
		"ends too early": "01 01 0000000000000000 0000000000000009 63",
		"sent no more":   segment4(middle, 0, "c"),
	} {
		c, stalls := link.Config{}, text == "sent no more"
		if stalls {
			c.Idle = short
		}
		far := serve(t, v4, c)
		p, s := far.open4(t, 0)
		if p.say(segment4(start, 0, "ab"), rest); !stalls {
			_ = p.CloseWrite()
		}
		far.want(t, "abc", true).done(nil)
		if heard := string(must(io.ReadAll(p))); strings.Contains(heard, string(unhex("02 01 0000000000000000"))) {
			t.Errorf("the end was acknowledged: %x", heard)
		}
		wantError(t, s.Close(t.Context()), text)
	}
}
