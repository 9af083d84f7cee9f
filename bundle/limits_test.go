package bundle_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

func addressedTo(t *testing.T, f bundle.Format, destination string) *bundle.Bundle {
	t.Helper()
	b, err := bundle.New(f, bundle.Primary{
		CRC: bundle.CRC16, Source: eid.IPN(10, 1), Destination: eid.MustParse(destination), Created: 1, Lifetime: 1,
	}, bundle.Data{})
	ok(t, err)
	return b
}

func TestCheckAgreesWithTheReader(t *testing.T) {
	holding := func(size, refs int) *bundle.Bundle {
		b := addressedTo(t, bundle.V6, "ipn:20.1")
		k := bundle.NewBlock(192, b.FreeNumber(), 0, bundle.Bytes(make([]byte, size)))
		b.Splice(0, 0, k.WithRefs(slices.Repeat([]eid.EID{eid.IPN(15, 0)}, refs)))
		return b
	}
	limits := bundle.Limits{BlockSize: 100}
	ok(t, limits.Check(holding(100, 1024)))
	wantError(t, limits.Check(holding(101, 1)), bundle.ErrLimit, "for a block")
	wantError(t, limits.Check(holding(1, 1025)), bundle.ErrLimit, "references")
}

func TestVersion6PrimaryBlockIsLimited(t *testing.T) {
	wire := encode(t, addressedTo(t, bundle.V6, "dtn://"+strings.Repeat("x", 200)+"/in"))
	_, err := bundle.Decoder{Limits: bundle.Limits{BlockSize: 200}}.Decode(new(bundle.Bundle), wire)
	wantError(t, err, bundle.ErrLimit, "for a block")
}

func TestHugeEndpointIsNotRead(t *testing.T) {
	// The destination claims a name of 32 MiB.
	in := &zeros{start: unhex("9f 88 07 00 00 8201 7a02000000")}
	_, err := bundle.Decoder{Limits: bundle.Limits{BlockSize: 1000}}.DecodeAt(new(bundle.Bundle), in, 0, 64<<20)
	wantError(t, err, bundle.ErrLimit, "primary block")
	if in.read > 1<<20 {
		t.Errorf("it read %d bytes to refuse", in.read)
	}
}
