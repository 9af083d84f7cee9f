package bsp

import (
	"cmp"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/suite"
)

var errCiphertext = fault.Errorf(fault.ErrRefused, "it cannot be checked while a PCB over it is in place")

// A walk is how far Receive has come down the stack.
type walk struct {
	// view is the bundle with everything decrypted that has been so far,
	// whether or not the bundle itself is to change.
	view    bundle.Bundle
	start   int  // the first of the job's operations for this bundle
	pinned  bool // a block that stays lies over the rest, so they stay too (section 3.3)
	opaque  bool // the payload in view is ciphertext
	waiting bool // an operation needs more fragments, which are at hand
}

// Receive implements [protocol.Protocol]. It takes the BABs first, then the
// stack from its top (RFC 6257, section 3.6), then the ESBs.
func (p *processor) Receive(j *protocol.Job, b *bundle.Bundle) error {
	if err := p.scan(j, b); err != nil {
		return err
	}
	p.start, p.pinned, p.opaque, p.waiting = len(j.Operations), false, false, false
	if err := p.receiveBABs(); err != nil {
		return err
	}
	// A bundle that fails to authenticate gets no private key operation.
	if slices.ContainsFunc(j.Operations[p.start:], refuses) || !p.has(pib) && !p.has(pcb) && !p.has(esb) {
		return nil
	}
	p.view.Set(b)
	if p.dialect.pcbsOnTop {
		slices.SortStableFunc(p.blocks, func(a, b securityBlock) int { return cmp.Compare(b.kind.blockType, a.kind.blockType) })
	}
	for i := 0; i < len(p.blocks) && !p.waiting; i++ {
		if s := &p.blocks[i]; s.kind.stacked() && !s.done {
			if err := p.receiveLayer(i); err != nil {
				return err
			}
		}
	}
	return p.receiveESBs()
}

func refuses(op protocol.Operation) bool { return op.Action == protocol.DropBundle }

// A member is one of the blocks that lie side by side in a layer of the stack.
type member struct {
	first     *securityBlock
	followers []*securityBlock
}

// layerAt returns p.blocks[i] and those right beneath it that are parallel to it.
func (p *processor) layerAt(i int) []member {
	var layer []member
	for top := &p.blocks[i]; i < len(p.blocks); i++ {
		s := &p.blocks[i]
		if !s.kind.stacked() || s.done {
			continue
		}
		if s != top && !p.parallel(top, s) {
			break
		}
		m := member{s, p.followers(i)}
		s.done = true
		for _, follower := range m.followers {
			follower.done = true
		}
		layer = append(layer, m)
	}
	return layer
}

// parallel reports whether either of two blocks can stand for both (section 2.8).
func (p *processor) parallel(a, b *securityBlock) bool {
	if a.kind != b.kind {
		return false
	}
	if a.kind == pcb {
		return sameEncryption(a, b)
	}
	x, errA := spanOf(a, &p.view)
	y, errB := spanOf(b, &p.view)
	return errA == nil && errB == nil && x == y &&
		sameNode(p.sourceOf(a), p.sourceOf(b)) && sameNode(p.destinationOf(a), p.destinationOf(b))
}

func (p *processor) receiveLayer(i int) error {
	j, layer := p.job, p.layerAt(i)
	group := p.startAlternatives()
	var opened *opening
	for _, m := range layer {
		op := p.describe(m.first)
		if j.Begin(&p.view, op) {
			o, err := p.check(m, op)
			if err != nil {
				return err
			}
			if o != nil {
				opened = o
			}
		}
		p.obeyFlags(m.first, op)
	}
	group.settle(j)
	if err := p.checkCount(len(j.Operations) - p.start); err != nil {
		return err
	}
	for n, m := range layer {
		p.pop(m, group.start+n)
	}
	if layer[0].first.kind == pib {
		return nil
	}
	return p.finishPCB(layer[0], j.Operations[group.start], opened)
}

// check does the operation of m, and returns what that decrypted.
func (p *processor) check(m member, op *protocol.Operation) (*opening, error) {
	j, s := p.job, m.first
	if !s.known() {
		if _, whole := extents(&p.view); j.Gathering { // it is judged once the bundle is together
			p.needsMore(op, whole)
			return nil, nil
		}
		return nil, j.End(op, errUnknownSuite(s))
	}
	if s.kind == pcb && !s.carriesKey() {
		return nil, p.orphan(s, op)
	}
	var opened *opening
	sp, err := spanOf(s, &p.view)
	switch {
	case err != nil:
	case !sp.atHand && p.signsFragment(s, sp, op):
	case !sp.atHand:
		p.needsMore(op, sp.Extent)
		return nil, nil
	case p.opaque:
		j.NotCheckable(op, errCiphertext)
		return nil, nil
	case s.kind == pib:
		err = p.checkSignature(s, sp, op)
	default:
		opened, err = p.decrypt(s, m.followers, sp, op)
	}
	return opened, j.End(op, err)
}

// pop takes m off the stack if its action says so and nothing holds it there.
func (p *processor) pop(m member, record int) {
	op := &p.job.Operations[record]
	leaves := op.Action == protocol.Accept || op.Action == protocol.DropOperation
	switch {
	case leaves && p.pinned:
		op.Action = protocol.Keep
		p.note(m.first, "overlapping-paths", "is for this node, but stays because a block that travels on covers it")
	case leaves:
		p.voidBABs()
		p.void(suite.Integrity, record)
		if m.first.kind == pib {
			p.removeSet(m.first, m.followers)
		} else {
			remove(p.bundle, m.first.number)
		}
	default:
		// At the destination no later node needs a PIB to hold.
		p.pinned = p.pinned || m.first.kind == pcb || !p.job.AtDestination
	}
}

// finishPCB puts what a PCB was hiding in its place, and records its
// followers, which share the fate of the first.
func (p *processor) finishPCB(m member, first protocol.Operation, opened *opening) error {
	if m.first.carriesKey() && m.first.flags&bundle.Replicate == 0 {
		p.note(m.first, "pcb-not-replicated", "encrypts the payload but is not marked to go into every fragment")
	}
	if opened == nil {
		p.opaque = true
	} else {
		opened.applyTo(&p.view)
		if first.Action != protocol.Keep {
			opened.applyTo(p.bundle)
		}
	}
	for n, s := range m.followers {
		op := p.job.New()
		*op = first
		op.Block, op.Target, op.Hides = s.number, s.number, true
		op.NameTarget(&p.view)
		if opened != nil {
			if err := p.reveal(s, &opened.blocks[n]); err != nil {
				return err
			}
		}
	}
	return nil
}

// reveal makes s the security block that it was encapsulating, which then gets its turn.
func (p *processor) reveal(s *securityBlock, inner *bundle.Block) error {
	if limit := p.job.Limits.Nesting; s.depth >= limit {
		return s.errorf(fault.ErrLimit, "it has more layers of encapsulation than the limit of %d", limit)
	}
	revealed, err := p.dialect.parseAt(inner, s.trailing)
	if err != nil {
		return err
	}
	revealed.depth = s.depth + 1
	*s = revealed
	return nil
}

// orphan deals with a follower that has no first block before it.
func (p *processor) orphan(s *securityBlock, op *protocol.Operation) error {
	if !p.bundle.IsFragment() {
		return p.job.End(op, fault.Errorf(fault.ErrFailed, "no block before it has the key for its correlator, %d", s.correlator))
	}
	_, whole := extents(p.bundle)
	p.needsMore(op, whole)
	return nil
}

func (p *processor) needsMore(op *protocol.Operation, extent protocol.Extent) {
	p.job.NeedsMore(op, extent)
	p.waiting = p.job.Gathering
}

func errUnknownSuite(s *securityBlock) error {
	if name, refused := s.dialect.refusedPCBs[s.suiteID]; refused && s.kind == pcb {
		return fault.Errorf(fault.ErrUnknownSuite, "ciphersuite %d is %s, which is broken and is not offered; have the sender turn its PCB off", s.suiteID, name)
	}
	return fault.Errorf(fault.ErrUnknownSuite, "ciphersuite %d is unknown here for a %s", s.suiteID, s.kind.name)
}

func (p *processor) obeyFlags(s *securityBlock, op *protocol.Operation) {
	if !s.known() && !p.job.Gathering { // or the reassembled bundle would lose it unjudged
		p.job.Unprocessed(op, s.flags)
	}
}

// void removes the BABs or PIBs that were to stay, among the job's operations
// before end, because what they cover is about to change.
func (p *processor) void(service suite.Service, end int) {
	for i := p.start; i < end; i++ {
		op := &p.job.Operations[i]
		if op.Service != service || op.Action != protocol.Keep {
			continue
		}
		if op.Action = protocol.DropOperation; op.Outcome == protocol.Passed {
			op.Action = protocol.Accept
		}
		remove(p.bundle, op.Block)
	}
}

// voidBABs strips the BABs, none of which holds once anything changes (section 3.6).
func (p *processor) voidBABs() {
	p.void(suite.Authentication, len(p.job.Operations))
	p.stripBABs()
}

// alternatives are the operations, from start on, of which one is enough.
type alternatives struct {
	start   int
	refusal error // the job's, before them
}

func (p *processor) startAlternatives() alternatives {
	return alternatives{len(p.job.Operations), p.job.Refusal}
}

// settle lets the others stay or go with one that held (section 3.6).
func (a alternatives) settle(j *protocol.Job) {
	ops := j.Operations[a.start:]
	held, action := false, protocol.Keep
	for i := range ops {
		if op := &ops[i]; op.Outcome == protocol.Passed {
			if held = true; op.Action == protocol.Accept {
				action = protocol.DropOperation
			}
		}
	}
	if !held {
		return
	}
	j.Refusal = a.refusal
	for i := range ops {
		switch op := &ops[i]; {
		case op.Outcome != protocol.Passed:
			op.Outcome, op.Err, op.Action = protocol.Skipped, nil, action
			if action != protocol.Keep && op.Service == suite.Confidentiality { // its encryption is undone too
				op.Action = protocol.Accept
			}
		case action != protocol.Keep:
			op.Action = protocol.Accept
		}
	}
}
