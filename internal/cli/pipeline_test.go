package cli

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

// patience is how long a test waits for what should come at once.
const patience = 20 * time.Second

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func numbered(sequence int, payload []byte) *bundle.Bundle {
	return must(bundle.New(bundle.V7, bundle.Primary{
		CRC: bundle.CRC32, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1), ReportTo: eid.IPN(10, 1),
		Flags: bundle.ReportDeletion, Created: 1 << 39, Sequence: uint64(sequence), Lifetime: 1 << 42,
	}, bundle.Bytes(payload)))
}

func wireOf(bundles ...*bundle.Bundle) (wire []byte) {
	for _, b := range bundles {
		wire = must(b.AppendBinary(wire))
	}
	return wire
}

func keyFile(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "keys")
	for _, alg := range []string{"HS256", "A256GCM"} {
		if got := runOn(1, nil, "keygen", "--keys", path, "--kid", alg, "--alg", alg, "--eid", "ipn:10.0"); got.status != 0 {
			t.Fatal(got.stderr)
		}
	}
	return path
}

type ending struct {
	status         int
	stdout, stderr string
}

func runOn(cores int, stdin []byte, args ...string) ending {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	var stdout, stderr strings.Builder
	status := Run(args, bytes.NewReader(stdin), &stdout, &stderr)
	return ending{status, stdout.String(), stderr.String()}
}

func TestManyCoresKeepTheOrder(t *testing.T) {
	keys := keyFile(t)
	var plain, payloads []byte
	for i := range 1500 {
		size := 1 + i%300
		if i%400 == 7 {
			size = 20_000 // past the size of a small bundle, and then of a batch
		} else if i%700 == 9 {
			size = 100_000
		}
		payload := bytes.Repeat(fmt.Appendf(nil, "%d,", i), size)
		plain, payloads = append(plain, wireOf(numbered(i, payload))...), append(payloads, payload...)
	}
	sealed := runOn(4, plain, "encrypt", "--keys", keys)
	if got := runOn(4, []byte(sealed.stdout), "accept", "--keys", keys, "--payload"); got != (ending{stdout: string(payloads)}) {
		t.Fatalf("status %d, %d bytes of %d\n%s", got.status, len(got.stdout), len(payloads), got.stderr)
	}

	// An unsigned bundle (status 1) comes before a damaged one (status 3).
	damaged := wireOf(numbered(1, []byte("damaged")))
	damaged[len(damaged)-8] ^= 1
	signed := []byte(runOn(4, plain, "sign", "--keys", keys).stdout)
	mixed := slices.Concat(signed, wireOf(numbered(2, nil)), signed, damaged)
	for _, args := range [][]string{{"verify"}, {"verify", "--json"}, {"accept", "--hex"}} {
		args = append(args, "--keys", keys)
		one, many := runOn(1, mixed, args...), runOn(4, mixed, args...)
		if one != many || one.status != statusRefused || strings.Count(one.stdout, "\n") < 3000 {
			t.Errorf("%v: status %d and %d, %d and %d bytes\n%s", args, one.status, many.status, len(one.stdout), len(many.stdout), many.stderr)
		}
	}
}

func TestFirstCopyPassesOnManyCores(t *testing.T) {
	policy := filepath.Join(t.TempDir(), "policy.yaml")
	if err := os.WriteFile(policy, []byte("node: ipn:20.0\nunmatched: pass\nat-most-once: ingress\nrules: []\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	// A batch of copies starts with what the batch before it ends with.
	var in, want []byte
	for round := range 8 {
		for i := range batchUnits {
			first := wireOf(numbered(round*batchUnits+i, []byte("first")))
			in, want = append(in, first...), append(want, first...)
		}
		for i := range batchUnits {
			in = append(in, wireOf(numbered((round+1)*batchUnits-1-i, []byte("again")))...)
		}
	}
	if got := runOn(4, in, "process", "--policy", policy, "--at", "ingress"); got.status != statusRefused || got.stdout != string(want) {
		t.Errorf("status %d, %d later copies passed\n%.300s", got.status, strings.Count(got.stdout, "again"), got.stderr)
	}
}

// onPipes starts a command that reads and writes pipes.
func onPipes(t *testing.T, stderr io.Writer, args ...string) (stdin, stdout *os.File, status <-chan int) {
	t.Helper()
	inR, inW, errIn := os.Pipe()
	outR, outW, errOut := os.Pipe()
	if err := errors.Join(errIn, errOut); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = errors.Join(inR.Close(), inW.Close(), outR.Close(), outW.Close()) })
	_ = outR.SetDeadline(time.Now().Add(patience))
	done := make(chan int, 1)
	go func() { done <- Run(args, inR, outW, stderr) }()
	return inW, outR, done
}

func expect(t *testing.T, r io.Reader, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(r, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("got %.60q, want %.60q: %v", got, want, err)
	}
}

func TestOpenPipeDelivers(t *testing.T) {
	small, late, prompt := numbered(1, []byte("small")), numbered(2, make([]byte, 900)), numbered(3, make([]byte, 900))
	lateParts, promptParts := must(late.Fragment(200)), must(prompt.Fragment(200))
	slices.Reverse(promptParts)
	in, out, status := onPipes(t, io.Discard, "reassemble")

	// The pipe pauses in the middle of a bundle.
	unfinished := wireOf(lateParts[1:]...)
	must(in.Write(append(wireOf(small), unfinished[:10]...)))
	expect(t, out, wireOf(small))
	must(in.Write(slices.Concat(unfinished[10:], wireOf(promptParts...), wireOf(small))))
	expect(t, out, wireOf(prompt, small))
	must(in.Write(wireOf(lateParts[0])))
	expect(t, out, wireOf(late))
	if _ = in.Close(); <-status != statusDone {
		t.Error("the command failed")
	}
}

func TestOpenPipeOfTextDelivers(t *testing.T) {
	wire := wireOf(numbered(1, []byte("small")))
	in, out, _ := onPipes(t, io.Discard, "reassemble")
	must(fmt.Fprintln(in, hex.EncodeToString(wire)))
	expect(t, out, wire)
}

func TestFailedOutputEndsAJobWhoseInputStaysOpen(t *testing.T) {
	in, out, status := onPipes(t, io.Discard, "reassemble")
	_ = out.Close()
	must(in.Write(wireOf(numbered(1, nil))))
	select {
	case got := <-status:
		if got != statusIO {
			t.Errorf("status %d", got)
		}
	case <-time.After(patience):
		t.Error("the command is still running")
	}
}

func TestCoverageEndsAtTheFirstGap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		var c coverage
		have := make([]byte, 120)
		for range 40 {
			offset, length := random.Uint64N(100), random.Uint64N(15)
			c.add(offset, length)
			copy(have[offset:], bytes.Repeat([]byte{1}, int(length)))
			if want := bytes.IndexByte(have, 0); c.end != uint64(want) {
				t.Fatalf("covered to %d, want %d", c.end, want)
			}
		}
	}
}
