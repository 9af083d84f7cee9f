// Package bench measures one piece of work against another in the same run. Its
// own benchmarks give the figures in docs/performance.md.
package bench

import (
	"slices"
	"testing"
	"time"
)

// batch is long enough for the clock, and short enough that two batches in a
// row meet the same load on the machine.
const batch = 500 * time.Microsecond

// Ratio runs work and base by turns for the benchmark's time, and reports the
// median ratio of their times under unit, with the median time of work and its
// allocations.
func Ratio(b *testing.B, unit string, work, base func()) {
	b.Helper()
	b.ReportMetric(0, "ns/op")
	workRounds, baseRounds := rounds(work), rounds(base)
	var ratios, times []float64
	for b.Loop() {
		t := each(work, workRounds)
		ratios, times = append(ratios, t/each(base, baseRounds)), append(times, t)
	}
	b.ReportMetric(median(times), "ns/op")
	b.ReportMetric(median(ratios), unit)
	b.ReportMetric(testing.AllocsPerRun(min(workRounds, 100), work), "allocs")
}

// rounds returns how many calls of f fill a batch.
func rounds(f func()) int {
	f()
	n := 1
	for each(f, n)*float64(n) < float64(batch) {
		n *= 2
	}
	return n
}

// each returns the nanoseconds for one of n calls.
func each(f func(), n int) float64 {
	start := time.Now()
	for range n {
		f()
	}
	return float64(time.Since(start)) / float64(n)
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}
