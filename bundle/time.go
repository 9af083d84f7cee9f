package bundle

import (
	"math"
	"time"
)

// Both are in seconds of Unix time.
const (
	epoch      = 946684800    // the start of 2000 (RFC 9171, section 4.2.6)
	lastSecond = 253402300799 // the end of 9999, after which RFC 3339 has no dates
)

func (f Format) tick() time.Duration {
	if !f.valid() {
		f = V7
	}
	return framings[f].tick
}

// Timestamp returns t as a creation time. Any time before the year 2000 gives 0,
// which says that there is no clock.
func (f Format) Timestamp(t time.Time) uint64 {
	if t.Unix() < epoch {
		return 0
	}
	tick := f.tick()
	return uint64(min(t.Unix(), lastSecond)-epoch)*uint64(time.Second/tick) + uint64(time.Duration(t.Nanosecond())/tick)
}

// Time is the inverse of [Format.Timestamp], in UTC. It stops at the end of the
// year 9999.
func (f Format) Time(timestamp uint64) time.Time {
	tick := f.tick()
	perSecond := uint64(time.Second / tick)
	timestamp = min(timestamp, (lastSecond-epoch+1)*perSecond-1)
	return time.Unix(epoch+int64(timestamp/perSecond), int64(timestamp%perSecond)*int64(tick)).UTC()
}

// Ticks returns d as a lifetime, rounded down. A negative d gives 0.
func (f Format) Ticks(d time.Duration) uint64 { return toTicks(d, f.tick()) }

// Duration is the inverse of [Format.Ticks]. It stops at the longest duration.
func (f Format) Duration(ticks uint64) time.Duration { return fromTicks(ticks, f.tick()) }

func toTicks(d, tick time.Duration) uint64 { return uint64(max(d, 0) / tick) }

func fromTicks(n uint64, tick time.Duration) time.Duration {
	if n > uint64(math.MaxInt64/tick) {
		return math.MaxInt64
	}
	return time.Duration(n) * tick
}

// Expiry returns when the bundle's lifetime ends. If its source has no clock,
// that is reckoned from its [Bundle.Age] and the time at which it arrived, and
// is unknown without an age.
func (b *Bundle) Expiry(arrived time.Time) (time.Time, bool) {
	p := &b.primary
	if p.Created != 0 {
		return b.format.Time(p.Created + min(p.Lifetime, math.MaxUint64-p.Created)), true
	}
	age, ok := b.Age()
	if !ok {
		return time.Time{}, false
	}
	return arrived.Add(b.format.Duration(p.Lifetime) - age), true
}
