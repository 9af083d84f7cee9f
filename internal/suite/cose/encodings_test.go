package cose_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/keys"
)

// loosely encodes an item with indefinite lengths and long heads throughout.
func loosely(item any) (out []byte) {
	switch item := item.(type) {
	case uint64:
		return []byte{0x19, byte(item >> 8), byte(item)}
	case int64:
		return []byte{0x39, 0, byte(-1 - item)}
	case []byte:
		return slices.Concat([]byte{0x5f}, encode(item[:len(item)/2], item[len(item)/2:]), []byte{0xff})
	case []any:
		for _, inner := range item {
			out = append(out, loosely(inner)...)
		}
		return slices.Concat([]byte{0x9f}, out, []byte{0xff})
	case labels:
		for label, value := range item {
			out = slices.Concat(out, loosely(label), loosely(value))
		}
		return slices.Concat([]byte{0xbf}, out, []byte{0xff})
	}
	return encode(item)
}

func withMessage(b *bundle.Bundle, encoded func(message []any) []byte) *bundle.Bundle {
	b = sent(b)
	a := firstBlock(b)
	a.results[0][0].Value = encoded(a.message())
	b.Blocks()[0].SetData(bundle.Bytes(encode(a.items()...)))
	return b
}

// RFC 9052, section 9, restricts the encoding only of what is signed, not of the message.
func TestMessageInAnyEncoding(t *testing.T) {
	ca := newAuthority()
	for _, c := range []struct {
		add  verb
		keys []*keys.Key
	}{
		{sign, []*keys.Key{newKey("k", "HS256", source)}},
		{sign, []*keys.Key{newKey("k", "direct+HKDF-SHA-256", source)}},
		{sign, []*keys.Key{ca.issue("a", "ES256", source, certs.Signing), newKey("b", "Ed25519", source)}},
		{encrypt, []*keys.Key{newKey("k", "A256GCM", source)}},
		{encrypt, []*keys.Key{with(ca.issue("k", "ECDH-ES+A128KW", destination, certs.Encryption), func(k *keys.Key) { k.Node = eid.Pattern{} })}},
	} {
		b := withMessage(secured(c.add, c.keys...), func(m []any) []byte { return loosely(m) })
		if err := errorOf(nodeWith(c.keys...).Accept(b, anonymous)); err != nil || string(payloadOf(b)) != text {
			t.Errorf("%v: %v", c.keys, err)
		}
	}
}

func TestTaggedMessage(t *testing.T) {
	key := newKey("k", "HS256", source)
	b := withMessage(secured(sign, key), func(m []any) []byte { return encode(cbor.Tag{Number: 17, Content: m}) })
	wantError(t, errorOf(nodeWith(key).Verify(b, nil)), bpsec.ErrFailed, "has a CBOR tag")
}

// The draft's "Integrity Messages" and "Generating External AAD", where no example goes.
func TestPrimaryBlockAsTargetWithOtherScope(t *testing.T) {
	key, b := newKey("k", "HS256", source), withNote(0)
	must(nodeWith(key).Sign(b, &bpsec.AddOptions{Suite: "cose", Targets: []bpsec.Target{"primary"}}))
	scope := map[int]int{1: 2, 2: 3 | 1<<9, -1: 1} // with a reserved bit, which is to be ignored
	aad := append(encode([]any{2, []int{10, 0}}, scope, []byte(text), 192, 2, 0, []byte("note")), b.AppendPrimary(nil)...)
	h := hmac.New(sha256.New, key.Secret)
	h.Write(encode([]any{"MAC0", encode(labels{1: 5}), append(aad, 0x40), b.AppendPrimary(nil)}))
	b = rewritten(b, func(a *asb, m []any) { a.parameters[0].Value, m[3] = scope, h.Sum(nil) })
	must(nodeWith(key).Verify(b, anonymous))
	wantError(t, errorOf(nodeWith(key).Verify(altered(b, 1), anonymous)), bpsec.ErrFailed, "does not match")
}
