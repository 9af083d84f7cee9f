package bpsec_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

func ionNode(t tester) *bpsec.Node { return nodeWith(t, bpsec.Config{Peer: "ion-4"}, macKey, encKey) }

func securedForION(t tester, steps ...step) *bundle.Bundle {
	t.Helper()
	return applySteps(t, ionNode(t), plainBundle(t, bundle.V7, bundle.Bytes(testPayload)), steps...)
}

// ionFragments are cut first and secured after.
func ionFragments(t tester, steps ...step) []*bundle.Bundle {
	t.Helper()
	parts, err := securedForION(t).Fragment(300)
	succeed(t, err)
	for i, f := range parts {
		parts[i] = overTheWire(t, applySteps(t, ionNode(t), f, steps...))
	}
	return parts
}

func macOf(parts ...[]byte) []byte {
	h := hmac.New(sha256.New, macKey.Secret)
	h.Write(slices.Concat(parts...))
	return h.Sum(nil)
}

var ionPayloadData = slices.Concat([]byte{0x59, 600 >> 8, 600 & 0xff}, testPayload)

func TestIONMACInput(t *testing.T) {
	plain := securedForION(t, signing())
	for target, tail := range map[bpsec.Target][]byte{
		bpsec.Payload: slices.Concat([]byte{0x85, 1, 1, 0, 0}, ionPayloadData),
		"hop-count":   dataOf(t, plain.Block(2)),
		bpsec.Primary: plain.AppendPrimary(nil),
	} {
		b := plainBundle(t, bundle.V7, bundle.Bytes(testPayload))
		b.Payload().SetFlags(bundle.Replicate)
		applySteps(t, ionNode(t), b, signing(target).scoped(0))
		expect(t, bytes.HasSuffix(dataOf(t, b.Block(3)), macOf([]byte{0}, tail)), "%s: another MAC than ION's", target)
		expect(t, b.Primary().CRC == bundle.CRC16, "%s: the primary block has %v", target, b.Primary().CRC)
		_, err := ionNode(t).Verify(b, requireNone)
		succeed(t, err)
		if target != bpsec.Primary { // there ION agrees with erratum 9192
			expectRefused(t, fullNode(t), b, requireNone, bpsec.ErrFailed)
		}
	}
	expectRefused(t, ionNode(t), securedBy(t, signing()), nil, bpsec.ErrFailed)
}

func TestIONPayloadWithCRC(t *testing.T) {
	block := slices.Concat([]byte{0x86, 1, 1, 0, 2}, ionPayloadData, []byte{0x44, 0, 0, 0, 0})
	binary.BigEndian.PutUint32(block[len(block)-4:], crc32.Checksum(block, crc32.MakeTable(crc32.Castagnoli)))
	b := securedForION(t, signing().scoped(0))
	bib := dataOf(t, b.Block(3))
	copy(bib[len(bib)-sha256.Size:], macOf([]byte{0}, block))
	b.Block(3).SetData(bundle.Bytes(bib))
	b.Payload().SetCRC(bundle.CRC32)
	b.Payload().SetFlags(bundle.Replicate)
	expectRestored(t, ionNode(t), overTheWire(t, b), testPayload)
	// The MAC covers the CRC, so encrypting must leave it.
	expectRestored(t, ionNode(t), overTheWire(t, applySteps(t, ionNode(t), b, encrypting())), testPayload)
}

func TestIONPrimaryTarget(t *testing.T) {
	b := securedForION(t, signing(bpsec.Payload, bpsec.Primary), encrypting())
	expect(t, bytes.Contains(dataOf(t, b.Block(3)), []byte{0x82, 3, 4}), "the primary block's BIB does not have scope 4")
	_, err := ionNode(t).Accept(overTheWire(t, b), &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.Primary, bpsec.Payload}, MinScope: 7})
	succeed(t, err)
}

func TestIONRefusals(t *testing.T) {
	bound := securedBy(t, signing("hop-count"))
	_, err := encrypting().apply(ionNode(t), bound)
	expect(t, errors.Is(err, bpsec.ErrConflict) && strings.Contains(err.Error(), "CRC-16"), "a bound primary block: %v", err)
	expectRestored(t, fullNode(t), applySteps(t, ionNode(t), bound, encrypting().scoped(6)), testPayload)

	applySteps(t, ionNode(t), plainBundle(t, bundle.V7, bundle.Bytes(make([]byte, 65000))), encrypting())
	large := plainBundle(t, bundle.V7, bundle.Bytes(make([]byte, 65001)))
	_, err = ionNode(t).Encrypt(large, nil)
	expect(t, errors.Is(err, bpsec.ErrLimit) && large.Primary().CRC == bundle.CRC32, "65001 bytes: %v", err)

	large.Splice(0, 0, bundle.NewBlock(200, 255, 0, bundle.Bytes([]byte{0})))
	_, err = ionNode(t).Sign(large, nil)
	expect(t, errors.Is(err, bpsec.ErrLimit), "block 256: %v", err)
}

func TestIONCaveats(t *testing.T) {
	for _, s := range []step{encrypting(), signing("hop-count")} {
		report, err := s.apply(ionNode(t), securedForION(t))
		expect(t, err == nil && strings.Contains(report.Operations[0].Caveat, "ION"), "%v: %+v, %v", s.service, report, err)
	}
	report := expectRestored(t, ionNode(t), securedForION(t, signing().scoped(0)), testPayload)
	expect(t, report.Operations[0].Caveat != "", "scope 0 has no caveat")
	report = expectRestored(t, ionNode(t), securedForION(t, signing()), testPayload)
	expect(t, report.Operations[0].Caveat == "", "scope 7 has a caveat")
}

func TestIONFragments(t *testing.T) {
	for _, steps := range [][]step{{signing()}, {encrypting()}, {signing(), encrypting()}} {
		parts := ionFragments(t, steps...)
		whole, _, err := ionNode(t).AcceptFragments(parts, nil)
		expect(t, err == nil && bytes.Equal(dataOf(t, whole.Payload()), testPayload), "reassembling: %v", err)
		_, _, err = fullNode(t).AcceptFragments(parts, nil)
		expect(t, err != nil, "secured fragments pass without the peer")
		_, err = ionNode(t).Accept(parts[1], nil)
		succeed(t, err)
		_, _, err = ionNode(t).AcceptFragments(parts, nil)
		expect(t, errors.Is(err, bpsec.ErrMissing), "one plain fragment: %v", err)
	}
	_, _, err := ionNode(t).AcceptFragments(ionFragments(t, signing().scoped(6)), nil)
	expect(t, errors.Is(err, bpsec.ErrMissing), "fragments that could have been moved: %v", err)

	lacking := ionFragments(t, signing())[0]
	succeed(t, applySteps(t, ionNode(t), lacking, signing("hop-count")).Remove(2))
	expectRefused(t, ionNode(t), lacking, nil, bpsec.ErrConflict)
}

func TestIONBlockNumberZero(t *testing.T) {
	withAge := func(f *bundle.Bundle) *bundle.Bundle {
		f.Splice(0, 0, bundle.NewBlock(7, 0, 0, bundle.Bytes([]byte{5})))
		return overTheWire(t, f)
	}
	age := &bpsec.CheckOptions{Require: []bpsec.Target{"age"}}
	expectRefused(t, ionNode(t), withAge(ionFragments(t, signing(bpsec.Primary))[0]), age, bpsec.ErrMissing)
	_, err := ionNode(t).Verify(applySteps(t, ionNode(t), withAge(ionFragments(t)[0]), encrypting("age")), age)
	succeed(t, err)
}

func TestIONByRuleAndLink(t *testing.T) {
	for field, way := range map[string]bpsec.Way{", peer: ion-4": {}, "": {Peer: "ion-4"}} {
		for _, b := range append(ionFragments(t), securedForION(t)) {
			_, err := ruled(t, "node: ipn:10.0", boundTo("ipn:10.0", macKey), addMAC+field).ProcessOn(b, bpsec.Egress, way)
			succeed(t, err)
			_, err = receiver(t, checkMAC).Process(b, bpsec.Ingress)
			expect(t, err != nil, "it passes without the peer")
			report, err := receiver(t, checkMAC+field).ProcessOn(b, bpsec.Ingress, way)
			expect(t, err == nil && report.Operations[0].Authentic, "%+v, %v", report, err)
		}
	}
}

// RFC 9172, section 3.8, wants the flag, and ION reads a BCB that has it.
func TestIONGetsAConformingBCB(t *testing.T) {
	strict := nodeWith(t, bpsec.Config{Peer: "ion-4", Strict: true}, macKey, encKey)
	b := applySteps(t, strict, securedForION(t), encrypting())
	expect(t, b.Block(3).Flags() == bundle.Replicate, "the BCB has flags %#x", b.Block(3).Flags())
	expectRestored(t, strict, overTheWire(t, b), testPayload)
}

func TestIONFragmentsCannotShedARequiredBlock(t *testing.T) {
	node := receiver(t, checkMAC+", peer: ion-4", checkMAC+", peer: ion-4, target: hop-count")
	parts := ionFragments(t, signing("hop-count"), signing())
	_, _, err := node.ProcessFragments(parts, bpsec.Ingress, bpsec.Way{})
	succeed(t, err)
	succeed(t, errors.Join(parts[0].Remove(2), parts[0].Remove(3)))
	_, _, err = node.ProcessFragments(parts, bpsec.Ingress, bpsec.Way{})
	expect(t, errors.Is(err, bpsec.ErrMissing), "the first fragment lost its hop count: %v", err)
}
