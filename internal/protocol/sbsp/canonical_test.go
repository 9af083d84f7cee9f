package sbsp_test

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

func dataOf(b *bundle.Bundle, i int) []byte { return must(b.Blocks()[i].Data().Bytes()) }

func signature(canonical ...[]byte) []byte {
	return counted(tlv(5, tag(sha256.New, macKey, canonical...)))
}

func TestCanonicalPrimary(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		b := plain()
		must(node(p).Sign(b, on(bpsec.Primary)))
		wantBytes(t, wireOf(b), cat(primary, block(3, 0, []byte{0, 0, 5, 1}, signature(canonicalPrimary)), payloadBlock))
	})
}

func TestCanonicalPayload(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		b := assemble(block(1, 0x29, payload))
		must(node(p).Sign(b, nil))
		wantBytes(t, dataOf(b, 0), cat([]byte{1, 0, 5, 1}, signature([]byte{1}, u64(0x21), u64(100), payload)))

		key := secret("HS384", 48, 9)
		b = plain()
		must(node(p, key).Sign(b, nil))
		result := counted(tlv(5, tag(sha512.New384, key, canonicalPayload)))
		wantBytes(t, dataOf(b, 0), cat([]byte{1, 0, 0x81, 0x51, 1}, result))
		must(node(p, key).Accept(assemble(block(3, 0, []byte{1, 0, 6, 1}, result), payloadBlock), nil))
	})
}

func TestCanonicalExtension(t *testing.T) {
	labels := map[bpsec.Protocol]string{bpsec.SBSP00: "type192:1", bpsec.SBSP01: "ipn:1.0"}
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		b := assemble([]byte{192, 0x63, 2, 7, 1, 8, 2, 2, 'h', 'i'}, payloadBlock)
		must(node(p).Sign(b, on("2")))
		wantBytes(t, dataOf(b, 0), cat([]byte{192, 1, 5, 1},
			signature([]byte{192}, u64(0x43), []byte("ipn:7.1,ipn:8.2,"+labels[p]), u64(2), []byte("hi"))))
		if p == bpsec.SBSP01 { // the AEID: scheme offset 1, SSP offset 0
			wantBytes(t, b.AppendHead(nil, 1), []byte{192, 0x63, 3, 7, 1, 8, 2, 1, 0, 2})
		}
	})
}

func TestCanonicalBundle(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		first, last := block(2, 0, []byte{0, 0, 1, 0}), []byte{2, 0x08, 27, 0, 0, 1, 1, 22}
		b := assemble(block(192, 0x21, []byte("x")), payloadBlock)
		must(node(p).Authenticate(b, nil))
		sum := tag(sha1.New, hopKey, primary, first, block(192, 0x01, []byte("x")), block(1, 0, payload), last)
		wantBytes(t, wireOf(b), cat(primary, first, block(192, 0x21, []byte("x")), block(1, 0, payload), last, tlv(5, sum)))

		lone := []byte{2, 0x40, 1, 15, 0, 39, 0, 0, 5, 5, 34}
		b = plain()
		must(nodeAt(p, eid.IPN(15, 0), macKey).Authenticate(b, nil))
		wantBytes(t, wireOf(b), cat(primary, lone, tlv(5, tag(sha256.New, macKey, primary, lone, payloadBlock)), payloadBlock))
		must(node(p).Accept(b, nil))
		wantBytes(t, wireOf(b), wireOf(plain()))
	})
}

// seal encrypts the payload as docs/conformance/sbsp.md lays it out.
func seal(iv []byte) (ciphertext, result []byte) {
	aad := cat(canonicalPrimary, []byte{1}, u64(0), u64(100), []byte{4}, u64(1), u64(0), u64(0xE5), u32(0), counted(tlv(1, iv)))
	sealed := must(cipher.NewGCM(must(aes.NewCipher(encKey.Secret)))).Seal(nil, iv, payload, aad)
	return sealed[:100], counted(tlv(8, sealed[100:]))
}

func TestCipherLayout(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		b := plain()
		must(node(p).Encrypt(b, nil))
		iv := dataOf(b, 0)[8:20]
		ciphertext, result := seal(iv)
		wantBytes(t, wireOf(b), cat(primary, block(4, 1, []byte{1, 0, 0x81, 0x65, 3}, counted(tlv(1, iv)), result), block(1, 8, ciphertext)))
	})
}

func TestFirstAndLastBlocks(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		signed := func() *bundle.Bundle {
			return assemble(block(3, 0, []byte{1, 0, 5, 0}), block(1, 0, payload), block(3, 8, []byte{1, 0, 5, 1}, signature(canonicalPayload)))
		}
		iv := []byte("twelve bytes")
		ciphertext, result := seal(iv)
		hidden := signed()
		must(node(p).Encrypt(hidden, nil))
		wantTypes(t, hidden, 4, 3, 4, 4, 1, 3)
		for _, b := range []*bundle.Bundle{signed(), reread(hidden), assemble(
			block(4, 1, []byte{1, 0, 0x81, 0x65, 2}, counted(tlv(1, iv))), block(1, 0, ciphertext), block(4, 8, []byte{1, 0, 0x81, 0x65, 1}, result),
		)} {
			must(node(p).Accept(b, nil))
			wantBytes(t, wireOf(b), wireOf(plain()))
		}
	})
}

func TestBrokenRules(t *testing.T) {
	good := signature(canonicalPayload)
	bib, first := block(3, 0, []byte{1, 0, 5, 1}, good), block(3, 0, []byte{1, 0, 5, 0})
	for name, c := range map[string]struct {
		blocks []byte
		kind   error
	}{
		"operation twice":       {cat(bib, bib), bpsec.ErrConflict},
		"three blocks":          {cat(first, bib, bib), bpsec.ErrConflict},
		"first alone":           {first, bpsec.ErrFailed},
		"last of another suite": {cat(first, block(3, 0, []byte{1, 0, 6, 1}, good)), bpsec.ErrConflict},
		"parameters in last":    {cat(first, block(3, 0, []byte{1, 0, 5, 3, 0}, good)), bpsec.ErrConflict},
		"source in last":        {cat(first, []byte{3, 0x40, 1, 10, 1}, counted([]byte{1, 0, 5, 5}, good)), bpsec.ErrConflict},
		"source not there":      {block(3, 0, []byte{1, 0, 5, 5}, good), bpsec.ErrMalformed},
		"BIB on a BIB":          {block(3, 0, []byte{3, 0, 5, 1}, good), bpsec.ErrConflict},
		"BCB on the primary":    {block(4, 1, []byte{0, 0, 3, 0}), bpsec.ErrConflict},
		"BAB on the payload":    {block(2, 0, []byte{1, 0, 5, 1}, good), bpsec.ErrMalformed},
		"half a BAB pair":       {block(2, 0, []byte{0, 0, 1, 0}), bpsec.ErrFailed},
		"no such target":        {block(3, 0, []byte{192, 1, 5, 1}, good), bpsec.ErrMalformed},
		"numbered payload":      {block(3, 0, []byte{1, 1, 5, 1}, good), bpsec.ErrMalformed},
		"ambiguous target":      {cat(block(3, 0, []byte{192, 0, 5, 1}, good), block(192, 0), block(192, 0)), bpsec.ErrMalformed},
		"stray bytes":           {block(3, 0, []byte{1, 0, 5, 1}, good, []byte{0}), bpsec.ErrMalformed},
		"second result":         {block(3, 0, []byte{1, 0, 5, 1}, counted(good[1:], tlv(9, nil))), bpsec.ErrFailed},
		"unknown parameter":     {block(3, 0, []byte{1, 0, 5, 3}, counted(tlv(9, nil)), good), bpsec.ErrUnknownSuite},
		"range past the end":    {block(3, 0, []byte{1, 0, 5, 3}, counted(tlv(4, []byte{1, 100})), good), bpsec.ErrFailed},
		"MAC in a BCB":          {block(4, 1, []byte{1, 0, 5, 1}, good), bpsec.ErrUnknownSuite},
		"ION's untagged cipher": {block(4, 1, []byte{1, 0, 0x81, 0x54, 0}), bpsec.ErrUnknownSuite},
	} {
		t.Run(name, func(t *testing.T) {
			for _, p := range drafts {
				wantErr(t, errOf(node(p).Accept(assemble(c.blocks, payloadBlock), none)), c.kind)
			}
		})
	}
}
