package bsp_test

import (
	"bytes"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
)

// TestMultiHopStack is the example of RFC 6257, section 3.2.
func TestMultiHopStack(t *testing.T) {
	ok, b := expect(t, nil), withExtension(plain())
	ok(node(a).Encrypt(b, nil))
	ok(node(a).Sign(b, nil))
	ok(node(a).Authenticate(b, nil))
	wantLayout(t, b, "BAB PIB PCB 200 payload BAB")

	b = resend(b)
	if !ok(node(g1).Accept(b, nil)).Encrypted {
		t.Error("the waypoint's report does not say that the payload is encrypted")
	}
	wantLayout(t, b, "PIB PCB 200 payload")
	ok(node(g1).Sign(b, nil))

	b = relay(b)
	before := encode(b)
	if r := ok(node(z).Verify(b, nil)); len(r.Operations) != 3 || !bytes.Equal(encode(b), before) {
		t.Errorf("verifying changed the bundle, or met other than three operations: %+v", r.Operations)
	}
	ok(node(z).Accept(b, nil))
	wantLayout(t, b, "200 payload")
	wantMessage(t, b)
}

// TestTunnel is the tunnel mode of section 3.3, around end-to-end security.
func TestTunnel(t *testing.T) {
	ok, b := expect(t, nil), withExtension(plain())
	ok(node(a).Encrypt(b, nil))
	ok(node(a).Sign(b, nil))

	b = relay(b)
	ok(node(g1).Accept(b, nil))
	ok(node(g1).Sign(b, to(g2)))
	opts := to(g2)
	opts.Targets = []bpsec.Target{bpsec.Payload, "type:200"}
	ok(node(g1).Encrypt(b, opts))
	wantLayout(t, b, "PCB PCB PCB PCB ESB payload")

	b = relay(b)
	ok(node("dtn://between").Accept(b, anyone))
	wantLayout(t, b, "PCB PCB PCB PCB ESB payload")

	b = relay(b)
	ok(node(g2).Accept(b, nil))
	wantLayout(t, b, "PIB PCB 200 payload")

	b = relay(b)
	ok(node(z).Accept(b, nil))
	wantLayout(t, b, "200 payload")
	wantMessage(t, b)
	if k := &b.Blocks()[0]; string(data(k)) != "private note" || k.Refs()[0].String() != "dtn://elsewhere/x" {
		t.Errorf("the extension block came back as %q with %v", data(k), k.Refs())
	}
}

func TestChangesAreRefused(t *testing.T) {
	signed, sealed, authenticated := plain(), plain(), withExtension(plain())
	expect(t, nil)(node(a).Sign(signed, nil))
	expect(t, nil)(node(a).Sign(sealed, nil))
	expect(t, nil)(node(a).Encrypt(sealed, nil))
	expect(t, nil)(node(a).Authenticate(authenticated, nil))
	for _, original := range []*bundle.Bundle{signed, sealed, authenticated} {
		changes := []func(*bundle.Bundle){func(b *bundle.Bundle) {
			p := b.Primary()
			p.Lifetime++
			if err := b.SetPrimary(p); err != nil {
				t.Fatal(err)
			}
		}}
		for i := range original.Blocks() {
			changes = append(changes, func(b *bundle.Bundle) { flip(&b.Blocks()[i], -1) })
		}
		for _, change := range changes {
			b := resend(original)
			change(b)
			before := encode(b)
			expect(t, bpsec.ErrFailed)(node(z).Accept(b, anyone))
			if !bytes.Equal(encode(b), before) {
				t.Error("a refused bundle was changed")
			}
		}
	}
	flip(signed.Payload(), 0)
	expect(t, bpsec.ErrFailed)(node(g1).Accept(signed, anyone)) // also on the way
}

func TestPCBProvesNoSender(t *testing.T) {
	b := plain()
	expect(t, nil)(node(a).Encrypt(b, nil))
	expect(t, bpsec.ErrMissing)(node(z).Accept(b, nil))
	expect(t, bpsec.ErrNoKey)(nodeWith(z).Accept(b, anyone))
	expect(t, nil)(node(z).Accept(b, anyone))
	wantMessage(t, b)
}

func TestBadPaddingLooksLikeBadTag(t *testing.T) {
	b := plain()
	expect(t, nil)(node(a).Encrypt(b, nil))
	padding, tag := resend(b), resend(b)
	flip(&padding.Blocks()[0], 250) // within the RSA block
	flip(&tag.Blocks()[0], -1)
	x := expect(t, bpsec.ErrFailed)(node(z).Accept(padding, anyone)).Operations[0]
	y := expect(t, bpsec.ErrFailed)(node(z).Accept(tag, anyone)).Operations[0]
	if x.Err.Error() != y.Err.Error() || x.Outcome != y.Outcome || x.KeyID != y.KeyID {
		t.Errorf("%+v differs from %+v", x, y)
	}
}

func TestOverlapIsRefused(t *testing.T) {
	conflict, b := expect(t, bpsec.ErrConflict), plain()
	expect(t, nil)(node(a).Sign(b, to(g2)))
	conflict(node(g1).Sign(b, nil))
	conflict(node(g1).Encrypt(b, to(z)))
	conflict(node(g2).Sign(b, to("dtn://beyond")))
	expect(t, nil)(node(g1).Sign(b, to(g2)))
	expect(t, nil)(node(g1).Sign(b, to("dtn://between")))
	conflict(node(g1).Sign(b, to(g2)))
}

func TestOnlyTheTopOfTheStackIsRemoved(t *testing.T) {
	b := plain()
	expect(t, nil)(node(a).Sign(b, to(g1)))
	expect(t, nil)(node(a).Sign(b, to(g2)))
	if r := expect(t, nil)(node(g1).Accept(b, nil)); len(r.Findings) != 1 || r.Findings[0].Code != "overlapping-paths" {
		t.Errorf("findings: %v", r.Findings)
	}
	wantLayout(t, b, "PIB PIB payload")
	expect(t, nil)(node(g2).Accept(b, nil))
	wantLayout(t, b, "PIB payload")
}

func TestSeveralKeys(t *testing.T) {
	for name, c := range map[string]struct {
		add    func(*bpsec.Node, *bundle.Bundle, *bpsec.AddOptions) (bpsec.Report, error)
		keys   []*keys.Key
		layout string
	}{
		"BAB": {(*bpsec.Node).Authenticate, []*keys.Key{macKey("old", a, secret), macKey("new", a, message[:20])}, "BAB BAB payload BAB BAB"},
		"PIB": {(*bpsec.Node).Sign, []*keys.Key{rsaKey("old", a, 0), rsaKey("new", a, 1)}, "PIB PIB payload"},
	} {
		t.Run(name, func(t *testing.T) {
			b := plain()
			expect(t, nil)(c.add(nodeWith(a, c.keys...), b, &bpsec.AddOptions{KeyID: "old", ExtraKeyIDs: []string{"new"}}))
			wantLayout(t, b, c.layout)
			for _, held := range [][]*keys.Key{c.keys, c.keys[:1], c.keys[1:]} {
				got := resend(b)
				expect(t, nil)(nodeWith(z, held...).Accept(got, nil))
				wantLayout(t, got, "payload")
			}
			flip(b.Payload(), 0)
			expect(t, bpsec.ErrFailed)(nodeWith(z, c.keys...).Accept(b, anyone))
		})
	}
}

func TestPCBsForSeveralRecipients(t *testing.T) {
	b := plain()
	expect(t, nil)(node(a).Encrypt(b, to(g2)))
	other := bundle.NewBlock(4, b.FreeNumber(), bundle.Replicate, b.Blocks()[0].Data())
	b.Splice(0, 0, other.WithRefs([]eid.EID{eid.MustParse(g1)}))
	if expect(t, nil)(node(g2).Accept(b, anyone)).Encrypted {
		t.Error("the report says that the payload is still encrypted")
	}
	wantLayout(t, b, "payload")
	wantMessage(t, b)
}

func TestBABIsOutermost(t *testing.T) {
	conflict, b := expect(t, bpsec.ErrConflict), plain()
	expect(t, nil)(node(g1).Authenticate(b, nil))
	conflict(node(g1).Sign(b, nil))
	conflict(node(g1).Encrypt(b, nil))
	conflict(node(g1).Authenticate(b, nil))
	conflict(node(g2).Authenticate(b, nil))
	if r := expect(t, nil)(node(g2).Verify(resend(b), nil)); r.Operations[0].Source.String() != g1 {
		t.Errorf("the source is %v", r.Operations[0].Source)
	}
	b.Splice(2, 3)
	expect(t, bpsec.ErrFailed)(node(g2).Accept(b, anyone))
}

func TestBABForAnotherNode(t *testing.T) {
	for _, c := range [][2]string{{g1, z}, {z, g1}, {g1, g2}} {
		b := plain()
		expect(t, nil)(node(a).Authenticate(b, to(c[0])))
		if _, err := node(c[1]).Accept(b, nil); err == nil {
			t.Errorf("a BAB for %s authenticated the bundle at %s", c[0], c[1])
		}
		expect(t, nil)(node(c[0]).Accept(b, nil))
	}
}

func TestForbiddenTargets(t *testing.T) {
	b := withExtension(plain())
	expect(t, nil)(node(a).Sign(b, nil))
	on := func(target bpsec.Target) *bpsec.AddOptions { return &bpsec.AddOptions{Targets: []bpsec.Target{target}} }
	expect(t, bpsec.ErrConflict)(node(a).Encrypt(b, on(bpsec.Primary)))
	expect(t, bpsec.ErrConflict)(node(a).Encrypt(b, on("type:3")))
	expect(t, bpsec.ErrConflict)(node(a).Sign(b, on("type:200")))
}

func TestNestedESBs(t *testing.T) {
	b := withExtension(plain())
	expect(t, nil)(node(a).Encrypt(b, &bpsec.AddOptions{Targets: []bpsec.Target{"type:200"}}))
	expect(t, nil)(node(g1).Encrypt(b, &bpsec.AddOptions{Targets: []bpsec.Target{"type:9"}, Destination: eid.MustParse(g2)}))
	b = relay(b)
	whole := resend(b)
	expect(t, nil)(node(g2).Accept(b, anyone))
	wantLayout(t, b, "ESB payload")
	for _, b := range []*bundle.Bundle{b, whole} {
		expect(t, nil)(node(z).Accept(b, anyone))
		wantLayout(t, b, "200 payload")
	}
}

func TestLimits(t *testing.T) {
	b := plain()
	for range 4 {
		expect(t, nil)(node(a).Encrypt(b, nil))
	}
	for limits, want := range map[bpsec.Limits]error{{Nesting: 2}: bpsec.ErrLimit, {Targets: 3}: bpsec.ErrLimit, {Nesting: 3}: nil} {
		n := must(bpsec.New(bpsec.Config{Protocol: bpsec.BSP, Keys: keys.NewSet(allKeys()...), Limits: limits}))
		expect(t, want)(n.Verify(b, anyone))
	}
}

func TestPayloadStreams(t *testing.T) {
	ok, b := expect(t, nil), plain()
	b.Payload().SetData(bundle.Range(bytes.NewReader(message), 0, int64(len(message))))
	ok(node(a).Sign(b, nil))
	ok(node(a).Encrypt(b, nil))
	ok(node(a).Authenticate(b, nil))
	ok(node(z).Accept(b, nil))
	if b.Payload().Data().InMemory() {
		t.Error("the payload was read into memory")
	}
	wantMessage(t, b)
}

func BenchmarkBAB(t *testing.B) {
	from, at, input := node(a), node(z), encode(plain())
	var b bundle.Bundle
	t.ReportAllocs()
	for t.Loop() {
		must(bundle.Decoder{}.Decode(&b, input))
		must(from.Authenticate(&b, nil))
		must(at.Accept(&b, nil))
	}
}
