package bpsec_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/keys"
)

const (
	typeBIB bundle.BlockType = 11
	typeBCB bundle.BlockType = 12
)

// handMade is the data of a security block from ipn:10.0, without parameters or results.
func handMade(context byte, targets ...byte) []byte {
	list := 0x80 + byte(len(targets))
	return slices.Concat([]byte{list}, targets, []byte{context, 0, 0x82, 2, 0x82, 10, 0, list}, bytes.Repeat([]byte{0x80}, len(targets)))
}

func withBlock(b *bundle.Bundle, t bundle.BlockType, flags bundle.BlockFlags, data []byte) *bundle.Bundle {
	b.Splice(0, 0, bundle.NewBlock(t, b.FreeNumber(), flags, bundle.Bytes(data)))
	return b
}

func summary(r bpsec.Report) (lines []string) {
	for _, op := range r.Operations {
		lines = append(lines, op.Kind+" "+op.TargetName+" "+string(op.Outcome))
	}
	return lines
}

func expectAddRefused(t *testing.T, n *bpsec.Node, b *bundle.Bundle, s step, kind error) bpsec.Report {
	t.Helper()
	before := wireOf(t, b)
	report, err := s.apply(n, b)
	expect(t, errors.Is(err, kind), "got %v, want %v", err, kind)
	expect(t, bytes.Equal(wireOf(t, b), before), "a failed call changed the bundle")
	return report
}

func expectConflict(t *testing.T, b *bundle.Bundle) {
	t.Helper()
	report := expectRefused(t, fullNode(t), b, requireNone, bpsec.ErrConflict)
	expect(t, report.Reason == 16, "reason %d", report.Reason)
}

func waypoint(t tester, list ...*keys.Key) *bpsec.Node {
	return nodeWith(t, bpsec.Config{ID: waypointID}, list...)
}

func TestOperationsAreUnique(t *testing.T) {
	for _, s := range []step{signing(), signing(bpsec.Primary), encrypting()} {
		b := securedBy(t, s)
		expectAddRefused(t, fullNode(t), b, s, bpsec.ErrConflict)
		expectConflict(t, withBlock(b, b.Block(3).Type(), 0, dataOf(t, b.Block(3))))
	}
	expectConflict(t, withBlock(securedBy(t), typeBIB, 0, handMade(1, 1, 1)))
}

func TestSecurityBlockLayout(t *testing.T) {
	data := dataOf(t, securedBy(t, signing()).Block(3))
	head := []byte{0x81, 1, 1, 1, 0x82, 2, 0x82, 10, 0, 0x82, 0x82, 1, 5, 0x82, 3, 7, 0x81, 0x81, 0x82, 1, 0x58, 32}
	expect(t, bytes.HasPrefix(data, head) && len(data) == len(head)+32, "got %x", data)
	set := func(i int, v byte) []byte { return slices.Concat(data[:i], []byte{v}, data[i+1:]) }
	// No target, flags that deny the parameters, a parameter twice, two lists of results, too short, too long.
	for _, bad := range [][]byte{handMade(1), set(3, 0), set(14, 1), set(16, 0x82), data[:len(data)-1], append(slices.Clone(data), 0)} {
		expectRefused(t, fullNode(t), withBlock(securedBy(t), typeBIB, 0, bad), requireNone, bpsec.ErrMalformed)
	}
	expectRestored(t, fullNode(t), withBlock(securedBy(t), typeBIB, 0, set(3, 7)), testPayload) // reserved flags
}

func TestForbiddenTargets(t *testing.T) {
	n := fullNode(t)
	expectAddRefused(t, n, securedBy(t), encrypting(bpsec.Primary), bpsec.ErrConflict)
	expectConflict(t, withBlock(securedBy(t), typeBCB, 0, handMade(2, 0)))
	expectConflict(t, withBlock(securedBy(t), typeBIB, 0, handMade(1, 9)))
	for _, first := range []step{signing(), encrypting()} {
		expectAddRefused(t, n, securedBy(t, first), signing("3"), bpsec.ErrConflict)
		expectAddRefused(t, n, securedBy(t, first), encrypting("3"), bpsec.ErrConflict)
		expectConflict(t, withBlock(securedBy(t, first), typeBIB, 0, handMade(1, 3)))
	}
	expectConflict(t, withBlock(securedBy(t, encrypting()), typeBCB, 0, handMade(2, 3)))
}

func TestContextServesOnlyItsService(t *testing.T) {
	bib := dataOf(t, securedBy(t, signing().scoped(0)).Block(3))
	expectRefused(t, fullNode(t), withBlock(securedBy(t), typeBCB, bundle.Replicate, bib), nil, bpsec.ErrUnknownSuite)
}

func TestBCBFlags(t *testing.T) {
	b := securedBy(t)
	b.Block(2).SetFlags(0)
	applySteps(t, fullNode(t), b, encrypting(bpsec.Payload, "hop-count").scoped(3))
	expect(t, b.Block(3).Flags() == bundle.Replicate && b.Block(4).Flags() == 0, "wrong flags")
	for _, flags := range []bundle.BlockFlags{0, bundle.Replicate | bundle.RemoveIfUnknown} {
		b.Block(3).SetFlags(flags)
		expectRefused(t, nodeWith(t, bpsec.Config{Strict: true}, encKey), b, nil, bpsec.ErrRefused)
		expectRestored(t, fullNode(t), b.Clone(), testPayload)
	}
}

func TestEncryptingHidesTheBIB(t *testing.T) {
	b := securedBy(t, signing(), encrypting())
	report, err := nodeWith(t, bpsec.Config{}).Inspect(b)
	expect(t, err == nil && len(report.Operations) == 2 && report.Operations[1].Target == 3, "got %v, %v", summary(report), err)
	expect(t, !bytes.Equal(dataOf(t, b.Block(3)), dataOf(t, securedBy(t, signing()).Block(3))), "the BIB is in clear")
}

func TestBIBSplit(t *testing.T) {
	both := signing("hop-count", bpsec.Payload)
	b := securedBy(t, both.scoped(3), encrypting())
	report, err := waypoint(t, macKey).Verify(b, &bpsec.CheckOptions{Require: []bpsec.Target{"hop-count"}})
	expect(t, err == nil && len(report.Operations) == 3, "got %v, %v", summary(report), err)
	report = expectRestored(t, fullNode(t), b, testPayload)
	expect(t, slices.Contains(summary(report), "BIB payload accepted"), "got %v", summary(report))

	report = expectAddRefused(t, fullNode(t), securedBy(t, both), encrypting(), bpsec.ErrConflict) // erratum 8723
	expect(t, !report.Encrypted, "an encryption that was undone is reported")
}

func TestOrderOfOperations(t *testing.T) {
	expectAddRefused(t, fullNode(t), securedBy(t, encrypting()), signing(), bpsec.ErrConflict)
	got := summary(expectRestored(t, fullNode(t), securedBy(t, signing(), encrypting()), testPayload))
	expect(t, len(got) == 3 && got[0] == "BCB payload accepted" && got[2] == "BIB payload accepted", "got %v", got)
}

func TestBIBIsNotCheckedOverCiphertext(t *testing.T) {
	b := withBlock(securedBy(t, encrypting()), typeBIB, 0, dataOf(t, securedBy(t, signing().scoped(3)).Block(3)))
	report, err := waypoint(t, macKey).Accept(b, requireNone)
	expect(t, err == nil && report.Encrypted && report.Operations[1].Outcome == bpsec.NotCheckable, "got %v, %v", summary(report), err)
	expectRefused(t, waypoint(t, macKey), b, nil, bpsec.ErrNoKey)
}

func TestCanonicalBlockFlags(t *testing.T) {
	for _, s := range []step{signing(), encrypting()} {
		b := securedBy(t, s)
		b.Payload().SetFlags(bundle.ReportIfUnknown)
		expectRefused(t, fullNode(t), b, nil, bpsec.ErrFailed)
		b.Payload().SetFlags(1 << 6) // unassigned
		expectRestored(t, fullNode(t), b, testPayload)
	}
}

func TestOneFailureReleasesNothing(t *testing.T) {
	sent := securedBy(t, signing(bpsec.Payload, "hop-count"), encrypting(bpsec.Payload, "hop-count"))
	for _, k := range sent.Blocks() {
		b := sent.Clone()
		flipLastBit(t, b.Block(k.Number()))
		expect(t, expectRefused(t, fullNode(t), b, requireNone, bpsec.ErrFailed).Encrypted, "reported as plaintext")
	}
	expectRefused(t, nodeWith(t, bpsec.Config{}, encKey), sent, requireNone, bpsec.ErrNoKey)
	expectRefused(t, nodeWith(t, bpsec.Config{}, macKey), sent, requireNone, bpsec.ErrNoKey)
}

func TestReasonCodes(t *testing.T) {
	n, altered := fullNode(t), securedBy(t, signing())
	flipLastBit(t, altered.Payload())
	skipped, err := waypoint(t).Accept(securedBy(t, signing()), requireNone)
	succeed(t, err)
	got := []bundle.Reason{
		expectRefused(t, n, securedBy(t, signing("hop-count")), nil, bpsec.ErrMissing).Reason,
		expectRefused(t, n, withBlock(securedBy(t), typeBIB, 0, handMade(23, 1)), requireNone, bpsec.ErrUnknownSuite).Reason,
		skipped.Operations[0].Reason,
		expectRefused(t, n, altered, nil, bpsec.ErrFailed).Reason,
		expectRefused(t, n, withBlock(securedBy(t), typeBCB, 0, handMade(2, 0)), nil, bpsec.ErrConflict).Reason,
	}
	expect(t, slices.Equal(got, []bundle.Reason{12, 13, 14, 15, 16}), "got %d", got)
}

func TestWaypointAcceptsWhatItHasKeysFor(t *testing.T) {
	b := securedBy(t, signing(), encrypting())
	before := wireOf(t, b)
	report, err := waypoint(t, macKey).Accept(b, requireNone)
	expect(t, err == nil && report.Encrypted && bytes.Equal(wireOf(t, b), before), "got %v, %v", summary(report), err)
	_, err = waypoint(t, encKey).Accept(b, nil)
	expect(t, err == nil && b.Payload().CRC() == bundle.NoCRC, "a signed payload needs no CRC: %v", err)
	expectRestored(t, nodeWith(t, bpsec.Config{}, macKey), overTheWire(t, b), testPayload)
}

func TestCRCsAreRemovedAndRestored(t *testing.T) {
	for _, s := range []step{signing(bpsec.Primary, bpsec.Payload), encrypting()} {
		b := securedBy(t, s)
		expect(t, b.Payload().CRC() == bundle.NoCRC, "the target kept its CRC")
		expectRestored(t, waypoint(t, macKey, encKey), b, testPayload)
		expect(t, b.Payload().CRC() != bundle.NoCRC && b.Primary().CRC != bundle.NoCRC, "a block travels on unprotected")
	}
	// The first BIB covers the primary block's CRC, which therefore stays.
	expectRestored(t, fullNode(t), securedBy(t, signing(), signing(bpsec.Primary)), testPayload)
}

func TestFragmentsAreNeitherSecuredNorChecked(t *testing.T) {
	n := fullNode(t)
	parts, err := securedBy(t, encrypting()).Fragment(300)
	succeed(t, err)
	for _, part := range parts {
		expectAddRefused(t, n, part, signing(bpsec.Primary), bpsec.ErrConflict)
		expectAddRefused(t, n, part, encrypting(bpsec.Payload), bpsec.ErrConflict)
		expectRefused(t, n, part, requireNone, bpsec.ErrFragment)
	}
	for _, bad := range [][]*bundle.Bundle{nil, parts[:1], parts[1:], {parts[0], nil}} {
		b, _, err := n.AcceptFragments(bad, requireNone)
		expect(t, b == nil && err != nil, "an incomplete set passed")
	}
}

func TestFragmentsAreJudgedAsTheWholeBundle(t *testing.T) {
	parts, err := withBlock(securedBy(t, signing()), typeBIB, bundle.RemoveIfUnknown, handMade(23, 2)).Fragment(300)
	succeed(t, err)
	_, _, err = fullNode(t).AcceptFragments(parts, nil)
	expect(t, errors.Is(err, bpsec.ErrUnknownSuite), "got %v", err)

	parts, err = securedBy(t, signing(bpsec.Primary, bpsec.Payload)).Fragment(300)
	succeed(t, err)
	_, _, err = nodeWith(t, bpsec.Config{Strict: true}, macKey).AcceptFragments(parts, nil)
	succeed(t, err)
}

func TestUnknownBlockFlags(t *testing.T) {
	for flags, kept := range map[bundle.BlockFlags]bool{0: true, bundle.RemoveIfUnknown: false} {
		for _, blockType := range []bundle.BlockType{200, typeBIB} {
			b := withBlock(securedBy(t, signing()), blockType, flags, handMade(23, 2))
			expect(t, b.Block(4) != nil, "no block 4")
			_, err := waypoint(t, macKey).Accept(b, nil)
			expect(t, err == nil && (b.Block(4) != nil) == kept, "type %d, flags %d: %v", blockType, flags, err)
		}
	}
	b := withBlock(securedBy(t, signing()), 200, bundle.DeleteIfUnknown, nil)
	expect(t, expectRefused(t, fullNode(t), b, nil, bpsec.ErrRefused).Reason == bundle.ReasonBlockUnsupported, "wrong reason")
	expectRestored(t, nodeWith(t, bpsec.Config{KnownBlocks: []bundle.BlockType{200}}, macKey), b, testPayload)
	// Without its BCB the ciphertext would pass for plaintext.
	b = withBlock(securedBy(t), typeBCB, bundle.RemoveIfUnknown, handMade(23, 1))
	expectRefused(t, waypoint(t), b, requireNone, bpsec.ErrUnknownSuite)
}

func TestLimits(t *testing.T) {
	limited := func(l bpsec.Limits, list ...*keys.Key) *bpsec.Node {
		return nodeWith(t, bpsec.Config{Limits: l}, list...)
	}
	one := limited(bpsec.Limits{Targets: 1}, macKey)
	expectRefused(t, one, securedBy(t, signing(bpsec.Payload, "2")), nil, bpsec.ErrLimit)
	expectRefused(t, one, securedBy(t, signing(), signing("2")), nil, bpsec.ErrLimit)
	expectAddRefused(t, one, securedBy(t, signing()), signing("2"), bpsec.ErrLimit)
	expectAddRefused(t, limited(bpsec.Limits{Limits: bundle.Limits{Blocks: 2}}, encKey), securedBy(t), encrypting(), bpsec.ErrLimit)

	deep := slices.Concat(handMade(1, 1)[:10], []byte{0x81, 0x82, 1}, bytes.Repeat([]byte{0x81}, 40), []byte{0})
	expectRefused(t, fullNode(t), withBlock(securedBy(t), typeBIB, 0, deep), nil, bpsec.ErrLimit)

	other := secretKey("HS256", 32, 9)
	other.ID = "another"
	expectRefused(t, limited(bpsec.Limits{TrialKeys: 1}, other, macKey), securedBy(t, signing()), nil, bpsec.ErrFailed)
	expectRestored(t, limited(bpsec.Limits{TrialKeys: 2}, other, macKey), securedBy(t, signing()), testPayload)
}

func TestAddingReportsAnEncryptedPayload(t *testing.T) {
	report, err := signing("hop-count").apply(fullNode(t), securedBy(t, encrypting()))
	expect(t, err == nil && report.Encrypted, "ciphertext is reported as plaintext: %v", err)
}

func TestEachEncryptionHasItsOwnIV(t *testing.T) {
	seen := map[string]bool{}
	for range 20 {
		b := securedBy(t, encrypting(bpsec.Payload, "hop-count"))
		for _, number := range []uint64{3, 4} {
			data := dataOf(t, b.Block(number))
			expect(t, data[0] == 0x81 && bytes.HasPrefix(data[10:], []byte{0x82, 1, 0x4c}), "not one target and a 12-byte IV: %x", data)
			seen[string(data[13:25])] = true
		}
	}
	expect(t, len(seen) == 40, "40 encryptions used %d IVs", len(seen))
}

// A waypoint with only the payload's key leaves the BIB encrypted by itself.
func TestBIBEncryptedAloneIsAFinding(t *testing.T) {
	b := securedBy(t, signing(), encrypting())
	i := b.Index(4) // the payload's BCB
	b.Splice(i, i+1)
	_, err := fullNode(t).Verify(b, nil)
	expect(t, errors.Is(err, bpsec.ErrFailed), "ciphertext without its BCB: got %v", err)

	b.Payload().SetData(bundle.Bytes(testPayload))
	report, err := fullNode(t).Accept(b, nil)
	succeed(t, err)
	expect(t, len(report.Findings) == 1 && report.Findings[0].Code == "bib-encrypted-alone", "findings: %v", report.Findings)
}

// Without a clock the age block is in every fragment, and so must its BCB be.
func TestEncryptedAgeIsMarkedInEveryFragment(t *testing.T) {
	b := securedBy(t)
	p := b.Primary()
	p.Created = 0
	succeed(t, b.SetPrimary(p))
	succeed(t, b.SetAge(0))
	b.Block(3).SetFlags(0)
	parts, err := applySteps(t, fullNode(t), b, signing(), encrypting("age")).Fragment(400)
	succeed(t, err)
	expect(t, len(parts) > 1 && parts[1].Block(5) != nil, "the second fragment lacks the BCB")
	_, _, err = nodeWith(t, bpsec.Config{Strict: true}, macKey, encKey).AcceptFragments(parts, nil)
	succeed(t, err)
}

// RFC 9171, section 5.9, reassembles as soon as the fragments hold all the payload.
func TestOneFragmentMayHoldEverything(t *testing.T) {
	f := securedBy(t, signing(), encrypting())
	primary := f.Primary()
	primary.Flags, primary.TotalLength = primary.Flags|bundle.IsFragment, uint64(len(testPayload))
	succeed(t, f.SetPrimary(primary))
	whole, report, err := fullNode(t).AcceptFragments([]*bundle.Bundle{overTheWire(t, f)}, nil)
	succeed(t, err)
	expect(t, !whole.IsFragment() && isPlain(t, whole) && report.Authentic, "not restored: %+v", report)
}
