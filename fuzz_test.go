package bpsec_test

import (
	"bytes"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

// FuzzAccept holds that no input gets a payload accepted that was never secured.
func FuzzAccept(f *testing.F) {
	payload := []byte("the only payload")
	var nodes []*bpsec.Node
	for i, s := range setups {
		nodes = append(nodes, s.node(f))
		f.Add(uint8(i), wireOf(f, s.secure(f, bundle.Bytes(payload))))
	}
	f.Fuzz(func(t *testing.T, which uint8, wire []byte) {
		n, buffer := nodes[int(which)%len(nodes)], bytes.Clone(wire)
		b, err := bundle.Parse(buffer)
		if err != nil {
			return
		}
		before := wireOf(t, b)
		_, unreadable := n.Inspect(b)
		expect(t, bytes.Equal(wireOf(t, b), before), "Inspect changed the bundle")
		report, err := n.Accept(b, nil)
		expect(t, bytes.Equal(buffer, wire), "the buffer changed")
		if err != nil {
			expect(t, bytes.Equal(wireOf(t, b), before), "a refusal changed the bundle")
			return
		}
		succeed(t, unreadable)
		expect(t, !report.Encrypted && bytes.Equal(dataOf(t, overTheWire(t, b).Payload()), payload), "another payload passed")
	})
}
