//go:build linux

package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"
	"testing"
	"time"
)

var largeMiB = flag.Int64("large", 128, "the payload of BenchmarkLarge, in MiB")

// streamedSize is a little more than the command holds in memory.
const streamedSize = 4<<20 + 300<<10

// A largeCase is one suite of one protocol.
type largeCase struct{ protocol, verb, suite, alg string }

func (c largeCase) String() string { return c.protocol + "," + c.verb + "," + c.suite }

func largeCases() []largeCase {
	cases := []largeCase{
		{"bpsec", "sign", "hmac-sha2", "HS256"},
		{"bpsec", "encrypt", "aes-gcm", "A256GCM"},
		{"bpsec-06", "sign", "hmac-sha256", "HS256"},
		{"bpsec-06", "encrypt", "aes128-gcm", "A128GCM"},
		{"bsp", "authenticate", "bab-hmac", "HS1"},
		{"bsp", "sign", "pib-rsa-sha256", "RS256"},
		{"bsp", "encrypt", "pcb-rsa-aes128-payload-pib-pcb", "RSA-OAEP-256"},
	}
	for _, p := range []string{"sbsp-01", "sbsp-00"} {
		cases = append(cases, []largeCase{
			{p, "authenticate", "hmac-sha1", "HS1"},
			{p, "authenticate", "hmac-sha256", "HS256"},
			{p, "authenticate", "hmac-sha384", "HS384"},
			{p, "sign", "hmac-sha256", "HS256"},
			{p, "sign", "hmac-sha384", "HS384"},
			{p, "sign", "rsa-sha256", "RS256"},
			{p, "encrypt", "aes128-gcm", "A128GCM"},
			{p, "encrypt", "aes256-gcm", "A256GCM"},
			{p, "encrypt", "rsa-aes128", "RSA-OAEP-256"},
		}...)
	}
	return cases
}

// A step is a command, the file that it reads, and the file that it makes.
// The output "payload" is compared with the original, and "" is dropped.
type step struct{ args, in, out string }

func (c largeCase) steps() (add, accept step) {
	flags := fmt.Sprintf(" --protocol %s --keys %s.jwks", c.protocol, c.alg)
	// Encryption to a public key proves no sender, and a BAB only the last hop.
	require := ""
	if strings.HasPrefix(c.alg, "RSA-") || c.verb == "authenticate" {
		require = " --require none"
	}
	return step{c.verb + flags + " --suite " + c.suite, c.protocol, "secured"},
		step{"accept --payload" + flags + require, "secured", "payload"}
}

// otherSteps takes a payload of that size through the remaining commands.
func otherSteps(size int64) []step {
	return []step{
		{"create --source ipn:10.1 --dest ipn:20.1", "payload", "created"},
		{"process --keys HS256.jwks --policy policy.yaml --at origin,egress", "created", "secured"},
		{"inspect", "secured", ""},
		{"verify --keys HS256.jwks", "secured", ""},
		{fmt.Sprint("fragment --max-size ", max(size/16, streamedSize-1000)), "secured", "created"},
		{"reassemble", "created", "secured"},
		{"accept --payload --keys HS256.jwks", "created", "payload"},
	}
}

// fragmentSteps cuts the bundle "secured" to that size, and reads the pieces.
func fragmentSteps(maxSize string) []step {
	return []step{
		{"fragment --max-size " + maxSize, "secured", "created"},
		{"reassemble", "created", "secured"},
		{"verify --keys HS256.jwks", "created", ""},
		{"accept --payload --keys HS256.jwks", "created", "payload"},
	}
}

// A site is a folder with a payload, and with the keys and plain bundles that
// have been asked for. It is the command's TMPDIR too.
type site struct {
	program, dir string
	sum          uint32 // of the payload
}

func noError(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func newSite(tb testing.TB, program string, size int64) *site {
	tb.Helper()
	s, sum := &site{program: program, dir: tb.TempDir()}, crc32.NewIEEE()
	file, err := os.Create(s.path("payload"))
	noError(tb, err)
	_, err = io.CopyN(io.MultiWriter(file, sum), rand.NewChaCha8([32]byte{}), size)
	noError(tb, errors.Join(err, file.Close()))
	noError(tb, os.WriteFile(s.path("policy.yaml"), []byte("rules: [{at: origin, role: source, service: integrity}]"), 0o600))
	s.sum = sum.Sum32()
	return s
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) command(tb testing.TB, args string) *exec.Cmd {
	cmd := exec.CommandContext(tb.Context(), s.program, strings.Fields(args)...)
	cmd.Dir, cmd.Env, cmd.Stderr = s.dir, append(os.Environ(), "TMPDIR="+s.dir), new(bytes.Buffer)
	return cmd
}

func (s *site) open(tb testing.TB, name string) *os.File {
	tb.Helper()
	file, err := os.OpenFile(s.path(name), os.O_RDWR|os.O_CREATE, 0o600)
	noError(tb, err)
	return file
}

// piped hides that a reader is a file, so that the command is given a pipe.
type piped struct{ io.Reader }

func exits(tb testing.TB, cmd *exec.Cmd, err error, status int, message string) {
	tb.Helper()
	if cmd.ProcessState.ExitCode() != status || !strings.Contains(fmt.Sprint(cmd.Stderr), message) {
		tb.Fatalf("%v: %v, want status %d and %q\n%s", cmd.Args, err, status, message, cmd.Stderr)
	}
}

func (s *site) needKey(tb testing.TB, alg string) {
	tb.Helper()
	if _, err := os.Stat(s.path(alg + ".jwks")); err != nil {
		cmd := s.command(tb, fmt.Sprintf("keygen --keys %[1]s.jwks --kid k --alg %[1]s --eid ipn:[10-20].*", alg))
		exits(tb, cmd, cmd.Run(), 0, "")
	}
}

func (s *site) prepare(tb testing.TB, c largeCase) {
	tb.Helper()
	s.needKey(tb, c.alg)
	if _, err := os.Stat(s.path(c.protocol)); err != nil {
		s.take(tb, step{"create --source ipn:10.1 --dest ipn:20.1 --protocol " + c.protocol, "payload", c.protocol}, "file")
	}
}

// take runs a step on a "file" or a "pipe", and returns its peak memory in MiB.
func (s *site) take(tb testing.TB, st step, from string) float64 {
	tb.Helper()
	cmd, sum := s.command(tb, st.args), crc32.NewIEEE()
	if from == "pipe" {
		in := s.open(tb, st.in)
		defer func() { _ = in.Close() }()
		cmd.Stdin = piped{in}
	} else {
		cmd.Args = append(cmd.Args, st.in)
	}
	if st.out == "payload" {
		cmd.Stdout = sum
	} else if st.out != "" {
		_ = os.Remove(s.path(st.out))
		out := s.open(tb, st.out)
		defer func() { _ = out.Close() }()
		cmd.Stdout = out
	}
	exits(tb, cmd, cmd.Run(), 0, "")
	if st.out == "payload" && sum.Sum32() != s.sum {
		tb.Fatalf("%s, from a %s: the payload differs", st.args, from)
	}
	return float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1024
}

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

func TestLargePayloads(t *testing.T) {
	t.Parallel()
	s := newSite(t, "bpsec", streamedSize)
	for _, c := range largeCases() {
		t.Run(c.String(), func(t *testing.T) {
			s.prepare(t, c)
			add, accept := c.steps()
			s.take(t, add, "pipe")
			s.take(t, accept, "pipe")
			s.changeDuring(t, accept)
			s.changeDuring(t, add)
		})
	}
	for _, st := range append(otherSteps(streamedSize), fragmentSteps("1400")...) {
		s.take(t, st, "file")
		s.take(t, st, "pipe")
	}
	cmd := (&site{program: "sh", dir: s.dir}).command(t, "-c")
	cmd.Args = append(cmd.Args, "ulimit -f 10; cat created | bpsec reassemble")
	exits(t, cmd, cmd.Run(), 4, "TMPDIR")
}

// changeDuring takes a step on a file twice. The second time, the end of the
// payload changes once output has begun: what comes out must stop short of it.
func (s *site) changeDuring(t *testing.T, st step) {
	t.Helper()
	s.take(t, st, "file")
	file := s.open(t, st.in)
	defer func() { _ = file.Close() }()
	const at = streamedSize - 100<<10
	old := make([]byte, 1)
	_, err := file.ReadAt(old, at)
	noError(t, err)

	cmd := s.command(t, st.args+" "+st.in)
	out, err := cmd.StdoutPipe()
	noError(t, err)
	noError(t, cmd.Start())
	// The full pipe holds the command back, far from the end.
	_, err = io.CopyN(io.Discard, out, 1)
	noError(t, err)
	_, err = file.WriteAt([]byte{^old[0]}, at)
	noError(t, err)
	n, err := io.Copy(io.Discard, out)
	noError(t, err)
	exits(t, cmd, cmd.Wait(), 4, "changed while it was being read")
	if n > at-10<<10 {
		t.Errorf("%s wrote %d bytes, and the change was at %d", st.args, n, at)
	}
	_, err = file.WriteAt(old, at)
	noError(t, err)
}

// sealedSite has an encrypted bundle, "secured", and an old output, "out".
func sealedSite(t *testing.T) (s *site, accept string) {
	t.Helper()
	s, c := newSite(t, "bpsec", streamedSize), largeCase{"bpsec", "encrypt", "aes-gcm", "A256GCM"}
	s.prepare(t, c)
	add, check := c.steps()
	s.take(t, add, "file")
	noError(t, os.WriteFile(s.path("out"), []byte("old"), 0o600))
	return s, check.args
}

func (s *site) leftNothing(t *testing.T) {
	t.Helper()
	if left, _ := filepath.Glob(s.path("*bpsec-???*")); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
	if out := readFile(t, s.path("out")); string(out) != "old" {
		t.Errorf("the old output was replaced by %d bytes", len(out))
	}
}

func TestLargeFailureLeavesNothing(t *testing.T) {
	t.Parallel()
	s, accept := sealedSite(t)
	forged := readFile(t, s.path("secured"))
	forged[len(forged)/2] ^= 1
	noError(t, os.WriteFile(s.path("forged"), forged, 0o600))
	accept = "bpsec " + accept
	for name, c := range map[string]struct {
		script  string
		status  int
		message string
	}{
		"wrong tag, file":   {accept + " -o out forged", 1, ""},
		"wrong tag, pipe":   {"cat forged | " + accept + " >> out", 1, ""},
		"cut off":           {"head -c 4300000 secured | " + accept + " -o out", 3, "cut off"},
		"no room in output": {"ulimit -f 1000; " + accept + " -o out secured", 4, "cannot write out"},
		"no room to spool":  {"ulimit -f 1000; cat secured | " + accept + " -o out", 4, "TMPDIR"},
		"no room to create": {"ulimit -f 1000; cat payload | bpsec create --source ipn:1.1 --dest ipn:2.1 -o out", 4, "TMPDIR"},
		"full device":       {accept + " -o /dev/full secured", 4, "no space"},
		"full stdout":       {accept + " secured > /dev/full", 4, "no space"},
	} {
		t.Run(name, func(t *testing.T) {
			cmd := (&site{program: "sh", dir: s.dir}).command(t, "-c")
			cmd.Args = append(cmd.Args, c.script)
			exits(t, cmd, cmd.Run(), c.status, c.message)
			s.leftNothing(t)
		})
	}
}

func TestLargeInterruptLeavesNothing(t *testing.T) {
	t.Parallel()
	s, accept := sealedSite(t)
	secured := readFile(t, s.path("secured"))
	for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		if signal.Ignored(sig) { // as in a background job, whose children ignore it too
			continue
		}
		cmd := s.command(t, accept+" -o out")
		in, err := cmd.StdinPipe()
		noError(t, err)
		noError(t, cmd.Start())
		// Two bundles' worth puts plaintext in the output, and the rest in a spool.
		_, err = in.Write(append(bytes.Repeat(secured, 2), secured[:len(secured)-1]...))
		noError(t, err)
		for deadline := time.Now().Add(10 * time.Second); s.temporaryFiles(t, cmd.Process.Pid) < 2; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("the command has not opened both an output and a spool")
			}
		}
		noError(t, cmd.Process.Signal(sig))
		exits(t, cmd, cmd.Wait(), 128+int(sig), "")
		s.leftNothing(t)
	}
}

// temporaryFiles counts those that a process has open, which must be private.
func (s *site) temporaryFiles(t *testing.T, pid int) (n int) {
	t.Helper()
	open, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, fd := range open {
		name, _ := os.Readlink(fd)
		if info, err := os.Stat(fd); err == nil && info.Mode().IsRegular() && strings.Contains(filepath.Base(name), "bpsec-") {
			if n++; info.Mode().Perm() != 0o600 {
				t.Errorf("%s has mode %v", name, info.Mode())
			}
		}
	}
	return n
}
