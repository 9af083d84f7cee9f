package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/testenv"
)

// A corpusCase is a bundle that another stack made, and what should become of it.
type corpusCase struct {
	Protocol, Context, Expect string
	Args                      []string
	Anonymous                 bool // encrypted to a public key, and not signed
	dir                       string
}

func TestCorpus(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "*", "*", "case.json"))
	for _, path := range paths {
		c := corpusCase{dir: filepath.Dir(path)}
		if err := json.Unmarshal(readFile(t, path), &c); err != nil {
			t.Fatalf("%s: %v", path, err)
		}
		t.Run(filepath.Base(filepath.Dir(c.dir))+"/"+filepath.Base(c.dir), c.check)
	}
	if len(paths) == 0 {
		t.Error("the corpus has no case to run")
	}
}

func (c corpusCase) check(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(c.dir, "bundle*.bin"))
	accept := []string{"accept", "--payload", "--keys", filepath.Join(c.dir, "keys.jwks")}
	if c.Expect == "reject" {
		mustRefuse(t, "the bundle", nil, slices.Concat(accept, c.Args, files))
		return
	}
	got := mustRun(t, nil, slices.Concat(accept, c.Args, files)...)
	if want := c.payload(t, files[0]); !bytes.Equal(got, want) {
		t.Fatalf("payload %.80q, want %.80q", got, want)
	}

	none := slices.Index(c.Args, "none")
	if c.Anonymous && none > 0 {
		demanding := slices.Delete(slices.Clone(c.Args), none-1, none+1)
		mustRefuse(t, "a bundle that anyone could have made", nil, slices.Concat(accept, demanding, files))
	}
	if none > 0 && !c.Anonymous {
		return
	}
	for i, file := range files {
		others := slices.Delete(slices.Clone(files), i, i+1)
		wire := readFile(t, file)
		start, size := locatePayload(t, wire)
		// About 64 bits, spread from the first to the last.
		for bit := 0; bit < 8*size; bit += max(1, min(size/8|1, 8*size-1-bit)) {
			changed := bytes.Clone(wire)
			changed[start+bit/8] ^= 1 << (bit % 8)
			mustRefuse(t, "a changed payload", changed, slices.Concat(accept, c.Args, others, []string{"-"}))
		}
	}
}

// payload returns the plaintext. A case that gives none must carry it in clear.
func (c corpusCase) payload(t *testing.T, bundleFile string) []byte {
	t.Helper()
	if want, err := os.ReadFile(filepath.Join(c.dir, "payload.bin")); err == nil {
		return want
	}
	wire := readFile(t, bundleFile)
	start, size := locatePayload(t, wire)
	return wire[start : start+size]
}

func mustRefuse(t *testing.T, what string, stdin []byte, args []string) {
	t.Helper()
	if status, stdout, stderr := run(stdin, args...); status != 1 && status != 3 || len(stdout) > 0 || stderr == "" {
		t.Fatalf("%s was not refused: exit status %d, output %.80q\n%s", what, status, stdout, stderr)
	}
}

func locatePayload(t *testing.T, wire []byte) (start, size int) {
	t.Helper()
	b, err := bundle.Parse(wire)
	if err != nil {
		t.Fatal(err)
	}
	var payload bytes.Buffer
	if _, err := b.Payload().Data().WriteTo(&payload); err != nil {
		t.Fatal(err)
	}
	return bytes.LastIndex(wire, payload.Bytes()), payload.Len()
}
