package bundle_test

import (
	"bytes"
	"io"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/testenv"
)

// An age block in either order of items. The CRCs were computed apart from this package.
const (
	draftPrimary = "88 07 191100 00" + endpoints + "820100 1903e8"
	draftPayload = "87 01 00 00 01 196019 04 43616263"
	draftFirst   = "9f" + draftPrimary + "87 08 02 02 02 1a17b058cd 01 05" + draftPayload + "ff"
	draftLast    = "9f" + draftPrimary + "87 08 02 02 02 01 05 44e6a63a0d" + draftPayload + "ff"
)

func TestDraftReadsBothOrdersAndWritesTheFirst(t *testing.T) {
	for _, text := range []string{draftFirst, draftLast} {
		wire := unhex(text)
		b, _, err := decodeBothWays(t, wire)
		ok(t, err)
		age, _ := b.Age()
		if b.Format() != bundle.Draft06 || age != 5*time.Second || b.Block(2).Flags() != bundle.RemoveIfUnknown ||
			b.Primary().Flags != bundle.ReportReception|bundle.ReportDeletion || b.Block(0) != b.Payload() || b.Findings() != nil {
			t.Errorf("read %+v with the age %v and %v", b.Primary(), age, b.Findings())
		}
		ok(t, b.SetAge(age))
		b.Payload().SetData(b.Payload().Data())
		wantWire(t, b, unhex(draftFirst))
		for n := range wire {
			_, _, err := decodeBothWays(t, wire[:n])
			wantError(t, err, io.ErrUnexpectedEOF, "")
		}
		_, err = bundle.Parse(bytes.Replace(wire, []byte("abc"), []byte("abd"), 1))
		wantError(t, err, bundle.ErrMalformed, "damaged or altered")
	}
}

func TestDraftDataIsOneItem(t *testing.T) {
	b := parse(t, unhex(draftFirst))
	b.Block(2).SetData(bundle.Bytes([]byte{1, 2}))
	_, err := b.AppendBinary(nil)
	wantError(t, err, fault.ErrConfig, "one CBOR item")
	_, err = bundle.Parse(framed(draftPrimary, "86 08 02 00 00 02 0102", draftPayload))
	wantError(t, err, bundle.ErrMalformed, "one CBOR item")
}

func TestDamagedVersion7IsNotTakenForTheDraft(t *testing.T) {
	for text, block := range map[string]string{
		"has 6 items, not 5":                     "8601010000 43616263",
		"an unsigned integer, not a byte string": "8501010000 03616263",
	} {
		_, err := bundle.Parse(framed(timed, block))
		wantError(t, err, bundle.ErrMalformed, text)
	}
}

func TestDraftKeepsFlagsThroughFragments(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := parse(t, unhex(draftFirst)).Primary()
		p.Flags = bundle.Flags(rapid.Uint64().Draw(t, "flags")) &^ (bundle.IsFragment | bundle.NoFragment)
		p.CRC = bundle.CRC(rapid.IntRange(0, 2).Draw(t, "CRC"))
		b, err := bundle.New(bundle.Draft06, p, bundle.Bytes(rapid.SliceOfN(rapid.Byte(), 50, 400).Draw(t, "payload")))
		ok(t, err)
		flags := bundle.BlockFlags(rapid.Uint64().Draw(t, "block flags"))
		k, err := b.Add(200, flags, bundle.Bytes([]byte{1}))
		ok(t, err)
		k.SetCRC(p.CRC)
		whole, err := bundle.Reassemble(cut(t, b))
		ok(t, err)
		if wantWire(t, whole, encode(t, b)); whole.Primary() != p || whole.Block(2).Flags() != flags {
			t.Fatalf("read %+v and the block flags %#x", whole.Primary(), whole.Block(2).Flags())
		}
	})
}

func TestDraftPrimaryKeepsItsCRCStyle(t *testing.T) {
	wire := readFile(t, testenv.Shared(t, "corpus", "hdtn", "bpbis-16"), "bundle.bin")
	b := parse(t, wire)
	p := b.Primary()
	other := p
	other.Lifetime++
	ok(t, b.SetPrimary(other))
	ok(t, b.SetPrimary(p))
	wantWire(t, b, wire)
	if _, limit, _ := b.HopCount(); limit != 30 {
		t.Errorf("the hop limit is %d", limit)
	}
}
