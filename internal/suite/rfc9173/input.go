package rfc9173

import (
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/suite"
)

// An Input collects the canonical input of a check, field by field.
type Input interface {
	Add(name string, p []byte)
	// AddData is for bytes of which only the length may be shown.
	AddData(name string, n int64)
}

// A Describer is a suite that can show the input of a check.
type Describer interface {
	// Describe gives in the input of the Check that has just run. It returns what
	// the bytes are, or nothing if the block's parameters cannot be read.
	Describe(in Input, blk *suite.Block, t *suite.Target) (use string)
}

// DescribeScope gives in the bytes of [suite.Block.AppendScope].
func DescribeScope(in Input, blk *suite.Block, scope suite.Scope, t *suite.Target) {
	in.Add("scope flags", blk.AppendScope(nil, scope, t)[:1])
	bound := func(flag suite.Scope) []byte { return blk.AppendScope(nil, scope&flag, t)[1:] }
	if primary := bound(suite.PrimaryBlock); len(primary) > 0 {
		in.Add("primary block", primary)
	}
	describeHeader(in, "target", bound(suite.TargetHeader))
	describeHeader(in, "security", bound(suite.SecurityHeader))
}

func describeHeader(in Input, whose string, header []byte) {
	if len(header) == 0 {
		return
	}
	c := wire.NewCursor(header)
	for _, field := range [...]string{"type", "number", "flags"} {
		start := c.Pos()
		c.Uint(field)
		in.Add(whose+" block "+field, c.Since(start))
	}
}
