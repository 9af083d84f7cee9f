package bpsec_test

import (
	"bytes"
	"flag"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

// forEachSetup checks a property under a fixed seed, unless -rapid.seed gives another.
func forEachSetup(t *testing.T, property func(t *rapid.T, s setup, payload []byte)) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		succeed(t, flag.Set("rapid.seed", "9172"))
	}
	for _, s := range setups {
		t.Run(s.name, rapid.MakeCheck(func(t *rapid.T) {
			size := rapid.IntRange(0, 2000).Draw(t, "size")
			pattern := rapid.SliceOfN(rapid.Byte(), 1, 17).Draw(t, "pattern")
			property(t, s, bytes.Repeat(pattern, size)[:size])
		}))
	}
}

func TestSecureThenAcceptRestoresPayload(t *testing.T) {
	forEachSetup(t, func(t *rapid.T, s setup, payload []byte) {
		n, b := s.node(t), overTheWire(t, s.secure(t, bundle.Bytes(payload)))
		before := wireOf(t, b)
		_, err := n.Verify(b, nil)
		succeed(t, err)
		expect(t, bytes.Equal(wireOf(t, b), before), "Verify changed the bundle")
		expectRestored(t, n, b, payload)
	})
}

// A bit anywhere changes. If the bundle still passes, the bit was not a protected one.
func TestChangedProtectedBitIsRefused(t *testing.T) {
	forEachSetup(t, func(t *rapid.T, s setup, payload []byte) {
		n, sent := s.node(t), overTheWire(t, s.secure(t, bundle.Bytes(payload[:min(len(payload), 40)])))
		wire := wireOf(t, sent)
		for range 8 {
			changed, bit := bytes.Clone(wire), rapid.IntRange(0, 8*len(wire)-1).Draw(t, "bit")
			changed[bit/8] ^= 1 << (bit % 8)
			b, err := bundle.Parse(changed)
			if err != nil {
				continue
			}
			before := wireOf(t, b)
			report, err := n.Accept(b.Clone(), nil)
			if err != nil {
				continue
			}
			expect(t, !s.bindsPrimary || protectedFields(b) == protectedFields(sent), "a changed primary block passed")
			expect(t, bytes.Equal(dataOf(t, b.Payload()), dataOf(t, sent.Payload())), "a changed payload passed: %x", before)
			for _, op := range report.Operations {
				if k := b.Block(op.Target); k != nil {
					expect(t, bytes.Equal(dataOf(t, k), dataOf(t, sent.Block(op.Target))), "changed block %d passed", op.Target)
				}
			}
		}
	})
}

// protectedFields leaves out what version 6 lets a relay change (RFC 6257, section 3.4.2).
func protectedFields(b *bundle.Bundle) bundle.Primary {
	p := b.Primary()
	if b.Format() == bundle.V6 {
		p.Flags, p.Custodian = p.Flags&0x7c1be, eid.EID{}
	}
	return p
}

// The CRC is made anew, so that only the security can notice.
func TestChangedPrimaryBlockIsRefused(t *testing.T) {
	forEachSetup(t, func(t *rapid.T, s setup, payload []byte) {
		b := s.secure(t, bundle.Bytes(payload))
		p := b.Primary()
		*rapid.SampledFrom([]*uint64{&p.Created, &p.Sequence, &p.Lifetime}).Draw(t, "field") ^= 1 << rapid.IntRange(0, 20).Draw(t, "bit")
		succeed(t, b.SetPrimary(p))
		_, err := s.node(t).Accept(overTheWire(t, b), nil)
		expect(t, (err != nil) == s.bindsPrimary, "got %v", err)
	})
}

func TestAnyFragmentationReassemblesAndPasses(t *testing.T) {
	forEachSetup(t, func(t *rapid.T, s setup, payload []byte) {
		sent := s.secure(t, bundle.Bytes(payload))
		if s.hopByHop() {
			_, err := sent.Fragment(sent.Size() - 1)
			expect(t, err != nil, "a bundle with a BAB was fragmented")
			return
		}
		least := sent.Size() - int64(len(payload)) + 32
		parts := []*bundle.Bundle{sent}
		for range rapid.IntRange(1, 3).Draw(t, "hops") {
			// The part that is cut may stay too, so that fragments overlap.
			i := rapid.IntRange(0, len(parts)-1).Draw(t, "part")
			pieces, err := parts[i].Fragment(least + rapid.Int64Range(0, 900).Draw(t, "room"))
			succeed(t, err)
			if !parts[i].IsFragment() || !rapid.Bool().Draw(t, "overlap") {
				parts = append(parts[:i], parts[i+1:]...)
			}
			for _, piece := range pieces {
				parts = append(parts, overTheWire(t, piece))
			}
		}
		b, report, err := s.node(t).AcceptFragments(rapid.Permutation(parts).Draw(t, "order"), nil)
		succeed(t, err)
		expect(t, bytes.Equal(dataOf(t, b.Payload()), payload) && !report.Encrypted, "the payload is not restored")
	})
}

func TestPayloadAsRange(t *testing.T) {
	payload := bytes.Repeat(testPayload, 1001) // more than two pieces, and no whole number of AES blocks
	ranged := func(p []byte) bundle.Data { return bundle.Range(bytes.NewReader(p), 0, int64(len(p))) }
	for _, s := range setups {
		t.Run(s.name, func(t *testing.T) {
			n := s.node(t)
			expectRestored(t, n, overTheWire(t, s.secure(t, ranged(payload))), payload)

			b := s.secure(t, bundle.Bytes(payload))
			sent := dataOf(t, b.Payload())
			changed := bytes.Clone(sent)
			changed[len(changed)/2] ^= 1
			for _, bad := range []bundle.Data{ranged(changed), bundle.Range(bytes.NewReader(sent[:100]), 0, int64(len(sent)))} {
				b.Payload().SetData(bad)
				_, err := n.Accept(b, nil)
				expect(t, err != nil, "a changed or cut payload passed")
			}
			b.Payload().SetData(ranged(sent))
			expectRestored(t, n, b, payload)
			expect(t, !b.Payload().Data().InMemory(), "the payload was read into memory")
		})
	}
}

func TestConcurrentUse(t *testing.T) {
	for _, s := range setups {
		n := s.node(t)
		var wg sync.WaitGroup
		for i := range 32 {
			payload := bytes.Repeat([]byte{byte(i)}, 100+i)
			b := plainBundle(t, s.format, bundle.Bytes(payload))
			wg.Go(func() {
				for range 5 {
					for _, step := range s.steps {
						if _, err := step.apply(n, b); err != nil {
							t.Error(s.name, err)
						}
					}
					_, err := n.Accept(b, nil)
					if got, _ := b.Payload().Data().Bytes(); err != nil || !bytes.Equal(got, payload) {
						t.Error(s.name, "the payload is not restored:", err)
					}
				}
			})
		}
		wg.Wait()
	}
}
