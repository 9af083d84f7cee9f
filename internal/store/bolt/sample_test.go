package bolt

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/store"
	"github.com/bundleseal/bpsec/internal/store/storetest"
)

var newSample = flag.Bool("new-sample", false, "write the sample store of the present format, if there is none")

// A sample is a store as some release wrote it, and is never written again. Its
// record had room for 2 entries and was given these, so one is under a floor.
var (
	sampleExpiry = time.Date(2500, 1, 1, 0, 0, 0, 0, time.UTC)
	sampleIDs    = []bundle.ID{
		{Source: eid.IPN(1, 1), Created: 1000, Sequence: 1},
		{Source: eid.IPN(1, 1), Created: 1000, Sequence: 3, Fragment: true, Offset: 5, Length: 10},
		{Source: eid.MustParse("dtn://clockless/a"), Sequence: 4},
	}
)

func samplePath(version int, suffix string) string {
	return fmt.Sprintf("testdata/format%d.%s", version, suffix)
}

func TestSamplesOpenWhole(t *testing.T) {
	if native.Uint16([]byte{1, 0}) != 1 {
		t.Skip("the samples are little-endian")
	}
	if *newSample {
		writeSample(t)
	}
	for version := 1; version <= format; version++ {
		archive, err := zip.OpenReader(samplePath(version, "zip"))
		must(t, err)
		dir := t.TempDir()
		must(t, errors.Join(os.CopyFS(dir, archive), archive.Close()))
		s := open(t, dir, Options{})
		want := strings.ReplaceAll(string(read(t, samplePath(version, "txt"))), "\r", "")
		if got := list(t, s); got != want {
			t.Fatalf("format %d holds\n%swant\n%s", version, got, want)
		}
		c := put(t, "drained", 1, 10)
		c.Meta.Expires = sampleExpiry
		for _, id := range sampleIDs {
			c.Once = &id
			if err := <-storetest.Start(t, s, c); !errors.Is(err, store.ErrDuplicate) {
				t.Errorf("format %d, a second %v: %v", version, id, err)
			}
		}
		c.Once = &bundle.ID{Source: eid.IPN(1, 1), Created: 1000, Sequence: 2}
		apply(t, s, c)
		if id := holds(t, s, "drained", c)[0].ID; id != 2 {
			t.Errorf("format %d: the next ID is %d, want 2", version, id)
		}
		for i, want := range []map[string]store.Loss{nil, {"drained": {Expired: 1}, "out": {Expired: 2}, "in/fragments": {Expired: 2}}} {
			if got, err := s.Expire(sampleExpiry.Add(time.Duration(i - 1))); err != nil || !maps.Equal(got, want) {
				t.Errorf("format %d: expired %v, want %v: %v", version, got, want, err)
			}
		}
	}
}

func list(t *testing.T, s *Store) string {
	var text strings.Builder
	sizes := s.Sizes()
	for _, name := range slices.Sorted(maps.Keys(sizes)) {
		fmt.Fprintf(&text, "%s: %d bundles, %d bytes\n", name, sizes[name].Bundles, sizes[name].Bytes)
		for _, e := range storetest.All(t, s, name) {
			wire, err := e.Data.Bytes()
			must(t, errors.Join(e.Err, err))
			fmt.Fprintf(&text, "  %d %x %s %s link=%s from=%v local=%t frozen=%t\n", e.ID, sha256.Sum256(wire),
				e.Arrived.Format(time.RFC3339Nano), e.Expires.Format(time.RFC3339Nano), e.Link, e.From, e.Local, e.Frozen)
		}
	}
	return text.String()
}

func writeSample(t *testing.T) {
	if _, err := os.Stat(samplePath(format, "zip")); err == nil {
		t.Fatalf("format %d has its sample, which must stay as it is", format)
	}
	puts := []store.Change{
		put(t, "out", 1, 100), put(t, "out", 2, maxInline), put(t, "out", 3, 0),
		sealed(put(t, "in/fragments", 4, 100)), sealed(put(t, "in/fragments", 5, maxInline)), put(t, "drained", 6, 10),
	}
	for i := range puts {
		puts[i].Meta = store.Meta{
			Arrived: time.Date(2026, 1, 1, 0, 0, i, 123456789, time.UTC), Expires: sampleExpiry,
			Link: "in", From: eid.IPN(uint64(1+i), 0), Local: i&1 != 0, Frozen: i&2 != 0,
		}
	}
	for i := range sampleIDs {
		puts[i].Once = &sampleIDs[i]
	}
	puts[2].Meta.Expires, puts[2].Meta.From = time.Time{}, eid.EID{}
	dir := t.TempDir()
	s := open(t, dir, Options{MaxRemembered: 2})
	apply(t, s, append(puts, storetest.Delete("drained", 1))...)
	text := list(t, s)
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	must(t, errors.Join(s.Close(), w.AddFS(os.DirFS(dir)), w.Close()))
	must(t, os.WriteFile(samplePath(format, "zip"), archive.Bytes(), 0o644))
	must(t, os.WriteFile(samplePath(format, "txt"), []byte(text), 0o644))
}
