package bpsec_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	josecipher "github.com/go-jose/go-jose/v4/cipher"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// Each test here is a fault (F) or a design weakness (W) reported of other stacks.

var (
	faultMAC   = vectorKey("HS256", vectorKEK+vectorKEK)
	faultAES   = vectorKey("A256GCM", vectorAES+vectorAES)
	faultOwner = faultNode(faultMAC, faultAES)
	faultRelay = vectorNode(eid.IPN(9, 0), "")
	faultNone  = &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.None}}
)

const faultSource = "8202820201" // ipn:2.1

func faultMust[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func faultNode(list ...*keys.Key) *bpsec.Node {
	return faultMust(bpsec.New(bpsec.Config{Keys: keys.NewSet(list...)}))
}

func faultWire(b *bundle.Bundle) []byte              { return faultMust(b.AppendBinary(nil)) }
func faultOn(list ...bpsec.Target) *bpsec.AddOptions { return &bpsec.AddOptions{Targets: list} }
func faultErr(_ bpsec.Report, err error) error       { return err }

// faultString and faultBlock lay CBOR out in hex, without the library.
func faultString(data string) string {
	if len(data)/2 < 24 {
		return fmt.Sprintf("%02x%s", 0x40+len(data)/2, data)
	}
	return fmt.Sprintf("58%02x%s", len(data)/2, data)
}

func faultBlock(kind, number, flags int, data string) string {
	return fmt.Sprintf("85%02x%02x%02x00%s", kind, number, flags, faultString(data))
}

func faultHMAC(secret []byte, input string) string {
	h := hmac.New(sha256.New, secret)
	h.Write(vectorHex(input))
	return fmt.Sprintf("%x", h.Sum(nil))
}

// faultSeal returns the ciphertext and then the tag.
func faultSeal(plaintext, aad string) string {
	aead := faultMust(cipher.NewGCM(faultMust(aes.NewCipher(faultAES.Secret))))
	return fmt.Sprintf("%x", aead.Seal(nil, []byte(vectorIV), []byte(plaintext), vectorHex(aad)))
}

func faultIs(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got error %v, want %v", err, want)
	}
}

func faultTrue(t *testing.T, ok bool, what string) {
	t.Helper()
	if !ok {
		t.Error("not so:", what)
	}
}

func faultFinds(r bpsec.Report, code string) bool {
	return slices.ContainsFunc(r.Findings, func(f bundle.Finding) bool { return f.Code == code })
}

func faultHolds(b *bundle.Bundle, part string) bool {
	return bytes.Contains(faultWire(b), vectorHex(part))
}

func faultPlain() *bundle.Bundle {
	b := vectorBundle(vectorAge + vectorPayload)
	p := b.Primary()
	p.CRC = bundle.CRC32
	if err := b.SetPrimary(p); err != nil {
		panic(err)
	}
	return b
}

func faultSigned(list ...bpsec.Target) *bundle.Bundle {
	b := faultPlain()
	faultMust(faultOwner.Sign(b, faultOn(list...)))
	return b
}

func faultSealed() *bundle.Bundle {
	b := faultSigned()
	faultMust(faultOwner.Encrypt(b, nil))
	return b
}

func faultUnchanged(t *testing.T, b *bundle.Bundle, call func(*bundle.Bundle, *bpsec.CheckOptions) (bpsec.Report, error)) bpsec.Report {
	t.Helper()
	before := faultWire(b)
	b = faultMust(bundle.Parse(slices.Clone(before)))
	r := faultMust(call(b, faultNone))
	vectorEqual(t, faultWire(b), fmt.Sprintf("%x", before))
	return r
}

func TestFaultF1(t *testing.T) {
	r := faultUnchanged(t, faultSealed(), faultOwner.Verify)
	faultTrue(t, r.Encrypted && r.Operations[0].Outcome == bpsec.Verified, "verified and still encrypted")
}

func TestFaultF2(t *testing.T) {
	b := faultSigned()
	r, err := faultNode().Verify(b, nil)
	faultIs(t, err, bpsec.ErrNoKey)
	faultTrue(t, r.Operations[0].Outcome == bpsec.NoKey && !r.Operations[0].Authentic, "no key")
	b.Payload().SetData(bundle.Bytes([]byte("S" + vectorText[1:])))
	r, err = faultOwner.Verify(b, nil)
	faultIs(t, err, bpsec.ErrFailed)
	faultTrue(t, r.Operations[0].Outcome == bpsec.Failed && !r.Operations[0].Authentic, "failed")
}

func TestFaultF3(t *testing.T) {
	faultIs(t, faultErr(faultOwner.Verify(faultPlain(), nil)), bpsec.ErrMissing)
	r, err := faultOwner.Accept(faultPlain(), nil)
	faultTrue(t, r.Reason == 12 && strings.Contains(fmt.Sprint(err), "missing security operation"), "reason 12")
}

func TestFaultF6(t *testing.T) {
	faultTrue(t, !bytes.Contains(faultWire(faultSealed()), []byte(vectorText)), "the plaintext is gone")
	dummy := vectorBundle(vectorBCB3[:len(vectorBCB3)-32] + strings.Repeat("00", 16) + vectorSealed)
	faultIs(t, faultErr(faultNode(vectorKey("A128GCM", vectorAES)).Accept(dummy, nil)), bpsec.ErrFailed)
}

func TestFaultF7(t *testing.T) {
	faultUnchanged(t, faultSigned(), faultRelay.Accept)
	faultTrue(t, faultSigned().Primary().CRC == bundle.CRC32, "the CRC type stays")
}

func TestFaultF8(t *testing.T) {
	key := *faultMAC
	key.Node = faultMust(eid.ParsePattern("ipn:2.0"))
	for _, form := range []string{faultSource, "820283000201"} {
		primary := strings.Replace(vectorPrimary, faultSource, form, 1)
		mac := faultHMAC(key.Secret, "07"+primary+"0101000b0200"+vectorPayload[10:])
		bib := faultBlock(11, 2, 0, "81010101"+form+"818201058181820158"+"20"+mac)
		b := faultMust(bundle.Parse(vectorHex("9f" + primary + bib + vectorPayload + "ff")))
		faultUnchanged(t, b, faultRelay.Accept)
		faultMust(faultNode(&key).Accept(b, nil))
		vectorEqual(t, faultWire(b), "9f"+primary+vectorPayload+"ff")
	}
}

func TestFaultF9(t *testing.T) {
	b := faultSigned(bpsec.Primary)
	faultTrue(t, faultHolds(b, faultHMAC(faultMAC.Secret, "070b0300"+faultString(vectorPrimary))), "the MAC is over no CRC")
	faultMust(vectorNode(eid.IPN(9, 0), "", faultMAC).Accept(b, faultNone))
	faultTrue(t, b.Primary().CRC != bundle.NoCRC, "a waypoint restores the CRC")
}

func TestFaultF10(t *testing.T) {
	b := vectorBundle(vectorAge + vectorPayload)
	faultTrue(t, faultFinds(faultMust(faultOwner.Accept(b, faultNone)), "primary-without-crc"), "there is a finding")
	_, err := faultMust(bpsec.New(bpsec.Config{Strict: true})).Accept(b, faultNone)
	faultTrue(t, errors.Is(err, bpsec.ErrRefused) && strings.Contains(err.Error(), "primary-without-crc"), "strict refuses")
}

func TestFaultF11(t *testing.T) {
	bcb := faultBlock(12, 2, 1, fmt.Sprintf("81010201%s8282014c%x8204008180", faultSource, vectorIV))
	b := vectorBundle(bcb + faultBlock(1, 1, 0, faultSeal(vectorText, "00")))
	faultMust(faultOwner.Accept(b, nil))
	vectorEqual(t, faultWire(b), "9f"+vectorPrimary+vectorPayload+"ff")
	faultIs(t, faultErr(faultOwner.Accept(vectorBundle(bcb+faultBlock(1, 1, 0, "0102")), nil)), bpsec.ErrFailed)
}

func TestFaultF12(t *testing.T) {
	bib := faultBlock(11, 3, 0, "83000102"+"186300"+faultSource+"83"+"80"+"81820140"+"82820140820240")
	r := faultUnchanged(t, vectorBundle(bib+vectorAge+vectorPayload), faultRelay.Accept)
	faultTrue(t, len(r.Operations) == 3, "three operations")
}

func TestFaultF13(t *testing.T) {
	unknown := func(target string, flags int) *bundle.Bundle {
		return vectorBundle(faultBlock(12, 3, flags, "81"+target+"186301"+faultSource+"818201a101a102038180") + vectorAge + vectorSealed)
	}
	faultTrue(t, faultUnchanged(t, unknown("01", 1), faultRelay.Accept).Encrypted, "known to be encrypted")
	faultIs(t, faultErr(faultRelay.Accept(unknown("01", 0x04), faultNone)), bpsec.ErrUnknownSuite)
	faultIs(t, faultErr(faultRelay.Accept(unknown("01", 0x10), faultNone)), bpsec.ErrUnknownSuite)
	b := unknown("02", 0x10)
	faultMust(faultRelay.Accept(b, faultNone))
	faultTrue(t, len(b.Blocks()) == 1, "the ciphertext goes with its BCB")
}

func TestFaultF14(t *testing.T) {
	b := vectorBundle(vectorPayload)
	faultMust(vectorNode(eid.IPN(2, 1), vectorIV, faultAES).Encrypt(b, nil))
	sealed, n := faultSeal(vectorText, "07"+vectorPrimary+"0101000c0201"), 2*len(vectorText)
	bcb := faultBlock(12, 2, 1, fmt.Sprintf("81010201%s8382014c%x8202038204078181820150%s", faultSource, vectorIV, sealed[n:]))
	vectorEqual(t, faultWire(b), "9f"+vectorPrimary+bcb+vectorHead+sealed[:n]+"ff")
}

func TestFaultF15(t *testing.T) {
	b := faultSigned()
	faultIs(t, faultErr(faultOwner.Encrypt(b, faultOn("3"))), bpsec.ErrConflict)
	bib := fmt.Sprintf("%x", faultMust(b.Block(3).Data().Bytes()))
	faultMust(faultOwner.Encrypt(b, nil))
	faultTrue(t, !faultHolds(b, bib) && !faultHolds(b, vectorPayload), "both are encrypted")
}

func TestFaultF16(t *testing.T) {
	separate, shared := faultSealed(), vectorBundle(vectorBlocks4)
	faultTrue(t, separate.Remove(4) != nil, "removing a BCB is refused")
	faultMust(faultOwner.Accept(separate, nil))
	faultTrue(t, bytes.Equal(faultWire(separate), faultWire(faultPlain())), "the original returns")
	faultMust(faultNode(faultAES, vectorPadded("HS384")).Accept(shared, nil))
	vectorEqual(t, faultWire(shared), "9f"+vectorPrimary+vectorPayload+"ff")
}

func TestFaultF17(t *testing.T) {
	r := faultMust(faultOwner.Verify(faultSealed(), nil))
	faultTrue(t, len(r.Operations) == 3 && r.Operations[2].Kind == "BIB", "the BCBs go first")
	r = faultMust(faultNode(faultMAC).Inspect(faultSealed()))
	faultTrue(t, len(r.Operations) == 2 && r.Operations[1].Outcome == bpsec.NoKey, "a hidden BIB is not read")
	r = faultMust(faultNode(vectorPadded("HS512")).Inspect(vectorBundle(vectorBIB1 + vectorBCB3 + vectorSealed)))
	faultTrue(t, r.Operations[1].Outcome == bpsec.NotCheckable, "a BIB on ciphertext is not checkable")
}

func TestFaultF20(t *testing.T) {
	for _, add := range []func(*bundle.Bundle, *bpsec.AddOptions) (bpsec.Report, error){faultOwner.Sign, faultOwner.Encrypt} {
		b := vectorBundle("850101000040")
		faultMust(add(b, nil))
		bad := faultWire(b)
		bad[len(bad)-8] ^= 1 // the end of the tag
		faultIs(t, faultErr(faultOwner.Accept(faultMust(bundle.Parse(bad)), nil)), bpsec.ErrFailed)
		faultMust(faultOwner.Accept(b, nil))
		vectorEqual(t, faultWire(b), "9f"+vectorPrimary+"850101000040ff")
	}
}

func TestFaultF21(t *testing.T) {
	opts := &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.Primary}}
	op := faultMust(faultOwner.Verify(faultSigned(bpsec.Primary), opts)).Operations[0]
	faultTrue(t, op.Target == 0 && op.Authentic, "block 0 is authentic")
}

func TestFaultF23(t *testing.T) {
	b, opts := faultPlain(), &bpsec.AddOptions{Targets: []bpsec.Target{bpsec.Payload, "age"}, Algorithm: "HS256", Scope: new(suite.Scope)}
	faultMust(faultNode(vectorKey("A128KW", vectorKEK)).Sign(b, opts))
	_, wrapped, _ := bytes.Cut(faultWire(b), vectorHex("82025828"))
	secret := faultMust(josecipher.KeyUnwrap(faultMust(aes.NewCipher([]byte(vectorKEK))), wrapped[:40]))
	for _, block := range []string{vectorPayload, vectorAge} {
		faultTrue(t, faultHolds(b, faultHMAC(secret, "00"+block[10:])), "the wrapped key made the MAC of "+block)
	}
}

func TestFaultF24(t *testing.T) {
	for _, kek := range []*keys.Key{vectorKey("A128KW", vectorKEK), vectorKey("A256KW", vectorKEK+vectorAES)} {
		for _, algorithm := range []string{"A128GCM", "A256GCM", "HS384", "HS512"} {
			b, n := faultPlain(), faultNode(kek)
			add := n.Encrypt
			if algorithm[0] == 'H' {
				add = n.Sign
			}
			faultMust(add(b, &bpsec.AddOptions{Algorithm: algorithm}))
			faultIs(t, faultErr(faultOwner.Accept(b, nil)), bpsec.ErrNoKey)
			faultIs(t, faultErr(n.Accept(b, nil)), nil)
		}
	}
}

func TestFaultF25(t *testing.T) {
	faultUnchanged(t, faultSealed(), faultRelay.Accept)
	_, err := keys.Parse([]byte(`{"kty":"oct","alg":"A256GCM","k":"eHl6"}`))
	text := fmt.Sprint(err)
	faultTrue(t, strings.Contains(text, "16, 24 or 32") && !strings.Contains(text, "eHl6") && !strings.Contains(text, "xyz"), text)
}

func faultFragments(fill string, sign bool) []*bundle.Bundle {
	b := faultPlain()
	b.Payload().SetData(bundle.Bytes([]byte(strings.Repeat(fill, 2400))))
	if sign {
		faultMust(faultOwner.Sign(b, nil))
	}
	return faultMust(b.Fragment(1000))
}

func TestFaultF26(t *testing.T) {
	parts := faultFragments("a", true)
	faultIs(t, faultErr(faultOwner.Verify(parts[0], nil)), bpsec.ErrFragment)
	_, _, err := faultOwner.AcceptFragments(parts, nil)
	faultIs(t, err, nil)
	parts[2].Payload().SetData(bundle.Bytes(make([]byte, parts[2].Payload().Data().Len())))
	_, _, err = faultOwner.AcceptFragments(parts, nil)
	faultIs(t, err, bpsec.ErrFailed)
}

func TestFaultW2(t *testing.T) {
	b := faultPlain()
	ops := faultMust(vectorNode(eid.IPN(2, 0), vectorIV+"Another12345", faultAES).Encrypt(b, faultOn("age", bpsec.Payload))).Operations
	faultTrue(t, ops[0].Block != ops[1].Block && bytes.Count(faultWire(b), []byte(vectorIV)) == 1, "a BCB and an IV for each target")
	faultTrue(t, faultFinds(faultMust(faultOwner.Inspect(vectorBundle(vectorBlocks4))), "iv-shared-by-targets"), "sharing is a finding")
}

func TestFaultW3(t *testing.T) {
	moved := vectorBundle(vectorPayload)
	moved.Splice(0, 1, faultSigned().Blocks()...)
	faultIs(t, faultErr(faultOwner.Verify(moved, nil)), bpsec.ErrFailed)
	n, b := faultNode(vectorPadded("HS512")), vectorBundle(vectorBIB1+vectorPayload)
	faultIs(t, faultErr(n.Verify(b, &bpsec.CheckOptions{MinScope: suite.PrimaryBlock})), bpsec.ErrFailed)
}

func TestFaultW4(t *testing.T) {
	key := *faultMAC
	key.Node = faultMust(eid.ParsePattern("ipn:7.0"))
	faultIs(t, faultErr(faultNode(&key).Verify(faultSigned(), nil)), bpsec.ErrNoKey)
}

func TestFaultW6(t *testing.T) {
	faultIs(t, faultErr(faultNode(vectorKey("HS512", string(faultMAC.Secret))).Verify(faultSigned(), nil)), bpsec.ErrNoKey)
	faultIs(t, faultErr(faultNode(faultMAC).Encrypt(faultPlain(), nil)), bpsec.ErrNoKey)
	mac := faultHMAC(faultMAC.Secret, "00"+vectorPayload[10:])
	for stated, want := range map[string]error{mac: nil, mac[:32]: bpsec.ErrFailed} {
		bib := faultBlock(11, 2, 0, "81010101"+faultSource+"8282010582030081818201"+faultString(stated))
		faultIs(t, faultErr(faultOwner.Verify(vectorBundle(bib+vectorPayload), nil)), want)
	}
}

func TestFaultW8(t *testing.T) {
	other := faultFragments("b", false)[1]
	faultIs(t, faultErr(faultOwner.Sign(other, nil)), bpsec.ErrConflict)
	_, _, err := faultOwner.AcceptFragments(append(faultFragments("a", false), other), faultNone)
	faultTrue(t, err != nil, "conflicting bytes are refused")
}

func TestFaultW9(t *testing.T) {
	b := faultSigned()
	faultMust(faultOwner.Sign(b, faultOn(bpsec.Primary)))
	faultIs(t, faultErr(faultOwner.Verify(b, nil)), nil)
	faultIs(t, faultErr(faultOwner.Sign(faultSealed(), nil)), bpsec.ErrConflict)
}

func TestFaultW10(t *testing.T) {
	n := faultNode(faultMust(keys.Generate("next", "HS256", eid.Pattern{}, rand.Reader)), faultMAC)
	faultTrue(t, faultMust(n.Verify(faultSigned(), nil)).Operations[0].KeyID == faultMAC.ID, "the older key still serves")
}
