package bsp_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
)

// esbData lays out an ESB for z with the correlator 1 (RFC 6257, section 4.4).
// Its key is 16 times the byte, and only a first block carries that.
func esbData(key byte, first bool, inner []byte) []byte {
	content, salt, iv := bytes.Repeat([]byte{key}, 16), []byte("salt"), []byte(rand.Text()[:8])
	params := item.List(nil).Append(item.IV, iv)
	if first {
		params = params.Append(item.Salt, salt).Append(item.KeyInfo, must(cms.Seal(nil, rsaKey("z", z, 1), content)))
	}
	sealed := must(cipher.NewGCM(must(aes.NewCipher(content)))).Seal(nil, slices.Concat(salt, iv), inner, nil)
	return wire.AppendCounted(wire.AppendCounted([]byte{4, 0x07, 1}, params), item.List(nil).Append(item.Encapsulated, sealed))
}

func withESBs(list ...[]byte) *bundle.Bundle {
	b := plain()
	for _, data := range list {
		must(b.Add(9, 0, bundle.Bytes(data)))
	}
	return b
}

func deliverUnder(rules string, b *bundle.Bundle) (bpsec.Report, error) {
	parsed := must(policy.Parse("test.yaml", []byte("node: "+z+"\nrules:\n"+rules)))
	return must(bpsec.New(bpsec.Config{Keys: keys.NewSet(allKeys()...), Policy: parsed})).Process(b, policy.Delivery)
}

const dropsBadESBs = "{at: delivery, protocol: bsp, service: confidentiality, target: 'type:200', on-failure: drop-target, on-missing: pass, "

var privateBlock = []byte{200, 0, 2, 'h', 'i'}

// Correlators may collide (section 3.8), also with one that was encapsulated.
func TestDroppedESBJoinsNoOtherSet(t *testing.T) {
	within := wire.AppendCounted([]byte{9, 0}, esbData(2, true, privateBlock))
	b := withESBs(esbData(1, true, within), esbData(2, false, privateBlock))
	expect(t, nil)(deliverUnder("- "+dropsBadESBs+"role: acceptor}\n", b))
	wantLayout(t, b, "200 payload")
}

func TestDroppedESBTakesAlongWhatItHeld(t *testing.T) {
	inner := esbData(2, true, privateBlock)
	inner[1] |= 0x10 // it names its source
	b := withESBs(esbData(1, true, nil), esbData(1, false, wire.AppendCounted([]byte{9, 0x40, 1, 0, 0}, inner)))
	b.Splice(1, 2, b.Blocks()[1].WithRefs([]eid.EID{eid.MustParse(g1)}))
	expect(t, nil)(deliverUnder("- "+dropsBadESBs+"role: verifier}\n- "+dropsBadESBs+"role: acceptor, security-source: '"+g1+"'}\n", b))
	wantLayout(t, b, "payload")
}

func TestNestedESBsCountTowardsTheLimit(t *testing.T) {
	nested := esbData(1, true, wire.AppendCounted([]byte{9, 0}, esbData(2, true, privateBlock)))
	for limit, want := range map[int]error{3: bpsec.ErrLimit, 4: nil} {
		n := must(bpsec.New(bpsec.Config{Protocol: bpsec.BSP, Keys: keys.NewSet(allKeys()...), Limits: bpsec.Limits{Targets: limit}}))
		expect(t, want)(n.Verify(withESBs(nested, nested), anyone))
	}
}
