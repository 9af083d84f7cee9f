package bench

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/testenv"
)

const commandBundles, commandPayload = 200_000, 1 << 10

// BenchmarkCommand runs the built command on a file of small bundles, from one
// file to another. Each round also runs openssl, and the figures are medians:
//
//	x-openssl      the time on one core, over what openssl needs to HMAC the payloads
//	cpu-x-openssl  the same in processor time, which other load disturbs less
//	two-core-gain  the time on one core, over that on two
//
// reassemble passes whole bundles on, and so shows the cost apart from security.
func BenchmarkCommand(b *testing.B) {
	openssl, err := exec.LookPath("openssl")
	if err != nil {
		b.Skip(err)
	}
	dir := b.TempDir()
	command, keys, input := filepath.Join(dir, "bpsec.exe"), filepath.Join(dir, "keys"), filepath.Join(dir, "in")
	build := exec.Command(testenv.Tool(b, "go"), "build", "-o", command, "./cmd/bpsec")
	build.Dir = testenv.Root(b)
	timeCommand(b, build)
	for _, alg := range []string{"HS256", "A256GCM"} {
		timeCommand(b, exec.Command(command, "keygen", "--keys", keys, "--kid", alg, "--alg", alg, "--eid", "ipn:10.0"))
	}
	if err := os.WriteFile(input, bytes.Repeat(plain(bundle.V7, commandPayload), commandBundles), 0o600); err != nil {
		b.Fatal(err)
	}

	for _, args := range [][]string{{"sign", "--keys", keys, input}, {"encrypt", "--keys", keys, input}, {"reassemble", input}} {
		b.Run(args[0], func(b *testing.B) {
			on := func(cores int) (wall, cpu float64) {
				out := must(os.CreateTemp(dir, "out"))
				defer func() { _, _ = out.Close(), os.Remove(out.Name()) }()
				cmd := exec.Command(command, args...)
				cmd.Stdout, cmd.Env = out, append(os.Environ(), fmt.Sprint("GOMAXPROCS=", cores))
				wall, cpu = timeCommand(b, cmd)
				if size := must(out.Stat()).Size(); size < commandBundles*commandPayload {
					b.Fatalf("only %d bytes were written", size)
				}
				return wall, cpu
			}
			var times, ratios, cpuRatios, gains []float64
			for b.Loop() {
				base := opensslSeconds(b, openssl)
				one, cpu := on(1)
				two, _ := on(2)
				times, ratios, cpuRatios, gains = append(times, one), append(ratios, one/base), append(cpuRatios, cpu/base), append(gains, one/two)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(times)*1e9/commandBundles, "ns/bundle")
			b.ReportMetric(median(ratios), "x-openssl")
			b.ReportMetric(median(cpuRatios), "cpu-x-openssl")
			if runtime.NumCPU() > 1 {
				b.ReportMetric(median(gains), "two-core-gain")
			}
		})
	}
}

// timeCommand runs cmd, and returns its seconds by the clock and on the processor.
func timeCommand(b *testing.B, cmd *exec.Cmd) (wall, cpu float64) {
	b.Helper()
	var messages bytes.Buffer
	cmd.Stderr = &messages
	start := time.Now()
	if err := cmd.Run(); err != nil {
		b.Fatalf("%v: %v\n%.500s", cmd, err, &messages)
	}
	return time.Since(start).Seconds(), (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds()
}

// opensslSeconds returns the processor time that openssl needs for all the payloads.
func opensslSeconds(b *testing.B, openssl string) float64 {
	b.Helper()
	out, err := exec.Command(openssl, "speed", "-mr", "-seconds", "1", "-hmac", "sha256", "-bytes", strconv.Itoa(commandPayload)).Output()
	if err != nil {
		b.Skipf("this openssl cannot time an HMAC: %v", err)
	}
	// The last line ends with the bytes in a second.
	rate, err := strconv.ParseFloat(strings.TrimSpace(string(out[bytes.LastIndexByte(out, ':')+1:])), 64)
	if err != nil || rate <= 0 {
		b.Fatalf("no rate in %q", out)
	}
	return commandBundles * commandPayload / rate
}
