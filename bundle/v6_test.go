package bundle_test

import (
	"bytes"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/testenv"
)

// Laid out from RFC 5050, section 4.5.
const (
	cbhe6    = "06 10 0c 0201 0101 0000 0000 05 00 3c 00"                                   // ipn:1.1 to ipn:2.1
	text6    = "06 10 19 0004 0004 0008 0008 05 00 3c 0d 64746e00 2f2f6100 6e6f6e6500"      // dtn://a to itself
	odd6     = "06 10 1b 0b07 0b07 0b00 0b00 05 00 3c 0f 6e6f6e6500 7800 2f2f6100 64746e00" // the same, in no order
	payload6 = "01 08 03 616263"
)

func TestNew6(t *testing.T) {
	a := eid.MustParse("dtn://a")
	for want, ends := range map[string][2]eid.EID{cbhe6: {eid.IPN(2, 1), eid.IPN(1, 1)}, text6: {a, a}} {
		p := bundle.Primary{Flags: 0x10, CRC: bundle.CRC32, Destination: ends[0], Source: ends[1], Created: 5, Lifetime: 60}
		b, err := bundle.New(bundle.V6, p, bundle.Bytes([]byte("abc")))
		ok(t, err)
		wantWire(t, b, unhex(want+payload6))
		if got := parse(t, unhex(want+payload6)).Primary(); got != b.Primary() || got.Custodian != eid.None() {
			t.Errorf("read %+v", got)
		}
	}
}

func TestMalformed6(t *testing.T) {
	for text, wire := range map[string]string{
		"marked as the last":     cbhe6 + "01 00 00",
		"only one payload":       cbhe6 + "01 00 00" + payload6,
		"no payload":             cbhe6 + "c8 08 00",
		"length is given as 13":  strings.Replace(cbhe6, "0c", "0d", 1) + payload6,
		"outside the dictionary": text6 + "c8 40 01 000d 00" + payload6,
		"with a zero byte":       strings.TrimSuffix(text6, "00") + "65" + payload6,
		"not a URI scheme":       text6 + "c8 40 01 0404 00" + payload6,
	} {
		_, err := bundle.Parse(unhex(wire))
		wantError(t, err, bundle.ErrMalformed, text)
	}
	_, err := bundle.Parse(unhex(cbhe6 + "c8 40 8801"))
	wantError(t, err, bundle.ErrLimit, "references")
}

func TestLastBlockBitMoves(t *testing.T) {
	wire := unhex(cbhe6 + "01 8008 8003 616263")
	b := parse(t, wire)
	b.Splice(1, 1, bundle.NewBlock(2, 2, 0x48, bundle.Data{}))
	wantWire(t, b, unhex(cbhe6+"01 8000 8003 616263 02 08 00"))
	if b.Block(2).Flags() != 0 || b.Findings()[0].Code != "non-minimal-sdnv" {
		t.Errorf("flags %#x, findings %v", b.Block(2).Flags(), b.Findings())
	}
	_, err := b.Fragment(10)
	wantError(t, err, fault.ErrConflict, "accept")
	_, err = bundle.Reassemble([]*bundle.Bundle{b, parse(t, wire)})
	wantError(t, err, fault.ErrMalformed, "bab")
	ok(t, b.Remove(2))
	wantWire(t, b, wire)
}

func TestReferencesThatCannotBeWritten(t *testing.T) {
	for text, wire := range map[string]string{"no endpoint ID": cbhe6 + payload6, "only version 6": rfcBundle} {
		b := parse(t, unhex(wire))
		b.Splice(0, 0, bundle.NewBlock(200, 2, 0, bundle.Data{}).WithRefs([]eid.EID{{}}))
		_, err := b.AppendBinary(nil)
		wantError(t, err, fault.ErrConfig, text)
	}
}

// addBlocks6 puts blocks with references on both sides of the payload.
func addBlocks6(t *rapid.T, b *bundle.Bundle) (numbers []uint64) {
	ids := []eid.EID{eid.None(), eid.IPN(0, 0), eid.IPN(300, 1), eid.IPN(2, 1), eid.MustParse("dtn://a"), eid.MustParse("tag:none")}
	for range rapid.IntRange(0, 4).Draw(t, "blocks") {
		refs := rapid.SliceOfN(rapid.SampledFrom(ids), 0, 3).Draw(t, "refs")
		at, number := rapid.IntRange(0, len(b.Blocks())).Draw(t, "place"), b.FreeNumber()
		flags := bundle.BlockFlags(rapid.IntRange(0, 1).Draw(t, "flags"))
		b.Splice(at, at, bundle.NewBlock(3, number, flags, bundle.Bytes([]byte{byte(number)})).WithRefs(refs))
		numbers = append(numbers, number)
		wantSameWhenRead(t, b)
	}
	return numbers
}

func wantSameWhenRead(t tester, b *bundle.Bundle) {
	t.Helper()
	wire := encode(t, b)
	read, pieces := parse(t, wire), b.AppendPrimary(nil)
	for i, k := range b.Blocks() {
		data, _ := k.Data().Bytes()
		pieces = append(b.AppendHead(pieces, i), data...)
		if got := read.Blocks()[i]; !slices.Equal(got.Refs(), k.Refs()) || got.Flags() != k.Flags() {
			t.Fatalf("block %d refers to %v, not %v, or its flags differ", i, got.Refs(), k.Refs())
		}
	}
	if read.Primary() != b.Primary() || !bytes.Equal(pieces, wire) {
		t.Fatalf("%x reads as %+v; its pieces are %x", wire, read.Primary(), pieces)
	}
}

var primaries6 = rapid.SampledFrom([]string{
	cbhe6, text6, odd6,
	"06 10 14 0004 0004 0004 0004 05 00 3c 08 69706e00 322e3100",   // a needless dictionary
	"06 10 15 0005 0004 0004 0004 05 00 3c 09 64746e00 2f2f787900", // an offset into a string
})

func TestEditsKeepReferences(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		wire := unhex(primaries6.Draw(t, "primary") + payload6)
		original := parse(t, wire)
		b := original.Clone()
		numbers := addBlocks6(t, b)
		moved, p := b.Clone(), b.Primary()
		p.Destination, p.Custodian = eid.MustParse("dtn://b"), p.Destination
		ok(t, moved.SetPrimary(p))
		wantSameWhenRead(t, moved)
		for _, number := range rapid.Permutation(numbers).Draw(t, "order") {
			ok(t, b.Remove(number))
			wantSameWhenRead(t, b)
		}
		wantWire(t, b, wire)
		wantWire(t, original, wire)
	})
}

func TestFragmentsAndTruncations6(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := parse(t, unhex(primaries6.Draw(t, "primary")+payload6))
		b.Payload().SetData(bundle.Bytes(rapid.SliceOfN(rapid.Byte(), 50, 400).Draw(t, "payload")))
		addBlocks6(t, b)
		wire := encode(t, b)
		_, _, err := decodeBothWays(t, wire[:rapid.IntRange(0, len(wire)-1).Draw(t, "end")])
		wantError(t, err, io.ErrUnexpectedEOF, "")
		whole, err := bundle.Reassemble(rapid.Permutation(cut(t, b)).Draw(t, "order"))
		ok(t, err)
		wantWire(t, whole, wire)
	})
}

func TestReassemblyDropsNoSecurity6(t *testing.T) {
	const first, last = "06 11 0e 0201 0101 0000 0000 05 00 3c 00 00 02", "06 11 0e 0201 0101 0000 0000 05 00 3c 00 01 02"
	for text, wires := range map[string][2]string{
		"not in the first": {first + "03 00 01 aa 01 08 01 61", last + "03 00 01 bb 01 08 01 62"},
		"not in the last":  {first + "01 00 01 61 03 08 01 aa", last + "01 08 01 62"},
	} {
		_, err := bundle.Reassemble([]*bundle.Bundle{parse(t, unhex(wires[0])), parse(t, unhex(wires[1]))})
		wantError(t, err, bundle.ErrMalformed, text)
	}
}

func TestStreamingPastThePayload6(t *testing.T) {
	b := parse(t, unhex(text6+"01 00 00 c8 48 01 0004 01 aa"))
	b.Payload().SetData(bundle.Bytes(make([]byte, 1<<20)))
	wire := encode(t, b)
	_, err := bundle.Decoder{}.DecodeAt(b, bytes.NewReader(wire), 0, int64(len(wire)))
	ok(t, err)
	if wantWire(t, b, wire); b.Payload().Data().InMemory() || b.Block(2).Refs()[0] != b.Source() {
		t.Errorf("the payload is in memory, or the reference is %v", b.Block(2).Refs())
	}
}

func TestExtensions6(t *testing.T) {
	b := parse(t, unhex(cbhe6+payload6))
	ok(t, b.SetPreviousNode(eid.IPN(2, 0)))
	ok(t, b.SetAge(time.Millisecond))
	wantWire(t, b, unhex(cbhe6+"05 10 08 69706e00 322e3000 14 01 02 8768"+payload6))
	node, _ := b.PreviousNode()
	if age, _ := b.Age(); age != time.Millisecond || node != eid.IPN(2, 0) {
		t.Errorf("read %v and %v", age, node)
	}
	wantError(t, b.SetHopCount(0, 1), fault.ErrConfig, "no hop-count block")
}

func TestION6(t *testing.T) {
	dir := testenv.Shared(t, "corpus", "ion6")
	b := parse(t, readFile(t, dir, "status-report", "bundle.bin"))
	r, err := b.StatusReport()
	ok(t, err)
	if r.Subject != parse(t, readFile(t, dir, "want-report", "bundle.bin")).ID() || !r.Delivered.Asserted || r.Forwarded.Asserted {
		t.Errorf("read %+v", r)
	}
	ours, err := bundle.NewStatusReport(bundle.V6, b.Primary(), r)
	ok(t, err)
	if record, _ := ours.Payload().Data().Bytes(); !bytes.Equal(record, readFile(t, dir, "status-report", "payload.bin")) {
		t.Errorf("wrote %x", record)
	}
	for _, name := range []string{"frag-plain", "frag-bib"} {
		paths, err := filepath.Glob(filepath.Join(dir, name, "bundle*.bin"))
		ok(t, err)
		var parts []*bundle.Bundle
		for _, path := range paths {
			parts = append(parts, parse(t, readFile(t, path)))
		}
		b, err := bundle.Reassemble(parts)
		ok(t, err)
		got, _ := b.Payload().Data().Bytes()
		if want := readFile(t, dir, name, "payload.bin"); !bytes.Equal(got, want) {
			t.Errorf("%s: reassembled %.40q", name, got)
		}
	}
}

func TestCBHEDoesNotAllocate(t *testing.T) {
	wire, b, out := unhex(cbhe6+payload6), new(bundle.Bundle), make([]byte, 0, 200)
	n := testing.AllocsPerRun(20, func() {
		_, err := bundle.Decoder{}.Decode(b, wire)
		ok(t, err)
		ok(t, b.SetAge(0))
		_, err = b.AppendBinary(out)
		ok(t, err)
	})
	if n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkRelay(b *testing.B) {
	for name, text := range map[string]string{"v7": "9f" + timed + payload + "ff", "v6": cbhe6 + payload6} {
		b.Run(name, func(b *testing.B) {
			wire, read, out := unhex(text), new(bundle.Bundle), make([]byte, 0, 200)
			for b.Loop() {
				if _, err := (bundle.Decoder{}).Decode(read, wire); err != nil {
					b.Fatal(err)
				}
				out, _ = read.AppendBinary(out[:0])
			}
		})
	}
}
