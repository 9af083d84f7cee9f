package convert

import (
	"bytes"
	"slices"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/suite"
)

// operations answer what a bundle's security was, and what it proved.
type operations []bpsec.Operation

func held(op bpsec.Operation) bool {
	return op.Outcome == bpsec.Accepted || op.Outcome == bpsec.Verified
}

func proved(op bpsec.Operation) bool { return held(op) && op.Authentic }

func endToEnd(op bpsec.Operation) bool { return op.Service != suite.Authentication }

// targets compares names too, as version 6 numbers each fragment's blocks afresh.
func targets(op bpsec.Operation, b *bundle.Bundle, number uint64) bool {
	return op.Target == number && op.TargetName == b.BlockName(number)
}

func (ops operations) proves(b *bundle.Bundle, number uint64) bool {
	return slices.ContainsFunc(ops, func(op bpsec.Operation) bool { return proved(op) && endToEnd(op) && targets(op, b, number) })
}

func (ops operations) provesPrimary(b *bundle.Bundle) bool {
	return ops.proves(b, b.PrimaryNumber()) || slices.ContainsFunc(ops, func(op bpsec.Operation) bool {
		return proved(op) && endToEnd(op) && op.Scope&suite.PrimaryBlock != 0
	})
}

// provesHop reports whether a BAB vouched for every block.
func (ops operations) provesHop() bool {
	return slices.ContainsFunc(ops, func(op bpsec.Operation) bool { return proved(op) && !endToEnd(op) })
}

func (ops operations) gave(service suite.Service, b *bundle.Bundle, number uint64) bool {
	name := b.BlockName(number)
	return slices.ContainsFunc(ops, func(op bpsec.Operation) bool {
		return held(op) && op.Service == service && (op.Target == number || op.TargetName == name)
	})
}

// Reassembled returns the report on accepting the fragments, less the proofs
// that may hold for another fragment's copy of a block than the one that was kept.
func Reassembled(fragments []*bundle.Bundle, checked bpsec.Report) bpsec.Report {
	if len(fragments) < 2 {
		return checked
	}
	checked.Operations = slices.Clone(checked.Operations)
	for i := range checked.Operations {
		switch op := &checked.Operations[i]; {
		case !op.Authentic:
		case !endToEnd(*op):
			op.Authentic = !slices.ContainsFunc(fragments, func(f *bundle.Bundle) bool { return len(named(f, "bab")) == 0 })
		case op.TargetName != string(bpsec.Payload) && op.TargetName != string(bpsec.Primary):
			op.Authentic = copiesAgree(fragments, op.TargetName)
		}
	}
	return checked
}

func copiesAgree(fragments []*bundle.Bundle, name string) bool {
	var first []*bundle.Block
	for _, f := range fragments {
		switch blocks := named(f, name); {
		case first == nil:
			first = blocks
		case blocks != nil && !slices.EqualFunc(first, blocks, sameBlock):
			return false
		}
	}
	return true
}

func sameBlock(a, b *bundle.Block) bool {
	x, errX := a.Data().Bytes()
	y, errY := b.Data().Bytes()
	return errX == nil && errY == nil && a.Flags() == b.Flags() && bytes.Equal(x, y)
}

func named(b *bundle.Bundle, name string) (blocks []*bundle.Block) {
	for i := range b.Blocks() {
		if k := &b.Blocks()[i]; b.BlockName(k.Number()) == name {
			blocks = append(blocks, k)
		}
	}
	return blocks
}

// CheckSecured judges what a policy added to the converted form of old. There
// must be something, and none of it for an extension block that nothing had
// proven. The previous-node block is the converting node's own.
func CheckSecured(old *bundle.Bundle, checked, secured bpsec.Report) error {
	had, added := operations(checked.Operations), false
	for _, op := range secured.Operations {
		if op.Outcome != bpsec.Added {
			continue
		}
		added = true
		for i := range old.Blocks() {
			k := &old.Blocks()[i]
			if old.BlockName(k.Number()) == op.TargetName && op.TargetName != namePreviousNode && k.Type() != bundle.TypePayload &&
				!had.proves(old, k.Number()) && !had.provesHop() {
				return fault.Errorf(fault.ErrMissing, "nothing authenticated %s, so it is not secured anew", place(old, k))
			}
		}
	}
	if !added {
		return fault.Errorf(fault.ErrRefused, "no egress rule secures the bundle once it is converted")
	}
	return nil
}
