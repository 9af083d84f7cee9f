package bsp_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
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

// thirds returns the message as three fragments of one size.
func thirds() []*bundle.Bundle {
	parts, size := make([]*bundle.Bundle, 3), len(message)/3
	for i := range parts {
		parts[i] = plain()
		parts[i].Payload().SetData(bundle.Bytes(message[i*size:][:size]))
		place(parts[i], i*size, 3*size)
	}
	return parts
}

func place(f *bundle.Bundle, offset, total int) {
	p := f.Primary()
	p.Flags, p.FragmentOffset, p.TotalLength = p.Flags|bundle.IsFragment, uint64(offset), uint64(total)
	if err := f.SetPrimary(p); err != nil {
		panic(err)
	}
}

// glue reassembles as a node without security might, with the blocks of only the first few fragments.
func glue(parts []*bundle.Bundle, keep int) *bundle.Bundle {
	b := plain()
	var payload []byte
	for i, f := range parts {
		payload = append(payload, data(f.Payload())...)
		for _, k := range f.Blocks() {
			if at := len(b.Blocks()) - 1; i < keep && k.Type() != bundle.TypePayload {
				b.Splice(at, at, bundle.NewBlock(k.Type(), b.FreeNumber(), k.Flags(), k.Data()))
			}
		}
	}
	b.Payload().SetData(bundle.Bytes(payload))
	return resend(b)
}

func TestReassemblyCannotPassCiphertextForPlaintext(t *testing.T) {
	parts := must(plain().Fragment(1500))
	for _, f := range slices.Backward(parts) {
		expect(t, nil)(node(a).Encrypt(f, nil))
		if _, err := bundle.Reassemble(parts); !errors.Is(err, bpsec.ErrMalformed) {
			t.Fatalf("reassembly that loses a PCB: got %v", err)
		}
	}
	for keep := 1; keep < len(parts); keep++ {
		for _, tunnel := range []bool{false, true} {
			b := glue(parts, keep)
			if tunnel {
				expect(t, nil)(node(g1).Encrypt(b, nil))
			}
			expect(t, nil)(node(g2).Authenticate(b, nil)) // which satisfies the default requirement
			before := encode(b)
			for _, opts := range []*bpsec.CheckOptions{nil, anyone} {
				if r := expect(t, bpsec.ErrFailed)(node(z).Accept(b, opts)); !r.Encrypted || !bytes.Equal(encode(b), before) {
					t.Errorf("with %d PCBs kept, the bundle changed or is not reported as encrypted", keep)
				}
			}
		}
	}
	b := glue(parts, len(parts))
	if r := expect(t, nil)(node(z).Accept(b, anyone)); r.Encrypted {
		t.Error("with every PCB kept, the payload is reported as encrypted")
	}
	wantMessage(t, b)
}

func TestSignedFragmentsCannotMove(t *testing.T) {
	size := len(message) / 3
	for name, change := range map[string]func([]*bundle.Bundle) []*bundle.Bundle{
		"swapped": func(f []*bundle.Bundle) []*bundle.Bundle {
			place(f[1], 2*size, 3*size)
			place(f[2], size, 3*size)
			return f
		},
		"middle left out": func(f []*bundle.Bundle) []*bundle.Bundle {
			place(f[0], 0, 2*size)
			place(f[2], size, 2*size)
			return []*bundle.Bundle{f[0], f[2]}
		},
		"last left out": func(f []*bundle.Bundle) []*bundle.Bundle { return f[:2] },
		"one total changed": func(f []*bundle.Bundle) []*bundle.Bundle {
			place(f[1], size, 4*size)
			return f
		},
		"only the first, twice": func(f []*bundle.Bundle) []*bundle.Bundle {
			place(f[0], 0, size)
			return []*bundle.Bundle{f[0], f[0]}
		},
	} {
		parts := thirds()
		for _, f := range parts {
			expect(t, nil)(node(a).Sign(f, nil))
		}
		if _, _, err := node(z).AcceptFragments(parts, nil); err != nil {
			t.Fatal(err)
		}
		if _, _, err := node(z).AcceptFragments(change(parts), nil); err == nil {
			t.Errorf("%s: the fragments passed", name)
		}
	}
}

// Only a signature from before fragmenting shows that the end is missing.
func TestFragmentsCutShort(t *testing.T) {
	cut := func(b *bundle.Bundle) (bpsec.Report, error) {
		parts := must(b.Fragment(1500))[:2]
		total := len(data(parts[0].Payload())) + len(data(parts[1].Payload()))
		for _, f := range parts {
			expect(t, nil)(node(g1).Sign(f, nil))
			place(f, int(f.Primary().FragmentOffset), total)
		}
		_, r, err := node(z).AcceptFragments(parts, nil)
		return r, err
	}
	r := expect(t, nil)(cut(plain()))
	if len(r.Operations) != 2 {
		t.Fatalf("%d operations", len(r.Operations))
	}
	for _, op := range r.Operations {
		if !strings.Contains(op.Caveat, "cut short") {
			t.Errorf("the caveat is %q", op.Caveat)
		}
	}
	b := plain()
	expect(t, nil)(node(a).Sign(b, nil))
	expect(t, bpsec.ErrFailed)(cut(b))
}

func TestEncryptedFragmentAsTheWholeHasACaveat(t *testing.T) {
	parts := thirds()
	expect(t, nil)(node(a).Encrypt(parts[0], nil))
	r := expect(t, nil)(node(z).Accept(glue(parts[:1], 1), anyone))
	if caveat := r.Operations[0].Caveat; !strings.Contains(caveat, "cut short") {
		t.Errorf("the caveat is %q", caveat)
	}
}

func TestSignedFragmentCannotGrow(t *testing.T) {
	f := thirds()[0]
	expect(t, nil)(node(a).Sign(f, nil))
	expect(t, nil)(node(z).Verify(f, nil))
	f.Payload().SetData(bundle.Bytes(slices.Concat(data(f.Payload()), []byte("unsigned"))))
	expect(t, bpsec.ErrMissing)(node(z).Verify(resend(f), nil))
}
