package sbsp

import (
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
)

// edit carries out the actions that the job has recorded.
func (p *processor) edit() {
	for i := range p.ops {
		if o := &p.ops[i]; o.typ == typeBIB {
			p.settleHidden(o)
		}
	}
	for i := range p.ops {
		if o := &p.ops[i]; o.typ == typeBCB && p.recordOf(o).Action == protocol.Accept {
			p.bundle.Block(o.on).SetData(o.plaintext)
		}
	}
	gone := make([]uint64, 0, 16)
	for i := range p.ops {
		o := &p.ops[i]
		op := p.recordOf(o)
		// Section 3.3.2: a dropped target takes its security blocks along.
		if o.typ != typeBAB && p.dropped(o.on) {
			op.Action = protocol.DropTarget
			gone = append(gone, o.on)
		}
		if op.Action != protocol.Keep {
			gone = append(gone, o.number, o.last)
		}
	}
	p.removeAll(gone)
}

// removeAll takes many blocks out in one splice, as each rebuilds the dictionary.
func (p *processor) removeAll(numbers []uint64) {
	if len(numbers) <= 4 {
		for _, number := range numbers {
			p.remove(number)
		}
		return
	}
	slices.Sort(numbers)
	blocks := p.bundle.Blocks()
	p.bundle.Splice(0, len(blocks), slices.DeleteFunc(slices.Clone(blocks), func(k bundle.Block) bool {
		_, found := slices.BinarySearch(numbers, k.Number())
		return found && k.Number() != p.bundle.PrimaryNumber()
	})...)
}

func (p *processor) acts(t bundle.BlockType, number uint64, action protocol.Action) bool {
	o := p.find(t, number)
	return o != nil && p.recordOf(o).Action == action
}

func (p *processor) dropped(number uint64) bool {
	return p.acts(typeBCB, number, protocol.DropTarget) || p.acts(typeBIB, number, protocol.DropTarget)
}

// settleHidden reconciles an encrypted BIB with the BCBs that hide it. While
// its target stays ciphertext so must the BIB (section 2.7), and a BCB never
// outlives its target.
func (p *processor) settleHidden(bib *operation) {
	for _, number := range [...]uint64{bib.number, bib.last} {
		cover := p.find(typeBCB, number)
		if cover == nil {
			continue
		}
		hiding, own := p.recordOf(cover), p.recordOf(bib)
		switch {
		case p.dropped(bib.on):
			hiding.Action = protocol.DropTarget
		case own.Action == protocol.Keep && p.acts(typeBCB, bib.on, protocol.Keep):
			hiding.Action = protocol.Keep
		case hiding.Action == protocol.Keep:
			own.Action = protocol.Keep
		}
	}
}

func (p *processor) remove(number uint64) {
	if i := p.bundle.Index(number); i >= 0 {
		p.bundle.Splice(i, i+1)
	}
}

// Drop implements [protocol.Protocol].
func (p *processor) Drop(j *protocol.Job, b *bundle.Bundle, number uint64) error {
	if err := p.scan(j, b); err != nil {
		return err
	}
	k := b.Block(number)
	switch {
	case k == nil || k.Type() == bundle.TypePayload:
		return fault.Errorf(fault.ErrConfig, "block %d is not an extension block, so it cannot be dropped", number)
	case k.Type() == typeBCB:
		return fault.Errorf(fault.ErrConflict, "block %d (BCB) cannot be dropped: its ciphertext would pass for plaintext", number)
	case k.Type() != typeBAB && p.find(typeBAB, 0) != nil:
		return errAuthenticated
	case k.Type() != typeBIB && (p.find(typeBCB, number) != nil && p.hiddenBIBs() > 0 || k.Type() != typeBAB && p.hidesBIBAlone()):
		return fault.Errorf(fault.ErrConflict, "block %d (%s) cannot be dropped: an encrypted BIB may refer to it", number, b.BlockName(number))
	}
	p.drop(number)
	return nil
}

// drop removes a block, the other half of its pair, and the operations on either.
func (p *processor) drop(number uint64) {
	if p.bundle.Index(number) < 0 {
		return
	}
	p.remove(number)
	for i := range p.ops {
		if o := &p.ops[i]; o.on == number || o.number == number || o.last == number {
			p.drop(o.number)
			p.drop(o.last)
		}
	}
}

func (p *processor) hiddenBIBs() (n int) {
	for i := range p.ops {
		if p.ops[i].target.typ == typeBIB {
			n++
		}
	}
	return n
}
