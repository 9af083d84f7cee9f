package sbsp_test

import (
	"strconv"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

func TestManyTargetsAreLabelledAsFew(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		var blocks [][]byte
		for i := range byte(24) {
			blocks = append(blocks, block(192+i%2, 0, []byte{i}))
		}
		n, together, singly := node(p), assemble(cat(blocks...), payloadBlock), assemble(cat(blocks...), payloadBlock)
		must(n.Sign(together, on("7")))
		must(n.Sign(singly, on("7")))
		var targets []bpsec.Target
		for number := 2; number < 26; number++ {
			if number != 7 {
				targets = append(targets, bpsec.Target(strconv.Itoa(number)))
				must(n.Sign(singly, on(targets[len(targets)-1])))
			}
		}
		must(n.Sign(together, on(targets...)))
		results := [2]*bundle.Bundle{reread(together), reread(singly)}
		for _, b := range results {
			if got := len(must(n.Accept(b, none)).Operations); got != len(blocks) {
				t.Fatalf("%d operations", got)
			}
		}
		for i := range blocks {
			if a, b := results[0].Blocks()[i].Refs(), results[1].Blocks()[i].Refs(); len(a) != 1 || a[0] != b[0] {
				t.Errorf("the labels of block %d are %v and %v", i, a, b)
			}
		}
	})
}
