package convert_test

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/convert"
	"github.com/bundleseal/bpsec/suite"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

const message = "ice found in the crater"

func plain(f bundle.Format, change func(*bundle.Primary)) *bundle.Bundle {
	p := bundle.Primary{
		Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1), Sequence: 7000, CRC: bundle.CRC16,
		Created: f.Timestamp(time.Now().Truncate(time.Second)), Lifetime: f.Ticks(time.Hour),
	}
	if f != bundle.V7 {
		p.Flags = bundle.Singleton
	}
	if change != nil {
		change(&p)
	}
	return must(bundle.New(f, p, bundle.Bytes([]byte(message))))
}

// proven is the report on a signature over the payload and the primary block.
var proven = bpsec.Report{Authentic: true, Operations: []bpsec.Operation{{
	Target: 1, TargetName: "payload", Service: suite.Integrity, Scope: suite.FullScope, Authentic: true, Outcome: bpsec.Accepted,
}}}

func codes(found []bundle.Finding) (all []string) {
	for _, f := range found {
		all = append(all, f.Code)
	}
	return all
}

func converted(t *testing.T, b *bundle.Bundle, to bundle.Format, want ...string) *bundle.Bundle {
	t.Helper()
	got, lost, err := convert.Bundle(b, proven, to)
	if err != nil || !slices.Equal(codes(lost), want) {
		t.Fatalf("%v to %v: findings %v, want %v; error %v", b.Format(), to, lost, want, err)
	}
	return must(bundle.Parse(must(got.AppendBinary(nil))))
}

func withBlock(b *bundle.Bundle, t bundle.BlockType, flags bundle.BlockFlags) *bundle.Bundle {
	must(b.Add(t, flags, bundle.Bytes([]byte{0xff})))
	return b
}

func TestTimesKeepIdentityAndExpiry(t *testing.T) {
	seen := map[bundle.ID]bool{}
	for _, ms := range []uint64{0, 1, 2, 999, 1000, 1001} {
		for _, sequence := range []uint64{0, 1, 2, 999, 1000} {
			b := plain(bundle.V7, func(p *bundle.Primary) { p.Created, p.Sequence, p.Lifetime = 8e11+ms, sequence, 5999 })
			old := converted(t, b, bundle.V6, "time-precision")
			back := converted(t, old, bundle.V7)
			if seen[old.ID()] || back.ID() != b.ID() {
				t.Errorf("%v became %v (seen: %v), then %v", b.ID(), old.ID(), seen[old.ID()], back.ID())
			}
			seen[old.ID()] = true
			first, _ := b.Expiry(time.Time{})
			second, _ := old.Expiry(time.Time{})
			third, _ := back.Expiry(time.Time{})
			if second.After(first) || !third.Equal(second) || old.Primary().Lifetime != 5 {
				t.Errorf("%v expires at %v, then %v, then %v", b.ID(), first, second, third)
			}
		}
	}
}

func TestBlocksAndFlags(t *testing.T) {
	b := plain(bundle.V6, func(p *bundle.Primary) { p.Flags |= 1<<3 | 2<<7 | 1<<30 | bundle.ReportDelivery })
	must(0, b.SetAge(1500*time.Microsecond))
	must(0, b.SetPreviousNode(eid.IPN(15, 0)))
	got := converted(t, withBlock(b, 200, 0), bundle.V7,
		"custody-lost", "priority-lost", "flags-lost", "time-precision", "block-unverified", "block-unverified", "block-lost")
	age, _ := got.Age()
	previous, _ := got.PreviousNode()
	if p := got.Primary(); p.Flags != bundle.ReportDelivery || p.CRC != bundle.CRC32 || age != 2*time.Millisecond ||
		previous != eid.IPN(15, 0) || len(got.Blocks()) != 3 {
		t.Errorf("%+v, age %v, from %v, %d blocks", p, age, previous, len(got.Blocks()))
	}

	b = plain(bundle.V7, nil)
	must(0, b.SetHopCount(2, 9))
	converted(t, b, bundle.V6, "block-lost")
	if count, limit, _ := converted(t, b, bundle.Draft06, "block-unverified").HopCount(); count != 2 || limit != 9 {
		t.Errorf("%d hops of %d", count, limit)
	}
	if got := converted(t, withBlock(plain(bundle.V6, nil), 200, 0), bundle.V6, "block-unverified"); len(got.Blocks()) != 2 {
		t.Error("an unknown block was lost within its own format")
	}
}

func TestStatusReport(t *testing.T) {
	want := bundle.StatusReport{
		Subject: bundle.ID{Source: eid.IPN(20, 1), Created: 8e11 + 123, Sequence: 4, Fragment: true, Offset: 5, Length: 6},
		Deleted: bundle.Status{Asserted: true, Time: bundle.V7.Time(8e11 + 456)}, Reason: bundle.ReasonFailedSecurity,
	}
	old := converted(t, must(bundle.NewStatusReport(bundle.V7, plain(bundle.V7, nil).Primary(), want)), bundle.V6, "reason-lost")
	if id := must(old.StatusReport()).Subject; id.Created != 8e8 || id.Sequence != 4123 {
		t.Errorf("the subject is %v", id)
	}
	want.Reason = bundle.ReasonNone
	if got := must(converted(t, old, bundle.V7).StatusReport()); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestRefusals(t *testing.T) {
	v6, v7 := bundle.V6, bundle.V7
	for name, c := range map[string]struct {
		b       *bundle.Bundle
		checked bpsec.Report
		to      bundle.Format
		want    error
	}{
		"fragment":       {plain(v7, func(p *bundle.Primary) { p.Flags, p.TotalLength = bundle.IsFragment, 99 }), proven, v6, bpsec.ErrFragment},
		"unproven":       {plain(v7, nil), bpsec.Report{}, v6, bpsec.ErrMissing},
		"ciphertext":     {plain(v7, nil), bpsec.Report{Authentic: true, Encrypted: true}, v6, bpsec.ErrRefused},
		"BIB left":       {withBlock(plain(v7, nil), 11, 0), proven, v7, bpsec.ErrRefused},
		"ESB left":       {withBlock(plain(v6, nil), 9, 0), proven, v7, bpsec.ErrRefused},
		"must delete":    {withBlock(plain(v7, nil), 200, bundle.DeleteIfUnknown), proven, v6, bpsec.ErrRefused},
		"other scheme":   {plain(v6, func(p *bundle.Primary) { p.ReportTo = eid.MustParse("mailto:a") }), proven, v7, bpsec.ErrRefused},
		"no node name":   {plain(v6, func(p *bundle.Primary) { p.Source = must(eid.New("dtn", "x")) }), proven, v7, bpsec.ErrRefused},
		"huge sequence":  {plain(v7, func(p *bundle.Primary) { p.Sequence = math.MaxUint64 }), proven, v6, bpsec.ErrRefused},
		"huge time":      {plain(v6, func(p *bundle.Primary) { p.Created = math.MaxUint64 }), proven, v7, bpsec.ErrRefused},
		"short life":     {plain(v7, func(p *bundle.Primary) { p.Lifetime = 999 }), proven, v6, bpsec.ErrRefused},
		"unreadable age": {withBlock(plain(v7, func(p *bundle.Primary) { p.Created = 0 }), 7, 0), proven, v6, bpsec.ErrRefused},
		"other record":   {plain(v6, func(p *bundle.Primary) { p.Flags |= bundle.IsAdministrative }), proven, v7, bpsec.ErrRefused},
	} {
		if got, _, err := convert.Bundle(c.b, c.checked, c.to); got != nil || !errors.Is(err, c.want) || errors.Is(err, bpsec.ErrConfig) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestProofOfAnotherCopyDoesNotCount(t *testing.T) {
	first, second := plain(bundle.V7, nil), plain(bundle.V7, nil)
	checked := bpsec.Report{Operations: []bpsec.Operation{{Target: 2, TargetName: "age", Service: suite.Integrity, Authentic: true}}}
	must(0, first.SetAge(0))
	for _, age := range []time.Duration{0, time.Hour} {
		must(0, second.SetAge(age))
		if got := convert.Reassembled([]*bundle.Bundle{first, second}, checked); got.Operations[0].Authentic != (age == 0) {
			t.Errorf("ages of 0 and %v: %+v", age, got.Operations[0])
		}
	}
}

func TestBundleOverItsHopLimitIsRefused(t *testing.T) {
	for count, want := range map[uint64]error{5: nil, 6: bpsec.ErrRefused} {
		b := plain(bundle.V7, nil)
		must(0, b.SetHopCount(count, 5))
		if _, _, err := convert.Bundle(b, proven, bundle.V6); !errors.Is(err, want) {
			t.Errorf("%d hops: got %v, want %v", count, err, want)
		}
	}
}

func TestConvertedBundleMustBeSecuredAnew(t *testing.T) {
	for outcome, want := range map[bpsec.Outcome]error{bpsec.Added: nil, bpsec.Verified: bpsec.ErrRefused} {
		secured := bpsec.Report{Operations: []bpsec.Operation{{TargetName: "payload", Outcome: outcome}}}
		if err := convert.CheckSecured(plain(bundle.V7, nil), proven, secured); !errors.Is(err, want) {
			t.Errorf("with an operation %v: got %v, want %v", outcome, err, want)
		}
	}
}
