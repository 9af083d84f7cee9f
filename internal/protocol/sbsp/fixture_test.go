package sbsp_test

import (
	"bytes"
	"crypto/hmac"
	"encoding/binary"
	"errors"
	"hash"
	"slices"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
)

var (
	drafts  = []bpsec.Protocol{bpsec.SBSP00, bpsec.SBSP01}
	payload = bytes.Repeat([]byte("telemetry "), 10)
	none    = &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.None}}

	hopKey = secret("HS1", 20, 1)
	macKey = secret("HS256", 32, 2)
	encKey = secret("A256GCM", 32, 3)
)

func secret(algorithm string, size int, fill byte) *keys.Key {
	return &keys.Key{ID: algorithm, Algorithm: algorithm, Secret: bytes.Repeat([]byte{fill}, size)}
}

func eachDraft(t *testing.T, test func(*testing.T, bpsec.Protocol)) {
	t.Helper()
	for _, p := range drafts {
		t.Run(string(p), func(t *testing.T) { test(t, p) })
	}
}

// must unwraps a result that the test does not doubt.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// nodeAt returns a node, with the three usual keys unless others are given.
func nodeAt(p bpsec.Protocol, id eid.EID, held ...*keys.Key) *bpsec.Node {
	if held == nil {
		held = []*keys.Key{hopKey, macKey, encKey}
	}
	now := func() time.Time { return time.Date(2000, 1, 1, 0, 1, 40, 0, time.UTC) }
	return must(bpsec.New(bpsec.Config{Protocol: p, ID: id, Keys: keys.NewSet(held...), Now: now}))
}

func node(p bpsec.Protocol, held ...*keys.Key) *bpsec.Node { return nodeAt(p, eid.EID{}, held...) }

func on(targets ...bpsec.Target) *bpsec.AddOptions { return &bpsec.AddOptions{Targets: targets} }

func wireOf(b *bundle.Bundle) []byte { return must(b.AppendBinary(nil)) }

func reread(b *bundle.Bundle) *bundle.Bundle { return must(bundle.Parse(wireOf(b))) }

func wantPayload(t *testing.T, b *bundle.Bundle) {
	t.Helper()
	wantBytes(t, must(b.Payload().Data().Bytes()), payload)
}

func wantBytes(t *testing.T, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("got\n%x, want\n%x", got, want)
	}
}

func wantErr(t *testing.T, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
}

func errOf(_ bpsec.Report, err error) error { return err }

func wantTypes(t *testing.T, b *bundle.Bundle, want ...bundle.BlockType) {
	t.Helper()
	var got []bundle.BlockType
	for i := range b.Blocks() {
		got = append(got, b.Blocks()[i].Type())
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the blocks are %v, want %v", got, want)
	}
}

// The rest lays out bytes by hand.

func cat(parts ...[]byte) []byte { return slices.Concat(parts...) }
func u64(n uint64) []byte        { return binary.BigEndian.AppendUint64(nil, n) }
func u32(n uint32) []byte        { return binary.BigEndian.AppendUint32(nil, n) }

// counted puts a one-byte SDNV length before the parts.
func counted(parts ...[]byte) []byte {
	data := cat(parts...)
	if len(data) > 127 {
		panic("too long for one byte")
	}
	return cat([]byte{byte(len(data))}, data)
}

func tlv(t byte, value []byte) []byte { return cat([]byte{t}, counted(value)) }

func block(t, flags byte, data ...[]byte) []byte { return cat([]byte{t, flags}, counted(data...)) }

func tag(h func() hash.Hash, key *keys.Key, input ...[]byte) []byte {
	m := hmac.New(h, key.Secret)
	m.Write(cat(input...))
	return m.Sum(nil)
}

var (
	// From ipn:10.1 to ipn:20.1, compressed; singleton, normal priority, and the reserved bit 6.
	primary = cat([]byte{6, 0x81, 0x50}, counted([]byte{20, 1, 10, 1, 0, 0, 0, 0, 100, 7, 60, 0}))

	canonicalPrimary = cat([]byte{6}, u64(0x90), u32(73),
		u32(8), []byte("ipn:20.1"), u32(8), []byte("ipn:10.1"), u32(8), []byte("dtn:none"), u64(100), u64(7), u64(60))

	payloadBlock     = block(1, 0x08, payload)
	canonicalPayload = cat([]byte{1}, u64(0), u64(100), payload)
)

func assemble(blocks ...[]byte) *bundle.Bundle {
	return must(bundle.Parse(cat(primary, cat(blocks...))))
}

func plain() *bundle.Bundle { return assemble(payloadBlock) }

// extended has two extension blocks of one type, numbered 2 and 3.
func extended() *bundle.Bundle {
	return assemble(block(192, 0, []byte("first")), block(192, 0, []byte("second")), payloadBlock)
}
