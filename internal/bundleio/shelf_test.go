package bundleio

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func fragments(f bundle.Format, crc bundle.CRC, maxSize int64) (wire []byte) {
	payload := make([]byte, 200_000)
	for i := range payload {
		payload[i] = byte(i % 251)
	}
	primary := bundle.Primary{CRC: crc, Source: eid.IPN(1, 1), Destination: eid.IPN(2, 1), Created: 1, Lifetime: 1}
	for part := range must(must(bundle.New(f, primary, bundle.Bytes(payload))).FragmentSeq(maxSize)) {
		wire = must(part.AppendBinary(wire))
	}
	return wire
}

func fileOf(t *testing.T, content []byte) *os.File {
	t.Helper()
	file := must(os.Create(filepath.Join(t.TempDir(), "in")))
	t.Cleanup(func() { _ = file.Close() })
	must(file.WriteAt(content, 0))
	return file
}

func shelveAll(t *testing.T, s *Shelf, source io.Reader) (items []Item) {
	t.Helper()
	r := NewReader(source, bundle.Decoder{})
	r.max = 8 << 10
	for item, err := r.Next(); !errors.Is(err, io.EOF); item, err = r.Next() {
		if err != nil {
			t.Fatal(err)
		}
		if err := s.Put(&item); err != nil {
			t.Fatal(err)
		}
		items = append(items, item)
	}
	return items
}

func TestShelvedFragmentsKeepTheirBytes(t *testing.T) {
	for format, crc := range map[bundle.Format]bundle.CRC{bundle.V7: bundle.CRC32, bundle.Draft06: bundle.CRC32, bundle.V6: bundle.NoCRC} {
		for _, maxSize := range []int64{1400, 101_000} {
			wire := fragments(format, crc, maxSize)
			for name, source := range map[string]io.Reader{"file": fileOf(t, wire), "pipe": bytes.NewReader(wire)} {
				var s Shelf
				var got []byte
				for _, item := range shelveAll(t, &s, source) {
					if item.Bundle.Payload().Data().InMemory() {
						t.Errorf("%v, %s: a payload is in memory", format, name)
					}
					got = must(item.Bundle.AppendBinary(got))
					item.Release()
				}
				if !bytes.Equal(got, wire) {
					t.Errorf("%v, %s: the bytes differ", format, name)
				}
				if (s.spool != nil) != (name == "pipe" && maxSize == 1400) || s.spool != nil && s.spool.file.Close() == nil {
					t.Errorf("%v, %s: a spool is missing, needless or still open", format, name)
				}
			}
		}
	}
}

func TestShelfKeepsAPaddedLength(t *testing.T) {
	wire := bytes.Replace(fragments(bundle.V7, bundle.NoCRC, 1400), []byte{0x85, 1, 1, 0, 0, 0x59}, []byte{0x85, 1, 1, 0, 0, 0x5a, 0, 0}, 1)
	var got []byte
	items := shelveAll(t, new(Shelf), fileOf(t, wire))
	for _, item := range items {
		got = must(item.Bundle.AppendBinary(got))
	}
	if !bytes.Equal(got, wire) || !items[0].Bundle.Payload().Data().InMemory() {
		t.Error("the fragment was encoded anew")
	}
}

func TestShelvedPayloadCannotBeSwapped(t *testing.T) {
	wire := fragments(bundle.V7, bundle.CRC32, 1400)
	file := fileOf(t, wire)
	items := shelveAll(t, new(Shelf), file)
	must(file.WriteAt([]byte{^wire[700]}, 700))
	if _, err := items[0].Bundle.AppendBinary(nil); err == nil || !strings.Contains(err.Error(), "changed") {
		t.Errorf("got %v", err)
	}
}

func TestProgressCountsReadAheadButNoJump(t *testing.T) {
	const step = 256 << 10
	var ends []int64
	r := Progress(func(end int64, _ int) { ends = append(ends, end/step) }).readerAt(bytes.NewReader(make([]byte, 32*step)), 0)
	for _, i := range []int64{1, 0, 3, 2, 31} {
		must(r.ReadAt(make([]byte, step), i*step))
	}
	if !slices.Equal(ends, []int64{2, 1, 4, 3}) {
		t.Errorf("told of %v", ends)
	}
}
