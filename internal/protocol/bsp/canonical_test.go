package bsp_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
)

// primary is a block from dtn://a/app to dtn://z/in with the flags 0x290, of which 0x200 is reserved.
const primary = "\x06\x85\x10\x29" + "\x00\x04\x00\x0b\x00\x13\x00\x13" + "\x64\x07\x3c" +
	"\x1d" + "dtn\x00//z/in\x00//a/app\x00none\x00//g1\x00"

func u32(n int) string  { return string(binary.BigEndian.AppendUint32(nil, uint32(n))) }
func u64(n int) string  { return string(binary.BigEndian.AppendUint64(nil, uint64(n))) }
func sdnv(n int) string { return string(wire.AppendSDNV(nil, uint64(n))) }

func TestStrictForm(t *testing.T) {
	const (
		first   = "\x02\x00\x03" + "\x01\x02\x01"         // suite, flags, correlator
		other   = "\x03\x00\x06" + "\x63\x01\x03" + "sig" // a PIB's result is covered
		payload = "\x01\x00\x02hi"
		last    = "\x02\x08\x1a" + "\x01\x03\x01" + "\x16" // up to the result's length
	)
	h := hmac.New(sha1.New, secret)
	h.Write([]byte(primary + first + other + payload + last))
	want := h.Sum([]byte(primary + first + other + payload + last + "\x05\x14"))

	key := macKey("k", a, secret)
	expect(t, nil)(nodeWith(g1, key).Verify(must(bundle.Parse(want)), nil))

	b := must(bundle.Parse([]byte(primary + other + "\x01\x08\x02hi")))
	expect(t, nil)(nodeWith(a, key).Authenticate(b, nil))
	if got := encode(b); !bytes.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestMutableForm(t *testing.T) {
	const (
		inner     = "\x63\x01\x03sig"
		extension = "\xc8\x00\x01x" + "\x09\x00\x02\x63\x00" // a private block and an ESB, both left out
	)
	key := rsaKey("k", g1, 0)
	b := must(bundle.Parse([]byte(primary + "\x03\x81\x01\x06" + inner + extension + "\x01\x09\x02hi")))
	expect(t, nil)(nodeWith(g1, key).Sign(b, to(g2)))

	size := must(cms.SignedSize(key))
	head := "\x02\x19" + sdnv(1+2+size) // suite; source, destination and result; the result's length
	form := "\x06" + u64(0x90) + u32(1+8+4+(4+10)+(4+11)+(4+8)+3*8) +
		u32(10) + "dtn://z/in" + u32(11) + "dtn://a/app" + u32(8) + "dtn:none" + u64(100) + u64(7) + u64(60) +
		"\x03" + u64(0x40) + "dtn://g1" + "dtn://g2" + u64(len(head)+1+2+size) + head +
		"\x03" + u64(0x01) + u64(6) + inner +
		"\x01" + u64(0x01) + u64(2) + "hi"
	signature, ok := bytes.CutPrefix(data(&b.Blocks()[0]), []byte(head+"\x05"+sdnv(size)))
	if !ok {
		t.Fatalf("the PIB starts with %x", signature[:10])
	}
	digest := sha256.Sum256([]byte(form))
	if _, err := cms.Verify(signature, digest[:], []*keys.Key{key}); err != nil {
		t.Fatal(err)
	}
}

// fields parts the data of a correlated PCB.
func fields(t *testing.T, k *bundle.Block) (correlator uint64, params, result item.List) {
	t.Helper()
	c := wire.NewCursor(data(k))
	if suite, flags := c.SDNV(""), c.SDNV(""); suite != 3 || flags != 7 {
		t.Fatalf("suite %d with flags %#x", suite, flags)
	}
	return c.SDNV(""), c.Counted(""), c.Counted("")
}

func TestPCBLayout(t *testing.T) {
	b := plain()
	expect(t, nil)(node(g1).Sign(b, nil))
	original := append(b.AppendHead(nil, 0), data(&b.Blocks()[0])...)
	expect(t, nil)(node(a).Encrypt(b, nil))
	wantLayout(t, b, "PCB PCB payload")
	first, second := &b.Blocks()[0], &b.Blocks()[1]
	if first.Flags() != bundle.Replicate || second.Flags() != 0x40 || second.Refs()[0].String() != g1 {
		t.Errorf("flags %#x and %#x, references %v", first.Flags(), second.Flags(), second.Refs())
	}
	get := func(l item.List, t item.Type) []byte { value, _ := l.Get(t); return value }
	correlator, params, result := fields(t, first)
	correlator2, params2, result2 := fields(t, second)
	if correlator != correlator2 || len(params2) != 2+8 || bytes.Equal(get(params, 1), get(params2, 1)) || get(params, 4) != nil {
		t.Errorf("correlators %d and %d, the second's parameters %x", correlator, correlator2, params2)
	}
	opened := must(cms.Open(nil, get(params, 3), []*keys.Key{rsaKey("k", z, 1)}, 16))
	aead := must(cipher.NewGCM(must(aes.NewCipher(opened[0].Secret))))
	payload := must(aead.Open(nil, slices.Concat(get(params, 7), get(params, 1)), slices.Concat(data(b.Payload()), get(result, 8)), nil))
	inner := must(aead.Open(nil, slices.Concat(get(params, 7), get(params2, 1)), get(result2, 10), nil))
	if !bytes.Equal(payload, message) || !bytes.Equal(inner, original) {
		t.Error("the plaintext is not the payload and the whole PIB")
	}
}

func TestMalformedBlocks(t *testing.T) {
	const payload = "\x01\x08\x02hi"
	for name, blocks := range map[string]string{
		"cut off":                 "\x03\x00\x03\x02\x01\x09" + payload,
		"stray bytes":             "\x03\x00\x04\x02\x01\x00\x00" + payload,
		"source without a name":   "\x03\x00\x03\x02\x11\x00" + payload,
		"item twice":              "\x03\x00\x07\x02\x01\x04\x05\x00\x05\x00" + payload,
		"PIB without a result":    "\x03\x00\x02\x02\x00" + payload,
		"PIB with a correlator":   "\x03\x00\x04\x02\x03\x01\x00" + payload,
		"PIB after the payload":   "\x01\x00\x02hi" + "\x03\x08\x03\x02\x01\x00",
		"BAB without a pair":      "\x02\x00\x02\x01\x00" + payload,
		"BAB's result in front":   "\x02\x00\x04\x01\x03\x01\x00" + payload,
		"last BAB has parameters": "\x01\x00\x02hi" + "\x02\x08\x05\x01\x07\x01\x00\x00",
		"PCB without a key":       "\x04\x01\x03\x03\x01\x00" + payload,
		"follower with a salt":    "\x04\x00\x07\x03\x07\x01\x02\x07\x00\x00" + payload,
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, bpsec.ErrMalformed)(node(z).Accept(must(bundle.Parse([]byte(primary+blocks))), anyone))
		})
	}
}

func TestUnknownSuite(t *testing.T) {
	with := func(flags string) *bundle.Bundle {
		return must(bundle.Parse([]byte(primary + "\x03" + flags + "\x02\x63\x00" + "\x01\x08\x02hi")))
	}
	expect(t, bpsec.ErrUnknownSuite)(node(z).Accept(with("\x00"), anyone))
	expect(t, bpsec.ErrUnknownSuite)(node(g1).Accept(with("\x04"), anyone))
	for flags, want := range map[string]string{"\x00": "PIB payload", "\x10": "payload"} {
		b := with(flags)
		expect(t, nil)(node(g1).Accept(b, anyone))
		wantLayout(t, b, want)
	}
}
