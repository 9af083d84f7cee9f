//go:build linux

package main

import (
	"bytes"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"
)

var largeMiB = flag.Int64("large", 128, "the payload of BenchmarkLarge, in MiB")

// BenchmarkLarge runs the built command, and fails if it takes 64 MiB. Each
// step reads what the one before made, so select whole cases.
func BenchmarkLarge(b *testing.B) {
	program := filepath.Join(b.TempDir(), "bpsec")
	build := exec.CommandContext(b.Context(), "go", "build", "-o", program, ".")
	build.Stderr = new(bytes.Buffer)
	exits(b, build, build.Run(), 0, "")
	s := newSite(b, program, *largeMiB<<20)
	measure := func(b *testing.B, steps ...step) {
		for _, st := range steps {
			for _, from := range []string{"file", "pipe"} {
				b.Run(strings.Fields(st.args)[0]+"/"+from, func(b *testing.B) {
					// Linux starts a child's peak at its parent's, so ours is reset.
					debug.FreeOSMemory()
					_ = os.WriteFile("/proc/self/clear_refs", []byte("5"), 0o600)
					b.SetBytes(*largeMiB << 20)
					var peak float64
					for b.Loop() {
						peak = max(peak, s.take(b, st, from))
					}
					if b.ReportMetric(peak, "peak-MiB"); peak >= 64 {
						b.Errorf("it took %.0f MiB", peak)
					}
				})
			}
		}
	}
	for _, c := range largeCases() {
		b.Run(c.String(), func(b *testing.B) {
			s.prepare(b, c)
			add, accept := c.steps()
			measure(b, add, accept)
		})
	}
	b.Run("others", func(b *testing.B) {
		s.needKey(b, "HS256")
		measure(b, otherSteps(*largeMiB<<20)...)
		measure(b, fragmentSteps("1MiB")...)
	})
}
