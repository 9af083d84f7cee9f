package rfc9172

import (
	"cmp"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/suite"
)

// settle takes back the actions that would break an operation that stays. Each
// one that then stays too may hold back others.
func (p *processor) settle() error {
	for {
		for _, s := range p.blocks {
			if s.Type == p.BIB {
				if err := p.settleHidden(s); err != nil {
					return err
				}
			}
		}
		if p.job.AtDestination { // nobody is left to check what stays
			return nil
		}
		if changed, err := p.settleBound(); !changed {
			return err
		}
	}
}

// edit carries out the actions that the job has recorded.
func (p *processor) edit() error {
	if err := p.settle(); err != nil {
		return err
	}
	b := p.bundle
	for _, s := range p.blocks {
		for i := range s.Targets {
			if t := &s.Targets[i]; s.Type == p.BCB && p.action(operation{s, i}) == protocol.Accept {
				b.Block(t.Number).SetData(t.Data)
			}
		}
	}
	for _, s := range p.blocks {
		p.prune(s, func(i int) bool { return p.stays(operation{s, i}) })
	}
	for _, s := range p.blocks {
		for i := range s.Targets {
			if number := s.Targets[i].Number; p.dropped(number) {
				p.record(operation{s, i}).Action = protocol.DropTarget
				p.remove(number)
			}
		}
	}
	if p.job.AtDestination || p.KeepsCRCs {
		return nil
	}
	return p.restoreCRCs()
}

// action is that of an operation, or Accept if there is none: either way
// nothing of it is left in the bundle.
func (p *processor) action(o operation) protocol.Action {
	if !o.exists() {
		return protocol.Accept
	}
	return p.record(o).Action
}

func (p *processor) dropped(number uint64) bool {
	return p.action(p.cipher.get(number)) == protocol.DropTarget || p.action(p.check.get(number)) == protocol.DropTarget
}

func (p *processor) stays(o operation) bool {
	return p.action(o) == protocol.Keep && !p.dropped(o.target().Number)
}

// settleHidden reconciles an encrypted BIB with the BCB that hides it. While a
// target of the BIB stays ciphertext, so must the BIB (RFC 9172, section 3.9),
// and as long as the BIB is ciphertext no operation can be taken out of it.
func (p *processor) settleHidden(bib *securityBlock) error {
	cover := p.cipher.get(bib.Number)
	if !cover.exists() {
		return nil
	}
	var guardsCiphertext, losesTarget, keepsTarget bool
	for i := range bib.Targets {
		number := bib.Targets[i].Number
		guardsCiphertext = guardsCiphertext || p.stays(operation{bib, i}) && p.stays(p.cipher.get(number))
		losesTarget = losesTarget || p.dropped(number)
		keepsTarget = keepsTarget || !p.dropped(number)
	}
	hiding := p.record(cover)
	switch {
	case !keepsTarget:
		hiding.Action = protocol.DropTarget
		return nil
	case hiding.Action == protocol.Accept && !guardsCiphertext:
		return nil
	case losesTarget:
		return bib.errorf(fault.ErrConflict, "one of its targets has to be dropped, but it must stay encrypted and so cannot be edited")
	}
	hiding.Action = protocol.Keep
	for i := range bib.Targets {
		p.record(operation{bib, i}).Action = protocol.Keep
	}
	return nil
}

// prune leaves a security block with the operations that keep approves, and
// removes it if there is none (RFC 9172, section 5.1).
func (p *processor) prune(s *securityBlock, keep func(i int) bool) {
	for i := range s.Targets {
		if keep(i) {
			continue
		}
		if data := p.encode(s, keep); data != nil {
			p.bundle.Block(s.Number).SetData(bundle.Bytes(data))
		} else {
			p.remove(s.Number)
		}
		return
	}
}

func (p *processor) remove(number uint64) {
	if i := p.bundle.Index(number); i >= 0 {
		p.bundle.Splice(i, i+1)
	}
}

// restoreCRCs gives a CRC to each target that travels on with no other
// protection (RFC 9173, sections 3.8.2 and 4.8.2).
func (p *processor) restoreCRCs() error {
	b := p.bundle
	primaryFreed, primaryBound := false, false
	for _, s := range p.blocks {
		for i := range s.Targets {
			op := p.record(operation{s, i})
			switch k := b.Block(op.Target); {
			case op.Action == protocol.Keep:
				primaryBound = primaryBound || op.Hides || op.Scope&suite.PrimaryBlock != 0
			case op.Target == b.PrimaryNumber():
				primaryFreed = true
			case k != nil && k.CRC() == bundle.NoCRC && !p.stays(p.cipher.get(op.Target)) && !p.stays(p.check.get(op.Target)):
				k.SetCRC(bundle.CRC32)
			}
		}
	}
	if primaryFreed && !primaryBound && b.Primary().CRC == bundle.NoCRC {
		return p.setPrimaryCRC(cmp.Or(p.peer.primaryCRC, bundle.CRC32))
	}
	return nil
}

// Drop implements [protocol.Protocol].
func (p *processor) Drop(j *protocol.Job, b *bundle.Bundle, number uint64) error {
	if err := p.scan(j, b); err != nil {
		return err
	}
	if p.cipher.has(number) && !p.isType(number, p.BIB) && p.hasUnreadBIB() {
		return fault.Errorf(fault.ErrConflict, "block %d (%s) cannot be dropped: an encrypted BIB may refer to it", number, b.BlockName(number))
	}
	if err := p.checkDroppable(number); err != nil && !j.AtDestination {
		return err
	}
	if err := b.Remove(number); err != nil {
		return err
	}
	for _, s := range p.blocks {
		if s.Number != number {
			p.prune(s, func(i int) bool { return s.Targets[i].Number != number })
		}
	}
	return nil
}
