package cose

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/suite"
)

// The flags of an AAD scope.
const (
	bindsHeader = 1 << iota
	bindsData
)

// A referent says what kind of key an entry of the scope has. The values are in
// the order of their encodings.
type referent uint8

const (
	numberedBlock referent = iota
	targetBlock            // -1
	securityBlock          // -2
)

type binding struct {
	referent referent
	number   uint64
	flags    uint64
}

func compareBindings(a, b binding) int {
	return cmp.Or(cmp.Compare(a.referent, b.referent), cmp.Compare(a.number, b.number))
}

// maxBindings bounds the entries of a scope.
const maxBindings = 256

var defaultScope = []byte{0xa3, 0x00, bindsHeader, 0x20, bindsHeader, 0x21, bindsHeader}

// A scope is the AAD scope of the latest block. Most blocks repeat it.
type scope struct {
	bindings []binding
	encoded  []byte // deterministically; empty while bindings is not valid
}

func (sc *scope) read(parameters []suite.Field) error {
	value := defaultScope
	for _, f := range parameters {
		if f.ID == paramScope {
			value = f.Value
		}
	}
	if len(value) > 0 && bytes.Equal(value, sc.encoded) {
		return nil
	}
	sc.bindings, sc.encoded = sc.bindings[:0], sc.encoded[:0]
	c := wire.NewCursor(value)
	for n, i := mapLength(&c, "map"), 0; c.More(n, i); i++ {
		var b binding
		if !c.Next(wire.Negative) {
			b.number = c.Uint("block number")
		} else if key := c.Int("key"); key >= -int64(securityBlock) {
			b.referent = referent(-key)
		} else {
			return unknown("its AAD scope has the special key %d, which is unknown here", key)
		}
		if b.flags = c.Uint("flags"); i == maxBindings {
			c.Failf("it has more than %d entries", maxBindings)
		}
		sc.bindings = append(sc.bindings, b)
	}
	if err := c.Err(); err != nil {
		return unreadable("AAD scope", err)
	}
	return sc.encode()
}

// set makes the scope for a new block, which binds the header and data of each of others.
func (sc *scope) set(flags suite.Scope, others []uint64) error {
	sc.bindings, sc.encoded = sc.bindings[:0], sc.encoded[:0]
	if flags&suite.PrimaryBlock != 0 {
		sc.bindings = append(sc.bindings, binding{flags: bindsHeader})
	}
	for _, number := range others {
		sc.bindings = append(sc.bindings, binding{number: number, flags: bindsHeader | bindsData})
	}
	if flags&suite.TargetHeader != 0 {
		sc.bindings = append(sc.bindings, binding{referent: targetBlock, flags: bindsHeader})
	}
	if flags&suite.SecurityHeader != 0 {
		sc.bindings = append(sc.bindings, binding{referent: securityBlock, flags: bindsHeader})
	}
	if len(sc.bindings) > maxBindings {
		return misuse("an AAD scope can name at most %d blocks", maxBindings)
	}
	return sc.encode()
}

func (sc *scope) encode() error {
	slices.SortFunc(sc.bindings, compareBindings)
	buf := wire.AppendHead(sc.encoded, wire.Map, uint64(len(sc.bindings)))
	for i, b := range sc.bindings {
		if i > 0 && compareBindings(sc.bindings[i-1], b) == 0 {
			return failed("its AAD scope has a key twice")
		}
		if b.referent == numberedBlock {
			buf = wire.AppendUint(buf, b.number)
		} else {
			buf = wire.AppendInt(buf, -int64(b.referent))
		}
		buf = wire.AppendUint(buf, b.flags)
	}
	sc.encoded = buf
	return nil
}

// block returns the number of the block that the binding stands for.
func (b binding) block(blk *suite.Block, target uint64) uint64 {
	switch b.referent {
	case targetBlock:
		return target
	case securityBlock:
		return blk.Number
	default:
		return b.number
	}
}

// Scope implements [suite.Suite]. A scope that cannot be read passes no check.
func (s *Suite) Scope(blk *suite.Block) (flags suite.Scope) {
	if s.scope.read(blk.Parameters) != nil {
		return suite.FullScope
	}
	for _, b := range s.scope.bindings {
		switch {
		case b.flags&bindsHeader == 0:
		case b.referent == targetBlock:
			flags |= suite.TargetHeader
		case b.referent == securityBlock || b.number == blk.Number:
			flags |= suite.SecurityHeader
		case b.number == blk.Bundle.PrimaryNumber():
			flags |= suite.PrimaryBlock
		case len(blk.Targets) == 1 && b.number == blk.Targets[0].Number:
			flags |= suite.TargetHeader
		}
	}
	return flags
}

// Binds returns the blocks that the AAD scope names, other than the primary
// block, the security block itself and the given target.
func (s *Suite) Binds(blk *suite.Block, target uint64) (numbers []uint64) {
	if s.scope.read(blk.Parameters) != nil {
		return nil
	}
	for _, b := range s.scope.bindings {
		if n := b.block(blk, target); n != blk.Bundle.PrimaryNumber() && n != blk.Number && n != target {
			numbers = append(numbers, n)
		}
	}
	return numbers
}

// bind makes the external AAD for a target, under the scope at hand.
func (s *Suite) bind(blk *suite.Block, t *suite.Target, additionalProtected []byte) error {
	aad := &s.input.aad
	aad.reset()
	aad.add("security source", s.node.AppendSource(aad.buf, blk))
	aad.add("AAD scope", append(aad.buf, s.scope.encoded...))
	for _, b := range s.scope.bindings {
		if b.flags == 0 || b.flags > bindsHeader|bindsData {
			blk.Host.Note("reserved-scope-bits", "a security block's AAD scope has an entry with no flag, or with reserved ones")
		}
		if err := aad.addBlock(blk, t.Number, b); err != nil {
			return err
		}
	}
	aad.add("additional protected", wire.AppendBytes(aad.buf, additionalProtected))
	return nil
}

func (r *run) addBlock(blk *suite.Block, target uint64, b binding) error {
	number, name := b.block(blk, target), "bound block header"
	header, data := b.flags&bindsHeader != 0, b.flags&bindsData != 0
	k := blk.Bundle.Block(number)
	switch {
	case data && (number == target || number == blk.Number || number == blk.Bundle.PrimaryNumber()):
		return failed("its AAD scope asks for the data of block %d, of which only the header can be bound", number)
	case number == blk.Bundle.PrimaryNumber():
		if header {
			r.add("primary block", blk.Bundle.AppendPrimary(r.buf))
		}
		return nil
	case number == blk.Number: // which a bundle does not hold while it is being made
		if header {
			r.add("security block header", appendBlockHeader(r.buf, blk.Type, number, blk.Flags))
		}
		return nil
	case k == nil:
		return failed("its AAD scope binds block %d, which is not in the bundle", number)
	case number == target:
		name = "target block header"
	case k.Flags()&bundle.RemoveIfUnknown != 0:
		blk.Host.Note("bound-block-removable",
			fmt.Sprintf("block %d is bound by an AAD scope, but asks to be removed if it cannot be processed", number))
	}
	if header {
		r.add(name, appendBlockHeader(r.buf, k.Type(), number, k.Flags()))
	}
	if data {
		r.addData("bound block data", k.Data())
	}
	return nil
}

func appendBlockHeader(dst []byte, t bundle.BlockType, number uint64, flags bundle.BlockFlags) []byte {
	return wire.AppendUint(wire.AppendUint(wire.AppendUint(dst, uint64(t)), number), uint64(flags))
}
