package cose_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// withNote returns a bundle whose block 2 is of a private type.
func withNote(flags bundle.BlockFlags) *bundle.Bundle {
	b := plain()
	must(b.Add(192, flags, bundle.Bytes([]byte("note"))))
	return b
}

var note = []bpsec.Target{"2"}

func TestScopeIsTrueOfTheAAD(t *testing.T) {
	node := nodeWith(newKey("k", "HS256", source))
	for scope := range suite.FullScope + 1 {
		b := plain()
		must(node.Sign(b, &bpsec.AddOptions{Suite: "cose", Scope: &scope}))
		if got := must(node.Verify(b, nil)).Operations[0].Scope; got != scope {
			t.Errorf("scope %d is reported as %d", scope, got)
		}
		for flag, change := range map[suite.Scope]func(*bundle.Bundle){
			suite.PrimaryBlock:   func(b *bundle.Bundle) { p := b.Primary(); p.Sequence++; must(0, b.SetPrimary(p)) },
			suite.TargetHeader:   func(b *bundle.Bundle) { b.Payload().SetFlags(bundle.ReportIfUnknown) },
			suite.SecurityHeader: func(b *bundle.Bundle) { b.Blocks()[0].SetFlags(bundle.ReportIfUnknown) },
		} {
			changed := sent(b)
			change(changed)
			if err := errorOf(node.Verify(changed, nil)); (err != nil) != (scope&flag != 0) {
				t.Errorf("scope %d, after a change to %d: %v", scope, flag, err)
			}
		}
	}
}

func TestScopeIsEncodedAnew(t *testing.T) {
	key := newKey("k", "HS256", source)
	b := rewritten(secured(sign, key), func(a *asb, _ []any) {
		a.parameters[0].Value = cbor.RawMessage{0xbf, 0x21, 1, 0x20, 0x18, 1, 0, 1, 0xff}
	})
	must(nodeWith(key).Verify(b, nil))
}

func TestSeveralTargetsAndHiding(t *testing.T) {
	node := nodeWith(newKey("s", "ES256", source), newKey("e", "A256GCM", source))
	b, all := withNote(0), []bpsec.Target{"primary", "2", "payload"}
	must(node.Sign(b, &bpsec.AddOptions{Targets: all, Scope: new(suite.Scope(3))}))
	must(node.Encrypt(b, &bpsec.AddOptions{Suite: "cose"}))
	b = sent(b)
	must(node.Accept(b, &bpsec.CheckOptions{Require: all}))
	if len(b.Blocks()) != 2 || string(payloadOf(b)) != text {
		t.Errorf("%d blocks, and the payload %q", len(b.Blocks()), payloadOf(b))
	}
}

func TestBoundBlocks(t *testing.T) {
	signer, cipher := newKey("s", "ES256", source), newKey("e", "A256GCM", source)
	node := nodeWith(signer, cipher)
	for _, add := range []verb{sign, encrypt} {
		b, options := withNote(bundle.RemoveIfUnknown), &bpsec.AddOptions{Suite: "cose", Bind: note}
		must(add(node, b, options))
		wantError(t, errorOf(node.Verify(altered(b, 2), nil)), bpsec.ErrFailed, "does not match")
		wantError(t, errorOf(node.Encrypt(b, &bpsec.AddOptions{Targets: note})), bpsec.ErrConflict, "cannot be encrypted")

		report := must(relayWith().Accept(b, anonymous))
		if !report.Covers(2) || !slices.Equal(report.Operations[0].Binds, []uint64{2}) {
			t.Errorf("a relay reports %+v", report)
		}
		if findings := must(node.Accept(sent(b), nil)).Findings; len(findings) != 1 || findings[0].Code != "bound-block-removable" {
			t.Errorf("findings %v", findings)
		}
	}
}

func TestBindingCannotMultiplyTheWork(t *testing.T) {
	set := keys.NewSet(newKey("k", "HS256", source))
	node := must(bpsec.New(bpsec.Config{Keys: set, Limits: bpsec.Limits{Recipients: 4, Unstreamed: 1}}))
	for count, want := range map[int]error{4: nil, 5: bpsec.ErrLimit} {
		b, options := newBundle(bundle.Range(zeros{}, 0, 1<<16)), &bpsec.AddOptions{Suite: "cose", Bind: []bpsec.Target{"payload"}}
		for range count {
			k := must(b.Add(192, 0, bundle.Bytes([]byte("note"))))
			options.Targets = append(options.Targets, bpsec.Target(fmt.Sprint(k.Number())))
		}
		must(node.Sign(b, options))
		for range 2 { // each bundle starts from nothing
			if err := errorOf(node.Verify(b, anonymous)); !errors.Is(err, want) {
				t.Errorf("%d operations that bind the payload: %v", count, err)
			}
		}
	}
}

func TestHiddenBIBStillShowsWhatItBinds(t *testing.T) {
	node, b := nodeWith(newKey("s", "ES256", source), newKey("e", "A256GCM", source)), withNote(0)
	must(node.Sign(b, &bpsec.AddOptions{Bind: note}))
	must(node.Encrypt(b, &bpsec.AddOptions{Suite: "cose"}))
	if !must(relayWith().Accept(b, anonymous)).Covers(2) {
		t.Error("a relay would change the bound block")
	}
	must(node.Accept(sent(b), nil))
}

func TestRelayLeavesBoundBlocksAlone(t *testing.T) {
	signer, cipher, mac := newKey("s", "ES256", source), newKey("e", "A256GCM", source), newKey("m", "HS256", source)
	node := nodeWith(signer, cipher, mac)
	for bound, first := range map[bpsec.Target]verb{"2": encrypt, "3": sign} { // ciphertext, and a BIB
		b := withNote(0)
		must(first(node, b, &bpsec.AddOptions{Targets: note}))
		must(node.Sign(b, &bpsec.AddOptions{KeyID: "s", Bind: []bpsec.Target{bound}}))
		must(relayWith(cipher, mac).Accept(b, anonymous))
		if report := must(node.Accept(sent(b), nil)); len(report.Operations) != 2 {
			t.Errorf("binding block %s: %+v", bound, report.Operations)
		}
	}

	dropper := must(bpsec.New(bpsec.Config{ID: must(eid.Parse(relay)), Keys: keys.NewSet(mac), Policy: must(policy.Parse("policy", []byte(
		"rules: [{at: ingress, role: verifier, service: integrity, target: 2, on-missing: drop-target, on-failure: drop-target}]")))}))
	for _, failing := range []bool{false, true} {
		b := withNote(0)
		if failing {
			must(node.Sign(b, &bpsec.AddOptions{Targets: note}))
			b = altered(b, 2)
		}
		must(node.Sign(b, &bpsec.AddOptions{KeyID: "s", Bind: note}))
		wantError(t, errorOf(dropper.Process(b, bpsec.Ingress)), bpsec.ErrConflict, "cannot be dropped")
	}
}

type tracer struct {
	*keys.Set
	inputs []protocol.Input
}

func (t *tracer) Probe(j *protocol.Job) {
	j.Trace = func(in protocol.Input) { t.inputs = append(t.inputs, in) }
}

func TestTraceShowsTheStructure(t *testing.T) {
	b, trace := secured(sign, newKey("k", "HS256", source)), &tracer{Set: keys.NewSet()}
	wantError(t, errorOf(must(bpsec.New(bpsec.Config{Keys: trace})).Verify(b, nil)), bpsec.ErrNoKey, "no key")
	var got []byte
	for _, f := range trace.inputs[0].Fields {
		if got = append(got, f.Bytes...); f.Bytes == nil {
			got = append(got, text[:f.Len]...)
		}
	}
	if want := encode([]any{"MAC0", encode(labels{1: 5}), externalAAD(b, 11, nil), []byte(text)}); !slices.Equal(got, want) {
		t.Errorf("got\n%x, want\n%x", got, want)
	}
}
