package bundleio

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
)

func encode(t *testing.T, payloadSize int) []byte {
	t.Helper()
	primary := bundle.Primary{CRC: bundle.CRC32, Source: eid.IPN(1, 1), Destination: eid.IPN(2, 1), Created: 1, Lifetime: 1}
	b, err := bundle.New(bundle.V7, primary, bundle.Bytes(bytes.Repeat([]byte{byte(payloadSize)}, payloadSize)))
	if err != nil {
		t.Fatal(err)
	}
	wire, err := b.AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	return wire
}

// The buffer is made small, so that bundles end before, at and after its edges.
func TestReaderYieldsEveryBundleFromEverySource(t *testing.T) {
	var good, all []byte
	damaged := 0
	for size := 1; size < 700; size++ {
		wire := encode(t, size)
		if size%50 == 0 {
			wire[len(wire)-10] ^= 1
			damaged++
		} else {
			good = append(good, wire...)
		}
		all = append(all, wire...)
	}
	all = append(all, encode(t, 1000)[:900]...)

	path := filepath.Join(t.TempDir(), "bundles")
	if err := os.WriteFile(path, all, 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()

	for name, source := range map[string]io.Reader{
		"file":    file,
		"pipe":    bytes.NewReader(all),
		"trickle": iotest.DataErrReader(iotest.OneByteReader(bytes.NewReader(all))),
		"hex":     strings.NewReader(hex.EncodeToString(all)),
	} {
		t.Run(name, func(t *testing.T) {
			r := NewReader(source, bundle.Decoder{})
			r.max = 256
			var items []Item
			var failures []error
			for item, err := r.Next(); !errors.Is(err, io.EOF); item, err = r.Next() {
				switch {
				case err == nil:
					items = append(items, item)
				case errors.Is(err, fault.ErrMalformed):
					failures = append(failures, err)
				default:
					t.Fatal(err)
				}
			}
			// Written only now, to show that later reads left earlier bundles alone.
			var got bytes.Buffer
			for _, item := range items {
				if _, err := item.Bundle.WriteTo(&got); err != nil {
					t.Fatal(err)
				}
				item.Release()
			}
			if !bytes.Equal(got.Bytes(), good) {
				t.Errorf("%d bytes of bundles differ from the %d put in", got.Len(), len(good))
			}
			if len(failures) != damaged+1 || !errors.Is(failures[damaged], io.ErrUnexpectedEOF) {
				t.Errorf("want %d wrong CRCs and a cut-off bundle, got %q", damaged, failures)
			}
		})
	}
}

func TestReadFailureIsNotAMalformedBundle(t *testing.T) {
	broken := errors.New("broken")
	source := io.MultiReader(bytes.NewReader(encode(t, 100)[:80]), iotest.ErrReader(broken))
	if _, err := NewReader(source, bundle.Decoder{}).Next(); !errors.Is(err, broken) || fault.Kind(err) != nil {
		t.Errorf("got %v", err)
	}
}
