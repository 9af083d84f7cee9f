package rfc9172

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/suite"
)

// A securityBlock is a BIB or BCB with its data, the abstract security block of
// RFC 9172, section 3.6, taken apart.
type securityBlock struct {
	suite.Block
	context    int64
	suite      suite.Suite // nil if the context is unknown
	sourceForm wire.IPNForm
	// shared is the received encoding from the context ID to the end of the
	// parameters. It stays as it is when operations leave the block.
	shared []byte
	flags  uint64
	// records gives each target's place in the job's record, once it has one.
	records []int
}

const (
	flagParameters = 1
	flagSource     = 2 // only where the source is optional
	// maxFields bounds the parameters of a block, and the results of a target.
	maxFields = 64
)

func (s *securityBlock) kind() string {
	if s.Service == suite.Confidentiality {
		return "BCB"
	}
	return "BIB"
}

func (s *securityBlock) scope() suite.Scope {
	if s.suite == nil {
		return suite.FullScope
	}
	return s.suite.Scope(&s.Block)
}

func (s *securityBlock) errorf(kind error, format string, args ...any) error {
	return fault.Errorf(kind, "block %d (%s): %w", s.Number, s.kind(), fmt.Errorf(format, args...))
}

// newBlock returns an empty security block with the given header.
func (p *processor) newBlock(t bundle.BlockType, number uint64, flags bundle.BlockFlags) *securityBlock {
	if len(p.blocks) == len(p.spare) {
		p.spare = append(p.spare, new(securityBlock))
	}
	p.blocks = p.spare[:len(p.blocks)+1]
	s := p.blocks[len(p.blocks)-1]
	s.Host, s.Bundle, s.Service = p.job, p.bundle, suite.Integrity
	if t == p.BCB {
		s.Service = suite.Confidentiality
	}
	s.Type, s.Number, s.Flags = t, number, flags
	s.Parameters, s.Targets, s.records = s.Parameters[:0], s.Targets[:0], s.records[:0]
	s.shared, s.sourceForm, s.Scope, s.Algorithm = nil, 0, 0, ""
	return s
}

// addTarget appends a target, reusing the memory of an earlier one's results.
func (s *securityBlock) addTarget(number uint64) *suite.Target {
	s.Targets = slices.Grow(s.Targets, 1)[:len(s.Targets)+1]
	t := &s.Targets[len(s.Targets)-1]
	*t = suite.Target{Number: number, Results: t.Results[:0]}
	return t
}

// parse reads the block's data. It reports whether all was in its shortest form.
func (p *processor) parse(s *securityBlock, data []byte) (shortest bool, err error) {
	c, limits := wire.NewCursor(data), &p.job.Limits
	items := 0
	if p.Itemized {
		items = c.Array("security block")
	}
	for n, i := c.Array("list of targets"), 0; c.More(n, i); i++ {
		if i == limits.Targets {
			return false, s.errorf(fault.ErrLimit, "more targets than the limit of %d", limits.Targets)
		}
		s.addTarget(c.Uint("target"))
	}
	if len(s.Targets) == 0 {
		c.Failf("it has no target")
	}
	start := c.Pos()
	s.context = c.Int("security context") // erratum 7672: it may be negative
	s.suite, s.flags = p.suite(s.context), c.Uint("context flags")
	if s.Source = p.bundle.Source(); p.namesSource(s) {
		s.Source, s.sourceForm = c.EID("security source")
	}
	if s.flags&flagParameters != 0 {
		s.Parameters = p.parseFields(&c, s, s.Parameters, "parameter")
	}
	s.shared = c.Since(start)
	n := c.Array("list of results")
	if n != wire.Indefinite && n != len(s.Targets) {
		c.Failf("it has results for %d targets, but names %d", n, len(s.Targets))
	}
	for i := range s.Targets {
		s.Targets[i].Results = p.parseFields(&c, s, s.Targets[i].Results, "result")
	}
	c.Close(n, len(s.Targets), "list of results")
	if p.Itemized {
		c.Close(items, p.items(s), "security block")
	}
	c.End("results")

	switch err := c.Err(); {
	case err == nil:
		return !c.Loose(), nil
	case errors.Is(err, wire.ErrTooDeep) || errors.Is(err, fault.ErrLimit):
		return false, s.errorf(fault.ErrLimit, "%s", err.Error())
	default:
		return false, s.errorf(fault.ErrMalformed, "%s", err.Error())
	}
}

func (p *processor) namesSource(s *securityBlock) bool {
	return !p.OptionalSource || s.flags&flagSource != 0
}

// items returns the number of fields that the block has.
func (p *processor) items(s *securityBlock) int {
	n := 4 + int(s.flags&flagParameters)
	if p.namesSource(s) {
		n++
	}
	return n
}

func (p *processor) parseFields(c *wire.Cursor, s *securityBlock, fields []suite.Field, what string) []suite.Field {
	depth, mayRepeat := p.job.Limits.Nesting, p.RepeatedFields && s.suite == nil
	for n, i := c.Array(what), 0; c.More(n, i); i++ {
		pair := c.Array(what)
		f := suite.Field{ID: c.Uint(what), Value: c.Item(depth, what)}
		c.Close(pair, 2, what)
		if i == maxFields {
			c.Failf("%w", fault.Errorf(fault.ErrLimit, "more than %d %ss", maxFields, what))
		}
		// Two readers could each take a different one.
		if !mayRepeat && slices.ContainsFunc(fields, func(g suite.Field) bool { return g.ID == f.ID }) {
			c.Failf("%s %d is given twice", what, f.ID)
		}
		fields = append(fields, f)
	}
	return fields
}

// encode returns the data of a block with those of s's targets that keep
// approves, in the bundle's memory. It is nil if there is none.
func (p *processor) encode(s *securityBlock, keep func(i int) bool) []byte {
	count := 0
	for i := range s.Targets {
		if keep(i) {
			count++
		}
	}
	if count == 0 {
		return nil
	}
	buf := p.buf[:0]
	if p.Itemized {
		buf = wire.AppendArray(buf, p.items(s))
	}
	buf = wire.AppendArray(buf, count)
	for i := range s.Targets {
		if keep(i) {
			buf = wire.AppendUint(buf, s.Targets[i].Number)
		}
	}
	buf = wire.AppendArray(p.appendShared(buf, s), count)
	for i := range s.Targets {
		if keep(i) {
			buf = appendFields(buf, s.Targets[i].Results)
		}
	}
	p.buf = buf
	return append(p.bundle.Buffer(len(buf))[:0], buf...)
}

func everyTarget(int) bool { return true }

// setFlags gives a new block the flags for what it holds.
func (p *processor) setFlags(s *securityBlock) {
	s.flags = 0
	if len(s.Parameters) > 0 {
		s.flags |= flagParameters
	}
	if p.OptionalSource && !s.Source.SameNode(p.bundle.Source()) {
		s.flags |= flagSource
	}
}

func (p *processor) appendShared(dst []byte, s *securityBlock) []byte {
	if s.shared != nil {
		return append(dst, s.shared...)
	}
	dst = wire.AppendUint(wire.AppendInt(dst, s.context), s.flags)
	if p.namesSource(s) {
		dst = wire.AppendEID(dst, s.Source, s.sourceForm)
	}
	if s.flags&flagParameters != 0 {
		dst = appendFields(dst, s.Parameters)
	}
	return dst
}

func appendFields(dst []byte, fields []suite.Field) []byte {
	dst = wire.AppendArray(dst, len(fields))
	for _, f := range fields {
		dst = append(wire.AppendUint(wire.AppendArray(dst, 2), f.ID), f.Value...)
	}
	return dst
}
