package reactive_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/reactive"
	"github.com/bundleseal/bpsec/keys"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var payload = bytes.Repeat([]byte("0123456789"), 30)

func plain(f bundle.Format, change func(*bundle.Primary)) *bundle.Bundle {
	p := bundle.Primary{CRC: bundle.CRC32, Source: eid.IPN(10, 1), Destination: eid.MustParse("dtn://ground/in"), Created: 5000, Lifetime: 9000}
	if change != nil {
		change(&p)
	}
	b := must(bundle.New(f, p, bundle.Bytes(payload)))
	must(0, b.SetAge(0))
	return b
}

func wireOf(b *bundle.Bundle) []byte { return must(b.AppendBinary(nil)) }

func node(p bpsec.Protocol, algorithms ...string) *bpsec.Node {
	var all []*keys.Key
	for _, alg := range algorithms {
		all = append(all, must(keys.Generate(alg, alg, eid.Pattern{}, nil)))
	}
	return must(bpsec.New(bpsec.Config{Protocol: p, Keys: keys.NewSet(all...)}))
}

// from returns what a sender would send again of b, from a place in its payload on.
func from(b *bundle.Bundle, off int64) *bundle.Bundle {
	rest, p, data := b.Clone(), b.Primary(), b.Payload().Data()
	if !b.IsFragment() {
		p.Flags, p.TotalLength = p.Flags|bundle.IsFragment, uint64(data.Len())
	}
	p.FragmentOffset += uint64(off)
	must(0, rest.SetPrimary(p))
	rest.Payload().SetData(data.Slice(off, data.Len()-off))
	return rest
}

func TestEveryCut(t *testing.T) {
	for protocol, algorithms := range map[bpsec.Protocol][]string{
		bpsec.BPSec: {"HS256", "A256GCM"}, bpsec.SBSP01: {"HS256", "A256GCM"}, bpsec.BSP: {"RS256"},
	} {
		t.Run(string(protocol), func(t *testing.T) {
			t.Parallel()
			n, b := node(protocol, algorithms...), plain(protocol.Format(), nil)
			if b.Format() == bundle.V6 {
				end := len(b.Blocks())
				b.Splice(end, end, bundle.NewBlock(200, b.FreeNumber(), 0, bundle.Bytes([]byte("trailer"))).WithRefs([]eid.EID{eid.MustParse("dtn://x/")}))
			}
			must(n.Sign(b, nil))
			if len(algorithms) > 1 {
				must(n.Encrypt(b, nil))
			}
			t.Run("whole", func(t *testing.T) { everyCut(t, n, b, b) })
			t.Run("fragment", func(t *testing.T) {
				parts := must(b.Fragment(b.Size() - 100))
				last := len(parts) - 1
				everyCut(t, n, b, parts[0], parts[1:]...)
				everyCut(t, n, b, parts[last], parts[:last]...)
			})
		})
	}
}

func everyCut(t *testing.T, n *bpsec.Node, whole, sent *bundle.Bundle, others ...*bundle.Bundle) {
	t.Helper()
	wire, data := wireOf(sent), must(sent.Payload().Data().Bytes())
	start := bytes.LastIndex(wire, data)
	for cut := range len(wire) {
		got, err := reactive.Fragment(bundle.Bytes(wire[:cut]), bundle.Limits{})
		if cut <= start {
			if !errors.Is(err, fault.ErrRefused) {
				t.Fatalf("cut at %d, before the payload at %d: %v", cut, start, err)
			}
			continue
		}
		if err != nil {
			t.Fatalf("cut at %d: %v", cut, err)
		}
		kept := got.Payload().Data().Len()
		if want := min(cut-start, len(data)-1); kept != int64(want) {
			t.Fatalf("cut at %d: kept %d bytes, want %d", cut, kept, want)
		}
		joined := must(bundle.Reassemble(append([]*bundle.Bundle{must(bundle.Parse(wireOf(got))), from(sent, kept)}, others...)))
		if !bytes.Equal(wireOf(joined), wireOf(whole)) {
			t.Fatalf("cut at %d: reassembly gives other bytes", cut)
		}
		if _, err := n.Verify(joined, nil); err != nil {
			t.Fatalf("cut at %d: %v", cut, err)
		}
	}
	if got := must(reactive.Fragment(bundle.Bytes(wire), bundle.Limits{})); !bytes.Equal(wireOf(got), wire) {
		t.Error("a bundle that arrived whole was changed")
	}
}

func TestRefusals(t *testing.T) {
	authenticated := plain(bundle.V6, nil)
	must(node(bpsec.BSP, "HS1").Authenticate(authenticated, nil))
	for name, b := range map[string]*bundle.Bundle{
		"do not fragment 7": plain(bundle.V7, func(p *bundle.Primary) { p.Flags = bundle.NoFragment }),
		"do not fragment 6": plain(bundle.V6, func(p *bundle.Primary) { p.Flags = bundle.NoFragment }),
		"anonymous":         plain(bundle.V7, func(p *bundle.Primary) { p.Source = eid.None() }),
		"no total":          plain(bundle.V7, func(p *bundle.Primary) { p.Flags = bundle.IsFragment }),
		"draft":             plain(bundle.Draft06, nil),
		"BAB":               authenticated,
	} {
		wire := wireOf(b)
		for cut := range len(wire) {
			if _, err := reactive.Fragment(bundle.Bytes(wire[:cut]), bundle.Limits{}); !errors.Is(err, fault.ErrRefused) {
				t.Fatalf("%s, cut at %d: %v", name, cut, err)
			}
		}
	}
	if _, err := reactive.Fragment(bundle.Bytes(wireOf(plain(bundle.V7, nil))[:150]), bundle.Limits{BundleSize: 200}); !errors.Is(err, fault.ErrLimit) {
		t.Errorf("a payload that was to be over the limit: %v", err)
	}
}

type countingReader struct {
	*bytes.Reader
	read int
}

func (r *countingReader) ReadAt(p []byte, off int64) (int, error) {
	r.read += len(p)
	return r.Reader.ReadAt(p, off)
}

func TestLargePayloadIsNotRead(t *testing.T) {
	for _, f := range []bundle.Format{bundle.V7, bundle.V6} {
		b := plain(f, nil)
		must(b.Add(200, 0, bundle.Bytes(make([]byte, 100<<10))))
		b.Payload().SetData(bundle.Bytes(make([]byte, 16<<20)))
		r := &countingReader{Reader: bytes.NewReader(wireOf(b))}
		got := must(reactive.Fragment(bundle.Range(r, 0, 12<<20), bundle.Limits{}))
		if kept := got.Payload().Data().Len(); kept < 11<<20 || got.Primary().TotalLength != 16<<20 || r.read > 2<<20 {
			t.Errorf("%v: kept %d of %d bytes, and read %d", f, kept, got.Primary().TotalLength, r.read)
		}
	}
}

func FuzzFragment(f *testing.F) {
	for _, format := range []bundle.Format{bundle.V7, bundle.V6, bundle.Draft06} {
		f.Add(wireOf(plain(format, nil))[:100])
		f.Add(wireOf(from(plain(format, nil), 7))[:100])
	}
	f.Fuzz(func(t *testing.T, prefix []byte) {
		got, err := reactive.Fragment(bundle.Bytes(prefix), bundle.Limits{})
		if err != nil {
			if fault.Kind(err) == nil {
				t.Fatalf("an error of no kind: %v", err)
			}
			return
		}
		again, err := bundle.Parse(wireOf(got))
		if err != nil || again.ID() != got.ID() || !bytes.Contains(prefix, must(again.Payload().Data().Bytes())) {
			t.Fatalf("%v does not read back with the bytes that arrived: %v", got.ID(), err)
		}
	})
}
