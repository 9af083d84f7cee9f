package bpsec_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
)

// refusalBudget is what a refusal may allocate, however far the input is past
// the limit: enough for the blocks up to the limit, with the pools empty.
const refusalBudget = 256 << 10

// expectLimit wants an ErrLimit with the text, within the budget.
func expectLimit(t *testing.T, text string, refuse func() error) {
	t.Helper()
	least := uint64(math.MaxUint64)
	// The count is the whole program's, so the least of a few is the call's own.
	for range 3 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := refuse()
		runtime.ReadMemStats(&after)
		expect(t, errors.Is(err, bpsec.ErrLimit) && strings.Contains(err.Error(), text), "got %v, want ErrLimit with %q", err, text)
		least = min(least, after.TotalAlloc-before.TotalAlloc)
	}
	t.Logf("%d bytes to refuse with %q", least, text)
	expect(t, least <= refusalBudget, "the refusal allocated %d bytes, more than %d", least, refusalBudget)
}

// crowded returns a bundle of n blocks. The new ones are like k but for their numbers.
func crowded(t *testing.T, f bundle.Format, n int, k bundle.Block) *bundle.Bundle {
	b := plainBundle(t, f, bundle.Bytes(testPayload))
	blocks := make([]bundle.Block, n-len(b.Blocks()))
	for i := range blocks {
		blocks[i] = bundle.NewBlock(k.Type(), uint64(10+i), 0, k.Data()).WithRefs(k.Refs())
	}
	b.Splice(0, 0, blocks...)
	return b
}

// privateBlock has data that is one CBOR item, as draft 06 demands.
func privateBlock(size int) bundle.Block {
	data := make([]byte, size)
	if size > 1 {
		binary.BigEndian.PutUint32(data[1:], uint32(size-5))
		data[0] = 0x5a
	}
	return bundle.NewBlock(192, 0, 0, bundle.Bytes(data))
}

func decoding(t *testing.T, limits bundle.Limits, b *bundle.Bundle) func() error {
	in := wireOf(t, b)
	return func() error {
		_, err := bundle.Decoder{Limits: limits}.Decode(new(bundle.Bundle), in)
		return err
	}
}

func accepting(n *bpsec.Node, b *bundle.Bundle) func() error {
	return func() error {
		_, err := n.Accept(b, nil)
		return err
	}
}

func TestDecodingStopsAtEachLimit(t *testing.T) {
	var defaults bundle.Limits
	for _, f := range []bundle.Format{bundle.V7, bundle.Draft06, bundle.V6} {
		t.Run(f.String(), func(t *testing.T) {
			succeed(t, decoding(t, defaults, crowded(t, f, 256, privateBlock(1)))())
			for _, n := range []int{257, 20000} {
				expectLimit(t, "blocks than the limit of 256", decoding(t, defaults, crowded(t, f, n, privateBlock(1))))
			}
			succeed(t, decoding(t, defaults, crowded(t, f, 3, privateBlock(4<<20)))())
			expectLimit(t, "for a block", decoding(t, defaults, crowded(t, f, 3, privateBlock(4<<20+1))))

			large := plainBundle(t, f, bundle.Bytes(make([]byte, 1<<20)))
			succeed(t, decoding(t, bundle.Limits{BundleSize: large.Size()}, large)())
			for _, limit := range []int64{large.Size() - 1, 1000} {
				expectLimit(t, "over the limit", decoding(t, bundle.Limits{BundleSize: limit}, large))
			}
		})
	}
}

func TestDecodingStopsAtTheLimitOfReferences(t *testing.T) {
	referring := func(n int) func() error {
		k := privateBlock(1).WithRefs(slices.Repeat([]eid.EID{waypointID}, n))
		return decoding(t, bundle.Limits{}, crowded(t, bundle.V6, 3, k))
	}
	succeed(t, referring(1024)())
	for _, n := range []int{1025, 50000} {
		expectLimit(t, "references", referring(n))
	}
}

func TestOperationsStopAtTheLimit(t *testing.T) {
	for _, p := range []bpsec.Protocol{bpsec.BPSec, bpsec.BPSec06, bpsec.SBSP01, bpsec.SBSP00} {
		for name, add := range map[string]func(...bpsec.Target) step{"BIB": signing, "BCB": encrypting} {
			t.Run(string(p)+"/"+name, func(t *testing.T) {
				limited := func(targets int) *bpsec.Node {
					return nodeWith(t, bpsec.Config{Protocol: p, Limits: bpsec.Limits{Targets: targets}}, macKey, enc128)
				}
				b := applySteps(t, limited(0), crowded(t, p.Format(), 101, privateBlock(8<<10)), add("type:192", bpsec.Payload))
				for _, limit := range []int{99, 4} {
					expectLimit(t, "than", accepting(limited(limit), b))
				}
				succeed(t, accepting(limited(100), b)())
			})
		}
	}
}

func TestSecurityBlockStopsAtEachLimit(t *testing.T) {
	const far = 100000
	// The target is the payload, the context 1, and the source ipn:10.0.
	withParameters := []byte{0x81, 1, 1, 1, 0x82, 2, 0x82, 10, 0}
	withResults := []byte{0x81, 1, 1, 0, 0x82, 2, 0x82, 10, 0, 0x81}
	fields := wire.AppendHead(nil, wire.Array, far)
	for id := range uint64(far) {
		fields = append(wire.AppendHead(append(fields, 0x82), 0, id), 0)
	}
	for text, data := range map[string][]byte{
		"more targets":  append(wire.AppendHead(nil, wire.Array, far), bytes.Repeat([]byte{1}, far)...),
		"64 parameters": slices.Concat(withParameters, fields),
		"64 results":    slices.Concat(withResults, fields),
		"deep":          slices.Concat(withParameters, []byte{0x81, 0x82, 1}, bytes.Repeat([]byte{0x81}, far), []byte{0}),
	} {
		t.Run(text, func(t *testing.T) {
			b := crowded(t, bundle.V7, 3, bundle.NewBlock(11, 0, 0, bundle.Bytes(data)))
			expectLimit(t, text, accepting(fullNode(t), b))
		})
	}
}

func TestReassemblyStopsAtEachLimit(t *testing.T) {
	for _, p := range []bpsec.Protocol{bpsec.BPSec, bpsec.SBSP01} {
		s := setup{protocol: p, format: p.Format(), keys: []*keys.Key{macKey}, steps: []step{signing()}}
		whole := s.secure(t, bundle.Bytes(make([]byte, 512<<10)))
		parts, err := whole.Fragment(300)
		succeed(t, err)
		for name, join := range map[string]func(bundle.Limits) error{
			"Reassemble": func(l bundle.Limits) error {
				_, err := l.Reassemble(parts)
				return err
			},
			"AcceptFragments": func(l bundle.Limits) error {
				_, _, err := nodeWith(t, bpsec.Config{Protocol: p, Limits: bpsec.Limits{Limits: l}}, macKey).AcceptFragments(parts, nil)
				return err
			},
		} {
			t.Run(string(p)+"/"+name, func(t *testing.T) {
				succeed(t, join(bundle.Limits{Fragments: len(parts), BundleSize: whole.Size()}))
				expectLimit(t, "fragments", func() error { return join(bundle.Limits{Fragments: len(parts) - 1}) })
				expectLimit(t, "total length", func() error { return join(bundle.Limits{BundleSize: 1000}) })
			})
		}
	}
}

func TestFragmentingStopsAtTheLimit(t *testing.T) {
	b := plainBundle(t, bundle.V6, bundle.Range(bytes.NewReader(nil), 0, 1<<32))
	expectLimit(t, "fragments", func() error {
		_, err := b.Fragment(200)
		return err
	})
}
