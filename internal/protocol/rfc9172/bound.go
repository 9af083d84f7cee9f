package rfc9172

import (
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
)

// binds returns the further blocks whose change would break the block's ith operation.
func (s *securityBlock) binds(i int) []uint64 {
	if c := s.cose(); c != nil {
		return c.Binds(&s.Block, s.Targets[i].Number)
	}
	return nil
}

// checkUnbound refuses a change to a block that an operation binds, unless that
// operation is on the block itself.
func (p *processor) checkUnbound(number uint64, change string) error {
	for _, s := range p.blocks {
		for i := 0; i < len(s.Targets) && s.cose() != nil; i++ {
			if slices.Contains(s.binds(i), number) {
				return p.errBound(s, number, change)
			}
		}
	}
	return nil
}

func (p *processor) errBound(by *securityBlock, number uint64, change string) error {
	return fault.Errorf(fault.ErrConflict, "block %d (%s) cannot be %s: the AAD scope of block %d (%s) binds it; accept that operation first",
		number, p.bundle.BlockName(number), change, by.Number, by.kind())
}

// checkDroppable is checkUnbound for a block and for the security blocks that
// would lose an operation with it.
func (p *processor) checkDroppable(number uint64) error {
	for _, o := range [...]operation{p.cipher.get(number), p.check.get(number)} {
		if o.exists() {
			if err := p.checkUnbound(o.block.Number, "edited"); err != nil {
				return err
			}
		}
	}
	return p.checkUnbound(number, "dropped")
}

// settleBound leaves in the bundle each operation whose acceptance would change a
// block that a remaining one binds, and reports whether there was any. It is an
// error if such a block has to be dropped, or to lose an operation that failed.
func (p *processor) settleBound() (changed bool, err error) {
	var bound map[uint64]*securityBlock
	for _, s := range p.blocks {
		for i := 0; i < len(s.Targets) && s.cose() != nil; i++ {
			if o := (operation{s, i}); p.stays(o) {
				for _, number := range p.record(o).Binds {
					if bound == nil {
						bound = map[uint64]*securityBlock{}
					}
					bound[number] = s
				}
			}
		}
	}
	if bound == nil {
		return false, nil
	}
	for _, s := range p.blocks {
		for i := range s.Targets {
			op := p.record(operation{s, i})
			byTarget, byBlock := bound[op.Target], bound[s.Number]
			switch dropped := p.dropped(op.Target); {
			case dropped && byTarget != nil:
				return false, p.errBound(byTarget, op.Target, "dropped")
			case (dropped || op.Action == protocol.DropOperation) && byBlock != nil:
				return false, p.errBound(byBlock, s.Number, "edited")
			case op.Action == protocol.Accept && (byBlock != nil || byTarget != nil && s.Type == p.BCB):
				op.Action, changed = protocol.Keep, true
			}
		}
	}
	return changed, nil
}
