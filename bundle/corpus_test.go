package bundle_test

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/testenv"
)

func readFile(t *testing.T, elem ...string) []byte {
	t.Helper()
	p, err := os.ReadFile(filepath.Join(elem...))
	ok(t, err)
	return p
}

func TestCorpusGoesOutAsItCame(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "*", "*", "bundle*.bin"))
	ok(t, err)
	read := 0
	for _, path := range paths {
		var c struct {
			Protocol, Expect string
			Conforms         bool
		}
		ok(t, json.Unmarshal(readFile(t, filepath.Dir(path), "case.json"), &c))
		if c.Expect != "accept" {
			continue
		}
		read++
		b, _, err := decodeBothWays(t, readFile(t, path))
		if err != nil {
			t.Errorf("%s: %v", path, err)
		} else if found := b.Findings(); c.Conforms && found != nil {
			t.Errorf("%s conforms, but has %v", path, found)
		}
	}
	if read == 0 {
		t.Error("no bundles found")
	}
}

func TestIONStatusReport(t *testing.T) {
	dir := testenv.Shared(t, "corpus", "ion7")
	b := parse(t, readFile(t, dir, "status-report", "bundle.bin"))
	r, err := b.StatusReport()
	ok(t, err)
	subject := parse(t, readFile(t, dir, "want-report", "bundle.bin")).ID()
	if r.Subject != subject || !r.Received.Asserted || r.Delivered.Time.IsZero() || r.Forwarded.Asserted || r.Deleted.Asserted {
		t.Errorf("read %+v about %v", r, subject)
	}
	ours, err := bundle.NewStatusReport(bundle.V7, b.Primary(), r)
	ok(t, err)
	if record, _ := ours.Payload().Data().Bytes(); !bytes.Equal(record, readFile(t, dir, "status-report", "payload.bin")) {
		t.Errorf("wrote %x", record)
	}
}

func TestIONFragments(t *testing.T) {
	dir := testenv.Shared(t, "corpus", "ion7", "frag-plain")
	var parts []*bundle.Bundle
	for _, name := range []string{"bundle.3.bin", "bundle.1.bin", "bundle.2.bin"} {
		parts = append(parts, parse(t, readFile(t, dir, name)))
	}
	b, err := bundle.Reassemble(parts)
	ok(t, err)
	b = parse(t, encode(t, b))
	if got, _ := b.Payload().Data().Bytes(); !bytes.Equal(got, readFile(t, dir, "payload.bin")) {
		t.Errorf("reassembled %q", got)
	}
}
