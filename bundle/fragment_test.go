package bundle_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

// fragment lays out a fragment of fewer than 24 bytes.
func fragment(t *testing.T, offset, total uint64, text string, blocks ...string) *bundle.Bundle {
	t.Helper()
	return parse(t, framed("8a 07 01 00"+endpoints+"820100 1903e8", fmt.Sprintf("1b%016x 1b%016x", offset, total),
		strings.Join(blocks, ""), fmt.Sprintf("8501010000 %x %x", 0x40+len(text), text)))
}

func TestFragmentLayout(t *testing.T) {
	const age, once, each = "8507020000 4105", "8508030000 40", "8509040100 40"
	primary := "8a 07 01 00" + endpoints + "82001828 1a000f4240"
	first := framed(primary, "00 1823", age, once, each, fmt.Sprintf("8501010000 52 %x", rfcText[:18]))
	parts, err := parse(t, framed(rfcPrimary, age, once, each, rfcPayload)).Fragment(int64(len(first)))
	if ok(t, err); len(parts) != 2 {
		t.Fatalf("%d fragments", len(parts))
	}
	wantWire(t, parts[0], first)
	wantWire(t, parts[1], framed(primary, "12 1823", age, each, fmt.Sprintf("8501010000 51 %x", rfcText[18:])))
}

func TestFragmentRefusals(t *testing.T) {
	b := parse(t, framed("88 07 04 00"+endpoints+"820100 00", rfcPayload))
	if parts, err := b.Fragment(b.Size()); err != nil || len(parts) != 1 || parts[0] != b {
		t.Errorf("a bundle that fits gave %d parts, %v", len(parts), err)
	}
	_, err := b.Fragment(b.Size() - 1)
	wantError(t, err, fault.ErrRefused, "do-not-fragment")
	_, err = parse(t, framed("88 07 00 00 820100 820100 820100 820100 00", rfcPayload)).Fragment(50)
	wantError(t, err, fault.ErrRefused, "anonymous")

	b = parse(t, unhex(rfcBundle))
	b.Payload().SetData(bundle.Range(new(zeros), 0, 1<<39))
	_, err = b.Fragment(1000)
	wantError(t, err, bundle.ErrLimit, "fragments")
}

func TestFragmentEdgeCases(t *testing.T) { // field fault F27
	for _, fields := range []string{
		"05 00" + endpoints + "820100 00 00 09",
		"01 00" + endpoints + "820100 00 00 00",
		"01 00" + endpoints + "820100 00 1b0000000100000001 1b0000000200000000",
	} {
		wire := framed("8a07"+fields, payload)
		wantWire(t, parse(t, wire), wire)
	}
	parts := []*bundle.Bundle{fragment(t, 1<<32+1, 1<<39, "b"), fragment(t, 1<<32, 1<<39, "a")}
	n := allocated(func() {
		_, err := bundle.Reassemble(parts)
		wantError(t, err, bundle.ErrMalformed, "bytes 0 to 4294967295")
		joined, err := bundle.Limits{}.Join(parts)
		if ok(t, err); joined.ID().Offset != 1<<32 || joined.ID().Length != 2 {
			t.Errorf("joined to %v", joined.ID())
		}
	})
	if n > 1<<20 {
		t.Errorf("allocated %d bytes", n)
	}
}

func TestReassemblyRefusals(t *testing.T) { // field fault W8
	const bib, otherBIB, bcb = "850b020000 4101", "850b020000 4102", "850c030000 4101"
	head := fragment(t, 0, 6, "abc", bib)
	changed := func(change func(*bundle.Primary)) *bundle.Bundle {
		b := fragment(t, 3, 6, "def")
		p := b.Primary()
		change(&p)
		ok(t, b.SetPrimary(p))
		return b
	}
	for text, other := range map[string]*bundle.Bundle{
		"bytes 3 to 3 of 6":  fragment(t, 4, 6, "ef"),
		"bytes 5 to 5 of 6":  fragment(t, 3, 6, "de"),
		"disagree at byte 2": fragment(t, 1, 6, "bXdef"),
		"total length":       fragment(t, 3, 7, "def"),
		"reach past":         fragment(t, 0, 0, "abc"),
		"copies differ":      fragment(t, 3, 6, "def", otherBIB),
		"block 3 (bcb)":      fragment(t, 3, 6, "def", bcb),
		"block 2 (bib)":      fragment(t, 0, 6, "abcdef"),
		"but not in":         fragment(t, 0, 6, "a"),
		"lifetime":           changed(func(p *bundle.Primary) { p.Lifetime++ }),
		"creation timestamp": changed(func(p *bundle.Primary) { p.Sequence++ }),
		"their source":       changed(func(p *bundle.Primary) { p.Source = p.Destination }),
		"destination":        changed(func(p *bundle.Primary) { p.Destination = p.Source }),
		"report-to":          changed(func(p *bundle.Primary) { p.ReportTo = p.Destination }),
		"flags":              changed(func(p *bundle.Primary) { p.Flags |= bundle.IsAdministrative }),
		"CRC type":           changed(func(p *bundle.Primary) { p.CRC = bundle.CRC16 }),
		"ipn endpoints":      parse(t, framed("8a070100 820283000102 8202820201 8202820201 820100 1903e8 03 06", payload)),
	} {
		t.Run(text, func(t *testing.T) {
			for _, parts := range [][]*bundle.Bundle{{head, other}, {other, head}} {
				_, err := bundle.Reassemble(parts)
				wantError(t, err, bundle.ErrMalformed, text)
			}
		})
	}
}

func TestReassemblyLimits(t *testing.T) {
	parts := []*bundle.Bundle{fragment(t, 0, 3, "a"), fragment(t, 1, 3, "bc")}
	want := framed(timed, payload)
	b, err := bundle.Limits{Fragments: 2, BundleSize: int64(len(want))}.Reassemble(parts)
	ok(t, err)
	wantWire(t, b, want)
	for _, limits := range []bundle.Limits{{Fragments: 1}, {BundleSize: 2}, {BundleSize: int64(len(want)) - 1}} {
		_, err := limits.Reassemble(parts)
		wantError(t, err, bundle.ErrLimit, "limit")
	}
	_, err = bundle.Reassemble(nil)
	wantError(t, err, fault.ErrConfig, "no fragments")
}

func TestOrderDoesNotPickTheFirstFragment(t *testing.T) {
	parts := []*bundle.Bundle{fragment(t, 0, 3, "ab", "8507020000 4109"), fragment(t, 2, 3, "c"), fragment(t, 0, 3, "ab", "8507020000 4105")}
	for range 2 {
		b, err := bundle.Reassemble(parts)
		ok(t, err)
		wantWire(t, b, framed(timed, "8507020000 4105", payload))
		slices.Reverse(parts)
	}
}

func TestHugePayloadIsNotRead(t *testing.T) {
	b, file := parse(t, unhex(rfcBundle)), new(zeros)
	b.Payload().SetData(bundle.Range(file, 0, 1<<36))
	parts, err := b.Fragment(1 << 33)
	ok(t, err)
	whole, err := bundle.Reassemble(parts)
	if ok(t, err); whole.Size() != b.Size() || file.read > 0 {
		t.Errorf("%d bytes came back as %d, and %d were read", b.Size(), whole.Size(), file.read)
	}
}

func TestLongOverlapIsComparedToItsEnd(t *testing.T) {
	const size = 300_000
	a, b := fragment(t, 0, size, ""), fragment(t, 1, size, "")
	a.Payload().SetData(bundle.Range(new(zeros), 0, size))
	b.Payload().SetData(bundle.Bytes(append(bytes.Repeat([]byte{0}, size-2), 1)))
	_, err := bundle.Reassemble([]*bundle.Bundle{a, b})
	wantError(t, err, bundle.ErrMalformed, "disagree at byte 299999")
}
