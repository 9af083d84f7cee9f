package bench

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/keys"
)

const (
	factor         = 10
	usualBlocks    = 12 // ten times as many, each with a BCB, still fit the default limits
	usualFragments = 100
)

// growth reports the time and the allocated bytes for an item among ten times
// the usual number, over those for one among the usual number. Linear is 1.
func growth(b *testing.B, name string, usual int, prepare func(items int) func()) {
	b.Run(name, func(b *testing.B) {
		large, small := prepare(factor*usual), prepare(usual)
		base := func() {
			for range factor {
				small()
			}
		}
		Ratio(b, "x-time", large, base)
		// The extra byte makes it 1 where neither allocates.
		spent := allocated(large)
		b.ReportMetric((spent+1)/(allocated(base)+1), "x-bytes")
		b.ReportMetric(spent/float64(factor*usual), "B/item")
	})
}

// allocated returns the median of the bytes that a call allocates, which leaves
// out the refilling of a pool after a collection.
func allocated(f func()) float64 {
	var before, after runtime.MemStats
	samples := make([]float64, 5)
	for i := range samples {
		runtime.ReadMemStats(&before)
		f()
		runtime.ReadMemStats(&after)
		samples[i] = float64(after.TotalAlloc - before.TotalAlloc)
	}
	return median(samples)
}

func growthNode(p bpsec.Protocol) *bpsec.Node {
	return must(bpsec.New(bpsec.Config{Protocol: p, Keys: keys.NewSet(secret("HS256", 32, "ipn:10.0"), secret("A256GCM", 32, "ipn:10.0"))}))
}

// withBlocks returns a bundle with n blocks of type 192 and its payload.
func withBlocks(f bundle.Format, n int) []byte {
	b := must(bundle.Parse(plain(f, 64)))
	for range n {
		must(b.Add(192, 0, bundle.Bytes(make([]byte, 16))))
	}
	return must(b.AppendBinary(nil))
}

// BenchmarkGrowthBlocks has one operation on the payload among many blocks, and
// then an operation on each of them.
func BenchmarkGrowthBlocks(b *testing.B) {
	all := &bpsec.AddOptions{Targets: []bpsec.Target{"type:192", bpsec.Payload}}
	for _, p := range []bpsec.Protocol{bpsec.BPSec, bpsec.SBSP01, bpsec.SBSP00} {
		n := growthNode(p)
		for _, c := range []struct {
			name string
			add  verb
		}{
			{"blocks", sign},
			{"signed", func(n *bpsec.Node, b *bundle.Bundle) (bpsec.Report, error) { return n.Sign(b, all) }},
			{"encrypted", func(n *bpsec.Node, b *bundle.Bundle) (bpsec.Report, error) { return n.Encrypt(b, all) }},
		} {
			name := string(p) + "/" + c.name
			growth(b, name+"/add", usualBlocks, func(items int) func() {
				work, _ := wireToWire(n, c.add, withBlocks(p.Format(), items-1))
				return work
			})
			growth(b, name+"/accept", usualBlocks, func(items int) func() {
				_, secured := wireToWire(n, c.add, withBlocks(p.Format(), items-1))
				work, _ := wireToWire(n, accept, secured)
				return work
			})
		}
	}
}

// BenchmarkGrowthFindings has many BCBs that each give a finding.
func BenchmarkGrowthFindings(b *testing.B) {
	n := growthNode(bpsec.BPSec)
	growth(b, "accept", usualBlocks, func(items int) func() {
		secured := must(bundle.Parse(withBlocks(bundle.V7, items-1)))
		must(n.Encrypt(secured, &bpsec.AddOptions{Targets: []bpsec.Target{"type:192", bpsec.Payload}}))
		for i := range secured.Blocks() {
			secured.Blocks()[i].SetCRC(bundle.CRC32)
		}
		work, _ := wireToWire(n, accept, must(secured.AppendBinary(nil)))
		return work
	})
}

// fragmentsOf returns a signed bundle with 256 bytes of payload in each of n fragments.
func fragmentsOf(node *bpsec.Node, f bundle.Format, n int) []*bundle.Bundle {
	const size = 256
	whole := must(bundle.Parse(plain(f, n*size)))
	must(sign(node, whole))
	parts := make([]*bundle.Bundle, n)
	for i := range parts {
		primary := whole.Primary()
		primary.Flags |= bundle.IsFragment
		primary.FragmentOffset, primary.TotalLength = uint64(i*size), uint64(n*size)
		part := must(bundle.New(f, primary, whole.Payload().Data().Slice(int64(i*size), size)))
		if i == 0 {
			part.Splice(0, 1, whole.Blocks()...)
			part.Payload().SetData(whole.Payload().Data().Slice(0, size))
		}
		parts[i] = must(bundle.Parse(must(part.AppendBinary(nil))))
	}
	return parts
}

func shuffle(parts []*bundle.Bundle) {
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(parts), func(i, j int) { parts[i], parts[j] = parts[j], parts[i] })
}

func BenchmarkGrowthFragments(b *testing.B) {
	for _, p := range []bpsec.Protocol{bpsec.BPSec, bpsec.SBSP01} {
		n := growthNode(p)
		growth(b, string(p)+"/Fragment", usualFragments, func(items int) func() {
			whole := must(bundle.Parse(plain(p.Format(), items*1000)))
			return func() { must(whole.Fragment(1050)) }
		})
		for _, order := range []struct {
			name    string
			arrange func([]*bundle.Bundle)
		}{{"ordered", func([]*bundle.Bundle) {}}, {"reversed", slices.Reverse[[]*bundle.Bundle]}, {"shuffled", shuffle}} {
			arranged := func(items int) []*bundle.Bundle {
				parts := fragmentsOf(n, p.Format(), items)
				order.arrange(parts)
				return parts
			}
			growth(b, string(p)+"/Reassemble/"+order.name, usualFragments, func(items int) func() {
				parts := arranged(items)
				return func() { must(bundle.Reassemble(parts)) }
			})
			growth(b, string(p)+"/AcceptFragments/"+order.name, usualFragments, func(items int) func() {
				parts := arranged(items)
				return func() {
					if _, _, err := n.AcceptFragments(parts, nil); err != nil {
						panic(err)
					}
				}
			})
		}
	}
}

// BenchmarkGrowthForgedFragments has fragments that each give a finding of their
// own, for a BCB with a new number. They are refused only once all are read.
func BenchmarkGrowthForgedFragments(b *testing.B) {
	n := growthNode(bpsec.BPSec)
	encrypted := must(bundle.Parse(plain(bundle.V7, 64)))
	must(encrypt(n, encrypted))
	bcb := encrypted.Blocks()[0]
	growth(b, "refuse", 500, func(items int) func() {
		parts := fragmentsOf(n, bundle.V7, items)[1:]
		for i, part := range parts {
			part.Splice(0, 0, bundle.NewBlock(bcb.Type(), uint64(10000+i), 0, bcb.Data()))
		}
		return func() {
			if _, _, err := n.AcceptFragments(parts, nil); err == nil {
				panic("forged fragments were accepted")
			}
		}
	})
}
