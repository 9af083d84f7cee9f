package bundle_test

import (
	"math"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
)

func TestExtensionBlocks(t *testing.T) {
	b := parse(t, framed(timed, payload))
	ok(t, b.SetPreviousNode(eid.IPN(9, 0)))
	ok(t, b.SetAge(time.Second))
	ok(t, b.SetHopCount(2, 30))
	ok(t, b.SetAge(300*time.Millisecond))
	wantError(t, b.SetAge(-1), fault.ErrConfig, "negative")
	wantError(t, b.SetHopCount(0, 256), fault.ErrConfig, "1 to 255")
	wantError(t, b.SetPreviousNode(eid.EID{}), fault.ErrConfig, "previous node")
	wire := framed(timed, "8506020000 458202820900", "8507030100 4319012c", "850a040100 4482181e02", payload)
	wantWire(t, b, wire)

	b = parse(t, wire)
	node, _ := b.PreviousNode()
	age, _ := b.Age()
	if count, limit, _ := b.HopCount(); node != eid.IPN(9, 0) || age != 300*time.Millisecond || count != 2 || limit != 30 {
		t.Errorf("read %v, %v, %d of %d", node, age, count, limit)
	}
}

func TestAbsentOrUnreadableExtensionBlocks(t *testing.T) {
	for _, blocks := range []string{"", "8506020000 428202 8507030000 420000 850a040000 428101"} {
		b := parse(t, framed(rfcPrimary, blocks, payload))
		_, node := b.PreviousNode()
		_, age := b.Age()
		_, _, hops := b.HopCount()
		if _, expiry := b.Expiry(time.Time{}); node || age || hops || expiry {
			t.Errorf("%q: node %v, age %v, hops %v, expiry %v", blocks, node, age, hops, expiry)
		}
	}
}

func TestTime(t *testing.T) {
	f, day := bundle.V7, time.Date(2000, 1, 2, 0, 0, 0, 5e6, time.UTC)
	if f.Timestamp(day) != 86_400_005 || !f.Time(86_400_005).Equal(day) || f.Timestamp(time.Time{}) != 0 {
		t.Error("timestamps are not milliseconds since 2000")
	}
	if f.Ticks(time.Second) != 1000 || f.Duration(1000) != time.Second || f.Ticks(-time.Second) != 0 {
		t.Error("ticks are not milliseconds")
	}
	if f.Time(math.MaxUint64).Year() != 9999 || f.Duration(math.MaxUint64) != math.MaxInt64 {
		t.Error("large values wrap")
	}
	for blocks, want := range map[string]time.Time{
		timed:                              f.Time(1001),
		rfcPrimary + "8507020000 431903e8": day.Add(999 * time.Second),
		"88070000" + endpoints + "820200 1bffffffffffffffff": f.Time(math.MaxUint64),
	} {
		if got, known := parse(t, framed(blocks, payload)).Expiry(day); !known || !got.Equal(want) {
			t.Errorf("%s expires at %v, not %v", blocks, got, want)
		}
	}
}
