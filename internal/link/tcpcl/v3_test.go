package tcpcl_test

import (
	"errors"
	"io"
	"testing"

	"github.com/bundleseal/bpsec/internal/link"
)

// The flags of a contact header.
const acks, refusals, lengths = 0x01, 0x04, 0x08

func TestV3Negotiation(t *testing.T) {
	t.Parallel()
	far := serve(t, v3, link.Config{})
	p := far.call(t)
	p.hear(contact3(acks|refusals|lengths, 30, "ipn:2.0"))
	p.say(contact3(0xf0|acks, 0, "dtn://near"))
	if s := next(t, far.sessions); s.Peer().String() != "dtn://near" || s.MaxSize() != 0 {
		t.Errorf("peer %s takes %d", s.Peer(), s.MaxSize())
	}
	for say, hear := range map[string]string{
		"47455420 2f20":                  "",
		"64746e21 02":                    "52 01",
		"64746e21 03 01 0000 8fffffff7f": "",
		contact3(acks, 0, "no uri"):      "52 02",
	} {
		p := far.call(t)
		p.skip(16)
		p.say(say)
		p.hearLast(hear)
	}
}

func TestV3AcknowledgesOnlyAfterTheReceiver(t *testing.T) {
	t.Parallel()
	far := serve(t, v3, link.Config{MaxBundle: 5})
	p, _ := far.open3(t, acks|refusals, 0)
	p.say("60 03", "12 02 6162", "40", "11 01 63", "13 01 64", "13 01 65", "60 06", "12 01 66", "10 01 67", "13 01 68")
	p.hear("20 02")
	first := far.want(t, "abc", false)
	far.want(t, "d", false).done(link.ErrRefused)
	far.want(t, "e", false).done(errors.New("the disk is full"))
	far.want(t, "h", false).done(nil)
	p.hearNothing()
	first.done(nil)
	p.hear("20 03", "30", "33", "32", "32", "20 01")
}

func TestV3LengthOnlyOnRequest(t *testing.T) {
	t.Parallel()
	far, data := serve(t, v3, link.Config{}), string(noise(64<<10+1))
	for flags, announcement := range map[int]string{acks: "", acks | lengths: "60 848001"} {
		p, s := far.open3(t, flags, 0)
		outcome := send(s, data)
		p.hear(announcement, "12 848000")
		p.skip(64 << 10)
		p.hear("11 01")
		p.skip(1)
		p.say("20 848000")
		if p.hearNothing(); len(outcome) > 0 {
			t.Fatal("a bundle counts as sent before its last acknowledgement")
		}
		p.say("20 848001")
		wantOutcome(t, outcome, nil)
	}
}

func TestV3WithoutAcknowledgements(t *testing.T) {
	t.Parallel()
	far := serve(t, v3, link.Config{})
	p, s := far.open3(t, 0, 0)
	wantOutcome(t, send(s, "a"), nil)
	p.say("12 01 62", "11 01 63", "13 01 64", "50")
	far.want(t, "bc", false).done(link.ErrRefused)
	far.want(t, "d", false).done(nil)
	p.hearLast("13 01 61", "50")
}

func TestV3WithoutRefusalShutsDown(t *testing.T) {
	t.Parallel()
	far := serve(t, v3, link.Config{})
	p, _ := far.open3(t, acks, 0)
	p.say("13 01 61", "13 01 62", "13 01 63")
	a, b, c := far.want(t, "a", false), far.want(t, "b", false), far.want(t, "c", false)
	a.done(link.ErrRefused) // which must not hold up those behind it
	c.done(nil)             // whose acknowledgement would be taken for that of b
	b.done(io.ErrShortWrite)
	p.hearLast("20 01", "52 02")
}

func TestV3RefusalInMidwayEndsTheSession(t *testing.T) {
	t.Parallel()
	p, s := serve(t, v3, link.Config{}).open3(t, acks|refusals, 0)
	first, second := send(s, string(noise(64<<10+1))), send(s, "b")
	p.skip(4 + 64<<10 + 3 + 3)
	p.say("32", "31")
	wantOutcome(t, first, link.ErrRefused)
	wantBroken(t, s, second, "ambiguous")
}

func TestV3Shutdown(t *testing.T) {
	t.Parallel()
	far := serve(t, v3, link.Config{})
	p, s := far.open3(t, acks, 0)
	p.say("13 01 61", "53 02 8100")
	a := far.want(t, "a", false)
	p.hearNothing()
	a.done(nil)
	p.hearLast("20 01", "52 02")
	wantError(t, s.Close(t.Context()), "busy")

	p, s = far.open3(t, acks, 0)
	go func() { _ = s.Close(t.Context()) }()
	p.hearLast("50")
}

func TestV3Keepalive(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, v3, link.Config{}).open3(t, acks, 1)
	p.hear("40")
	p.hearLast("52 00")
}

func TestV3BrokenTransferIsPartial(t *testing.T) {
	t.Parallel()
	far := serve(t, v3, link.Config{})
	for rest, text := range map[string]string{
		"":                          "hung up",
		"50":                        "hung up",
		"11 81":                     "ends too early",
		"13 01 63":                  "out of sequence",
		"70":                        "unknown message type",
		"10 ffffffffffffffffff7f":   "more than 64 bits",
		"10 8080808080808080808001": "more than 64 bits",
	} {
		p, s := far.open3(t, acks, 0)
		p.say("12 02 6162", rest)
		_ = p.CloseWrite()
		far.want(t, "ab", true).done(nil)
		must(io.ReadAll(p))
		wantError(t, s.Close(t.Context()), text)
	}
}
