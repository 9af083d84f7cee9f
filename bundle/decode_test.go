package bundle_test

import (
	"bytes"
	"io"
	"runtime"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
)

func TestRFC9173Bundle(t *testing.T) {
	want := bundle.Primary{
		Destination: eid.IPN(1, 2), Source: eid.IPN(2, 1), ReportTo: eid.IPN(2, 1), Sequence: 40, Lifetime: 1000000,
	}
	if got := parse(t, unhex(rfcBundle)).Primary(); got != want {
		t.Errorf("read %+v", got)
	}
	b, err := bundle.New(bundle.V7, want, bundle.Bytes([]byte(rfcText)))
	ok(t, err)
	wantWire(t, b, unhex(rfcBundle))
}

func TestMalformed(t *testing.T) {
	for text, wire := range map[string][]byte{
		"not a bundle":                 []byte("hello"),
		"stray bytes":                  unhex(rfcBundle + "00"),
		"the version is 8":             framed("88 08 00 00"+endpoints+"820100 00", payload),
		"scheme number 3":              framed("88 07 00 00 8203820102 820100 820100 820100 00", payload),
		"has 9 items, not 8":           framed("89 07 00 00"+endpoints+"820100 00 00", payload),
		"no payload block":             framed(timed),
		"it comes last":                framed(timed, payload, "8507020000 4100"),
		"must be block number 1":       framed(timed, "8501020000 40"),
		"same number":                  framed(timed, "8507020000 4100", "8508020000 40", payload),
		"block 200 (type 8): another":  framed(timed, "850818c80000 40", "850818c80000 40", payload),
		"at most one":                  framed(timed, "8507020000 4100", "8507030000 4100", payload),
		"stands for the primary block": framed(timed, "8507000000 4100", payload),
		"CRC type 3":                   framed(timed, "8601010003 40 40"),
		"CRC has 4 bytes, not 2":       framed(timed, "8601010001 40 4400000000"),
		"damaged or altered":           framed(timed, "8601010002 40 4400000000"),
		"no definite length":           framed(timed, "8501010000 5f4161ff"),
		"reach past":                   framed("8a 07 01 00"+endpoints+"820100 00 1bffffffffffffffff 05", payload),
	} {
		t.Run(text, func(t *testing.T) {
			_, err := bundle.Parse(wire)
			wantError(t, err, bundle.ErrMalformed, text)
		})
	}
}

func TestLimits(t *testing.T) {
	wire := framed(timed, "8508020000 5828"+string(bytes.Repeat([]byte("00"), 40)), payload)
	size := int64(len(wire))
	for _, c := range []struct {
		enough, short bundle.Limits
		text          string
	}{
		{bundle.Limits{Blocks: 2}, bundle.Limits{Blocks: 1}, "more blocks"},
		{bundle.Limits{BlockSize: 40}, bundle.Limits{BlockSize: 39}, "block 2"},
		{bundle.Limits{}, bundle.Limits{BlockSize: 10}, "primary block"},
		{bundle.Limits{BundleSize: size}, bundle.Limits{BundleSize: size - 1}, "the bundle's"},
		{bundle.Limits{}, bundle.Limits{BundleSize: size - 2}, "payload"},
	} {
		var b bundle.Bundle
		_, err := bundle.Decoder{Limits: c.enough}.Decode(&b, wire)
		ok(t, err)
		_, err = bundle.Decoder{Limits: c.short}.Decode(&b, wire)
		wantError(t, err, bundle.ErrLimit, c.text)
		_, err = bundle.Decoder{Limits: c.short}.DecodeAt(&b, bytes.NewReader(wire), 0, size)
		wantError(t, err, bundle.ErrLimit, c.text)
	}
}

func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestDeclaredLengthIsNotTrusted(t *testing.T) { // field fault F22
	n := allocated(func() {
		_, err := bundle.Parse(framed(timed, "8501010000 5b0000000100000000 00"))
		wantError(t, err, io.ErrUnexpectedEOF, "4294967296")
		_, err = bundle.Parse(framed(timed, "8508020000 5b0000000100000000 00"))
		wantError(t, err, bundle.ErrLimit, "4294967296")
	})
	if n > 1<<20 {
		t.Errorf("allocated %d bytes", n)
	}
}

func TestDeclaredLengthDoesNotPullInALargeFile(t *testing.T) {
	for _, start := range []string{"9a10000000", "9f" + timed + "9a10000000", "9f 88070000 8201 7a10000000"} {
		file := &zeros{start: unhex(start)}
		_, err := bundle.Decoder{Limits: bundle.Limits{BlockSize: 1000}}.DecodeAt(new(bundle.Bundle), file, 0, 1<<29)
		if err == nil || file.read > 1<<20 {
			t.Errorf("%s: read %d bytes, with the error %v", start, file.read, err)
		}
	}
}

func TestLargeBlocksFromAFile(t *testing.T) {
	b := parse(t, framed(timed, payload))
	large := bundle.Bytes(bytes.Repeat([]byte("0123456"), 50_000))
	_, err := b.Add(200, 0, large)
	ok(t, err)
	b.Payload().SetData(large)
	b.Payload().SetCRC(bundle.CRC32)
	wire := encode(t, b)
	file := slices.Concat([]byte("skip"), wire, wire)
	n, err := bundle.Decoder{}.DecodeAt(b, bytes.NewReader(file), 4, int64(len(file)))
	ok(t, err)
	wantWire(t, b, file[4:4+n])

	b.Splice(0, 1)
	wire = encode(t, b)
	_, err = bundle.Decoder{}.DecodeAt(b, bytes.NewReader(wire), 0, int64(len(wire)))
	if ok(t, err); b.Payload().Data().InMemory() {
		t.Error("the payload was read into memory")
	}
	wire[len(wire)/2]++
	_, err = bundle.Decoder{}.DecodeAt(b, bytes.NewReader(wire), 0, int64(len(wire)))
	wantError(t, err, bundle.ErrMalformed, "damaged")
}

func TestForwardingKeepsThePrimaryBlock(t *testing.T) { // field faults F7 and F8
	for _, source := range []string{"8202 820201", "8202 83000201"} {
		b := parse(t, framed("88 07 00 00 820100"+source+"820100 820100 00", payload))
		p := b.Primary()
		p.CRC = bundle.CRC32
		ok(t, b.SetPrimary(p))
		primary := b.AppendPrimary(nil)

		b = parse(t, encode(t, b))
		ok(t, b.SetPreviousNode(eid.IPN(9, 0)))
		wire := encode(t, b)
		if b.Source() != eid.IPN(2, 1) || !bytes.HasPrefix(wire[1:], primary) || !bytes.HasPrefix(primary, unhex("89070002 820100"+source)) {
			t.Errorf("source %s: forwarded %x", source, wire)
		}
	}
}

func TestRemove(t *testing.T) { // field fault F16
	b := parse(t, unhex("9804"+timed+"850c020000 40 850b030000 40"+payload))
	wantError(t, b.Remove(2), fault.ErrConflict, "decrypt")
	for _, number := range []uint64{0, 1, 9} {
		wantError(t, b.Remove(number), fault.ErrConfig, "no extension block")
	}
	ok(t, b.Remove(3))
	wantWire(t, b, unhex("83"+timed+"850c020000 40"+payload))
}

func TestHotPathDoesNotAllocate(t *testing.T) {
	wire := framed(rfcPrimary, "8507020000 4105", payload)
	b, out := new(bundle.Bundle), make([]byte, 0, 200)
	n := testing.AllocsPerRun(20, func() {
		_, err := bundle.Decoder{}.Decode(b, wire)
		ok(t, err)
		if _, known := b.Expiry(bundle.V7.Time(1)); !known || b.Findings() != nil {
			t.Fatal("the bundle is not clean")
		}
		ok(t, b.SetAge(0))
		_, err = b.AppendBinary(out)
		ok(t, err)
	})
	if n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzBundle(f *testing.F) {
	f.Add(unhex(rfcBundle))
	f.Add(framed(timed, "8506020000 458202820900", payload))
	f.Add(unhex("84" + timed + "850a020100 43821e00 9f0b030000 40ff" + rfcPayload))
	f.Add(framed("8a 07 01 00"+endpoints+"820100 00 00 03", "8507000000 4100", payload))
	for _, seed := range []string{cbhe6 + payload6, text6 + "c8 40 01 0004 01 aa" + "01 00 03 616263 c9 08 00", draftFirst, draftLast} {
		f.Add(unhex(seed))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		b, n, err := decodeBothWays(t, wire)
		if err != nil {
			return
		}
		wantWire(t, b, wire[:n])
		b.Findings()
		b.PreviousNode()
		b.HopCount()
		b.Expiry(bundle.V7.Time(1))
		parts, err := b.Fragment(int64(n) - 10)
		if err != nil {
			parts = []*bundle.Bundle{b}
		}
		if joined, err := (bundle.Limits{}).Join(parts); err == nil {
			parse(t, encode(t, joined))
		}
	})
}
