package bsp_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

func TestFragmentsSplitTwice(t *testing.T) {
	for _, endToEnd := range []bool{false, true} {
		ok, b := expect(t, nil), plain()
		if endToEnd {
			ok(node(a).Sign(b, nil))
			ok(node(a).Encrypt(b, nil))
		}
		var pieces []*bundle.Bundle
		for _, f := range must(b.Fragment(3000)) {
			ok(node(g1).Sign(f, nil))
			ok(node(g1).Encrypt(f, nil))
			for _, piece := range must(f.Fragment(f.Size() - f.Payload().Data().Len()/2)) {
				ok(node(g2).Authenticate(piece, nil))
				pieces = append(pieces, resend(piece))
			}
		}
		if len(pieces) < 4 {
			t.Fatalf("only %d pieces", len(pieces))
		}
		slices.Reverse(pieces)
		expect(t, bpsec.ErrRefused)(node(z).Verify(pieces[0], nil))
		whole, _, err := node(z).AcceptFragments(pieces, nil)
		if err != nil {
			t.Fatal(err)
		}
		wantLayout(t, whole, "payload")
		wantMessage(t, whole)
	}
}

func TestEveryFragmentMustBeSigned(t *testing.T) {
	parts := must(plain().Fragment(2500))
	expect(t, nil)(node(a).Sign(parts[0], nil))
	expect(t, nil)(node(z).Verify(parts[0], nil))
	if _, _, err := node(z).AcceptFragments(parts, nil); !errors.Is(err, bpsec.ErrMissing) {
		t.Errorf("got %v", err)
	}
	expect(t, nil)(node(a).Sign(parts[1], nil))
	if _, _, err := node(z).AcceptFragments(parts, nil); err != nil {
		t.Error(err)
	}
}

func TestRangeOnAWholeBundle(t *testing.T) {
	parts := must(plain().Fragment(2500))
	expect(t, nil)(node(a).Sign(parts[0], nil))
	expect(t, nil)(node(a).Encrypt(parts[0], nil))
	b := must(bundle.Reassemble(parts))
	expect(t, bpsec.ErrMissing)(node(z).Accept(b, nil))
	expect(t, nil)(node(z).Accept(b, anyone))
	wantMessage(t, b)
}

func TestFragmentCannotPassForTheWhole(t *testing.T) {
	f := must(plain().Fragment(2500))[0]
	expect(t, nil)(node(a).Sign(f, nil))
	p := f.Primary()
	p.Flags, p.TotalLength = p.Flags&^bundle.IsFragment, 0
	if err := f.SetPrimary(p); err != nil {
		t.Fatal(err)
	}
	expect(t, bpsec.ErrMissing)(node(z).Accept(resend(f), nil))
}
