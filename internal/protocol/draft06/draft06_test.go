package draft06_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/draft06"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
)

// The bundles here are laid out byte by byte, with the standard library's cryptography.

var (
	macKey = &keys.Key{ID: "mac", Algorithm: "HS256", Secret: bytes.Repeat([]byte{1}, 32)}
	encKey = &keys.Key{ID: "enc", Algorithm: "A128GCM", Secret: bytes.Repeat([]byte{2}, 16)}
	iv     = []byte("twelve bytes")

	// Version 7, flags 0, no CRC, to ipn:2.1 from ipn:1.1, no report-to, time [9, 0], a lifetime of 5.
	primary = []byte{0x88, 7, 0, 0, 0x82, 2, 0x82, 2, 1, 0x82, 2, 0x82, 1, 1, 0x82, 1, 0, 0x82, 9, 0, 5}
	message = []byte("a payload")
	age     = []byte{0x18, 99}
	hops    = []byte{0x82, 9, 1}

	primaryNumber = []byte{0x1a, 0xff, 0xff, 0xff, 0xff}
)

const typeBIB, typeBCB, typeAge, typeHops = 2, 3, 8, 9

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func head(major byte, n int) []byte {
	if n < 24 {
		return []byte{major | byte(n)}
	}
	return []byte{major | 24, byte(n)}
}

func str(p []byte) []byte { return append(head(0x40, len(p)), p...) }

func array(items ...[]byte) []byte { return append(head(0x80, len(items)), slices.Concat(items...)...) }

func num(n int) []byte { return head(0, n) }

func block(kind, number, flags int, item []byte) []byte {
	return array(num(kind), num(number), num(flags), num(0), num(len(item)), item)
}

func wireOf(blocks ...[]byte) []byte {
	return slices.Concat([]byte{0x9f}, primary, slices.Concat(blocks...), []byte{0xff})
}

func tagOf(data []byte) []byte {
	h := hmac.New(sha256.New, macKey.Secret)
	h.Write(data)
	return array(array(num(1), str(h.Sum(nil))))
}

func bib(target, data []byte) []byte { return array(array(target), num(1), num(0), array(tagOf(data))) }

func seal(plain []byte) (ciphertext, results []byte) {
	out := must(cipher.NewGCM(must(aes.NewCipher(encKey.Secret)))).Seal(nil, iv, plain, nil)
	return str(out[:len(plain)]), array(array(num(1), str(out[len(plain):])))
}

func bcb(targets []byte, results ...[]byte) []byte {
	return array(targets, num(2), num(1), array(array(num(2), str(iv))), array(results...))
}

func node(id eid.EID, list ...*keys.Key) *bpsec.Node {
	return must(bpsec.New(bpsec.Config{
		ID: id, Protocol: bpsec.BPSec06, Keys: keys.NewSet(list...), Rand: bytes.NewReader(bytes.Repeat(iv, 9)),
	}))
}

func expectWire(t *testing.T, b *bundle.Bundle, want []byte) {
	t.Helper()
	if got := must(b.AppendBinary(nil)); !bytes.Equal(got, want) {
		t.Fatalf("got  %x\nwant %x", got, want)
	}
}

var plain = wireOf(block(typeAge, 4, 0, age), block(typeHops, 6, 0, hops), block(1, 0, 0, str(message)))

func TestWeWriteTheDraftsLayout(t *testing.T) {
	b, n := must(bundle.Parse(plain)), node(eid.EID{}, macKey, encKey)
	must(n.Sign(b, &bpsec.AddOptions{Targets: []bpsec.Target{bpsec.Primary, "hop-count"}}))
	must(n.Encrypt(b, &bpsec.AddOptions{Targets: []bpsec.Target{"age", bpsec.Payload}}))
	hiddenAge, ageTag := seal(age)
	hiddenMessage, messageTag := seal(message)
	expectWire(t, b, wireOf(
		block(typeBIB, 7, 0, array(array(primaryNumber, num(6)), num(1), num(0), array(tagOf(primary), tagOf(hops)))),
		block(typeBCB, 8, 0, bcb(array(num(4)), ageTag)),
		block(typeBCB, 9, 1, bcb(array(num(0)), messageTag)),
		block(typeAge, 4, 0, hiddenAge), block(typeHops, 6, 0, hops), block(1, 0, 0, hiddenMessage)))
}

func TestAnotherSecuritySourceIsNamed(t *testing.T) {
	b := must(bundle.Parse(plain))
	must(node(eid.IPN(5, 0), macKey).Sign(b, nil))
	source := array(num(2), array(num(5), num(0)))
	expectWire(t, b, wireOf(block(typeBIB, 7, 0, array(array(num(0)), num(1), num(2), source, array(tagOf(message)))),
		block(typeAge, 4, 0, age), block(typeHops, 6, 0, hops), block(1, 0, 0, str(message))))
	if report := must(node(eid.EID{}, macKey).Accept(b, nil)); report.Operations[0].Source != eid.IPN(5, 0) {
		t.Fatal(report)
	}
}

// sample is figure 3 of section 3.11, with its block numbers but for the payload's.
func sample() []byte {
	hiddenAge, ageTag := seal(age)
	hiddenBIB, bibTag := seal(bib(num(0), message))
	hiddenMessage, messageTag := seal(message)
	return wireOf(
		block(typeBIB, 2, 0, bib(primaryNumber, primary)),
		block(typeBCB, 3, 0, bcb(array(num(4)), ageTag)),
		block(typeAge, 4, 0, hiddenAge),
		block(typeBIB, 5, 0, bib(num(6), hops)),
		block(typeHops, 6, 0, hops),
		block(typeBCB, 7, 1, bcb(array(num(8), num(0)), bibTag, messageTag)),
		block(typeBIB, 8, 0, hiddenBIB),
		block(1, 0, 0, hiddenMessage))
}

func TestSampleBundleThroughEveryNode(t *testing.T) {
	b := must(bundle.Parse(sample()))
	none := &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.None}}
	must(node(eid.IPN(7, 0)).Accept(b, none))
	must(node(eid.IPN(8, 0), macKey).Verify(b, &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.Primary, "hop-count"}}))
	expectWire(t, b, sample())

	// A relay sets a reserved bundle flag, 0x4000, and names itself.
	relayed := slices.Concat([]byte{0x9f, 0x88, 7, 0x19, 0x40, 0}, sample()[4:])
	b = must(bundle.Parse(relayed))
	if err := b.SetPreviousNode(eid.IPN(8, 0)); err != nil {
		t.Fatal(err)
	}
	report := must(node(eid.EID{}, macKey, encKey).Accept(b, nil))
	if got := must(b.Payload().Data().Bytes()); !bytes.Equal(got, message) || len(report.Operations) != 6 || len(b.Blocks()) != 4 {
		t.Fatalf("payload %q, %d blocks, %+v", got, len(b.Blocks()), report)
	}

	b = must(bundle.Parse(sample()))
	must(node(eid.EID{}, macKey, encKey).Accept(b, nil))
	expectWire(t, b, plain)
}

func TestRulesOfTheDraft(t *testing.T) {
	n := node(eid.EID{}, macKey, encKey)
	fragment := must(must(bundle.New(bundle.Draft06, must(bundle.Parse(plain)).Primary(), bundle.Bytes(make([]byte, 200)))).Fragment(100))[0]
	for name, c := range map[string]struct {
		b      *bundle.Bundle
		add    func(*bundle.Bundle, *bpsec.AddOptions) (bpsec.Report, error)
		target bpsec.Target
	}{
		"a second BIB":         {must(bundle.Parse(sample())), n.Sign, "hop-count"},
		"a second BCB":         {must(bundle.Parse(sample())), n.Encrypt, "age"},
		"a BIB on ciphertext":  {must(bundle.Parse(sample())), n.Sign, "age"},
		"a BIB on a BIB":       {must(bundle.Parse(sample())), n.Sign, "5"},
		"a BCB on a BCB":       {must(bundle.Parse(sample())), n.Encrypt, "3"},
		"a BCB on the primary": {must(bundle.Parse(plain)), n.Encrypt, bpsec.Primary},
		"adding to a fragment": {fragment, n.Sign, bpsec.Payload},
	} {
		if _, err := c.add(c.b, &bpsec.AddOptions{Targets: []bpsec.Target{c.target}}); !errors.Is(err, bpsec.ErrConflict) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// payloadJudge has a word only on the payload's BCB.
type payloadJudge struct{}

func (payloadJudge) Approve(*protocol.Operation) error { return nil }

func (payloadJudge) Decide(_ *bundle.Bundle, op *protocol.Operation) {
	if op.Kind == "BCB" && op.TargetName == "payload" {
		op.Decision.Role = protocol.Acceptor
	}
}

func TestAllTargetsOfABlockAreProcessedTogether(t *testing.T) {
	j := protocol.Job{Finder: keys.NewSet(encKey), Judge: payloadJudge{}, Limits: protocol.Limits{Targets: 9, Nesting: 9, TrialKeys: 9}}
	b := must(bundle.Parse(sample()))
	must(j.Receive(draft06.Definition.New("", nil), b))
	if j.Refusal != nil || b.Block(7) != nil || b.Block(3) == nil || !bytes.Equal(must(b.Block(8).Data().Bytes()), bib(num(0), message)) {
		t.Fatalf("%v: %x", j.Refusal, must(b.AppendBinary(nil)))
	}
}

func TestRuleOnOneTargetAcceptsTheWholeBlock(t *testing.T) {
	b := must(bundle.New(bundle.Draft06, bundle.Primary{Source: eid.IPN(1, 1), Destination: eid.IPN(2, 1), Created: 9, Lifetime: 5}, bundle.Bytes(message)))
	must(b.Add(192, 0, bundle.Bytes(num(1))))
	must(node(eid.EID{}, macKey).Sign(b, &bpsec.AddOptions{Targets: []bpsec.Target{"type:192", bpsec.Payload}}))
	rules := must(policy.Parse("p.yaml", []byte("rules: [{at: ingress, role: acceptor, service: integrity, protocol: bpsec-06, key: "+macKey.ID+"}]")))
	report := must(must(bpsec.New(bpsec.Config{Keys: keys.NewSet(macKey), Policy: rules})).Process(b, bpsec.Ingress))
	if len(b.Blocks()) != 2 {
		t.Errorf("the BIB is still there: %+v", report.Operations)
	}
}

func TestUnknownSuiteMayRepeatAParameter(t *testing.T) {
	twice := array(array(num(1), num(1)), array(num(1), num(2)))
	wire := wireOf(block(typeBIB, 2, 0, array(array(num(0)), num(9), num(1), twice, array(array()))), block(1, 0, 0, str(message)))
	if _, err := node(eid.EID{}, macKey).Verify(must(bundle.Parse(wire)), nil); !errors.Is(err, bpsec.ErrUnknownSuite) {
		t.Fatal(err)
	}
}

func TestOnlyAnItemIsEncrypted(t *testing.T) {
	b := must(bundle.New(bundle.Draft06, bundle.Primary{Source: eid.IPN(1, 1), Destination: eid.IPN(2, 1), Created: 9, Lifetime: 5}, bundle.Bytes(message)))
	must(b.Add(192, 0, bundle.Bytes([]byte{1, 2})))
	_, err := node(eid.EID{}, encKey).Encrypt(b, &bpsec.AddOptions{Targets: []bpsec.Target{"type:192"}})
	if !errors.Is(err, bpsec.ErrMalformed) {
		t.Errorf("got %v", err)
	}
}
