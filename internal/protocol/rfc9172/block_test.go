package rfc9172

import (
	"testing"

	"github.com/bundleseal/bpsec/suite"
)

// A user's suite sees these fields, and must not see those of an earlier bundle.
func TestReusedBlockForgetsWhatWasAsked(t *testing.T) {
	p := Definition.New("", nil).(*processor)
	first := p.newBlock(p.BIB, 2, 0)
	first.Scope, first.Algorithm = suite.FullScope, "HS512"
	p.blocks = p.blocks[:0]
	if next := p.newBlock(p.BIB, 2, 0); next.Scope != 0 || next.Algorithm != "" {
		t.Errorf("it has scope %d and algorithm %q", next.Scope, next.Algorithm)
	}
}
