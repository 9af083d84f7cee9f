package bsp

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/keys"
)

// addESB puts an ESB in the place of an extension block (RFC 6257, section
// 4.4). Each has a key of its own, so it can be dropped or replicated alone.
func (p *processor) addESB(req *protocol.Request, key *keys.Key, number uint64) error {
	b := p.bundle
	for i := range p.blocks {
		if s := &p.blocks[i]; s.number == number && s.correlated {
			return s.errorf(fault.ErrConflict, "it is one of a correlated set, which encrypting it would break up")
		}
	}
	sealer, err := p.newSealer(key)
	if err != nil {
		return err
	}
	iv := sealer.nextIV()
	s := p.newFirst(esb, req)
	s.number, s.flags = number, b.Block(number).Flags()&bundle.Replicate
	sealer.fillFirst(&s, iv)
	p.added(&s, req, key) // while the target still has its name
	p.blocks = append(p.blocks, s)
	return sealer.encapsulate(b, &s, iv)
}

// An esbSet is a first ESB and what its key turned out to be.
type esbSet struct {
	first  securityBlock
	owner  *keys.Key // nil until the first has been opened
	key    setKey
	action protocol.Action // on the first
}

// receiveESBs opens the ESBs, which take no part in the stack (section 3.2).
func (p *processor) receiveESBs() error {
	for i := 0; i < len(p.blocks); i++ {
		s := &p.blocks[i]
		// A set may be spread over fragments, and is met again when they are together.
		if s.kind != esb || s.done || s.correlated && p.job.Gathering {
			continue
		}
		set := esbSet{first: *s}
		for _, member := range append([]*securityBlock{s}, p.followers(i)...) {
			if err := p.receiveESB(&set, member); err != nil {
				return err
			}
		}
		i-- // it may have held another ESB
	}
	return nil
}

func (p *processor) receiveESB(set *esbSet, s *securityBlock) error {
	j := p.job
	s.done = true
	op := p.describe(&set.first)
	op.Block, op.Target = s.number, s.number
	if err := p.checkCount(len(j.Operations) - p.start); err != nil { // scan saw only the outermost
		return err
	}
	var inner bundle.Block
	switch {
	case !j.Begin(&p.view, op):
	case !s.known():
		if err := j.End(op, errUnknownSuite(s)); err != nil {
			return err
		}
	case !set.first.carriesKey():
		if err := p.orphan(s, op); err != nil {
			return err
		}
	default:
		var err error
		if inner, err = p.openESB(set, s, op); err == nil {
			op.TargetType = inner.Type() // for the judge's last word
		}
		if err := j.End(op, err); err != nil {
			return err
		}
	}
	p.obeyFlags(s, op)
	switch {
	case s.number == set.first.number:
		set.action = op.Action
	case op.Action == protocol.Keep && set.action != protocol.Keep: // its key has gone with the first
		op.Action = protocol.DropTarget
	case op.Action == protocol.Accept && set.action == protocol.Keep:
		op.Action = protocol.Keep
	}
	if s.sheltered && op.Action != protocol.DropBundle {
		op.Action = protocol.Keep
	}
	if op.Outcome == protocol.Passed {
		replace(&p.view, inner)
		op.NameTarget(&p.view)
	}
	switch op.Action {
	case protocol.Accept:
		p.voidBABs()
		replace(p.bundle, inner)
	case protocol.DropTarget:
		p.voidBABs()
		remove(p.bundle, s.number)
		return nil // what it held has gone with it
	default:
	}
	if op.Outcome != protocol.Passed || inner.Type() != esb.blockType {
		return nil
	}
	err := p.reveal(s, &inner)
	s.sheltered = op.Action == protocol.Keep
	return err
}

func (p *processor) openESB(set *esbSet, s *securityBlock, op *protocol.Operation) (inner bundle.Block, err error) {
	p.trace(op, "additional data", noAdditionalData)
	if set.owner == nil {
		set.owner, set.key, err = p.unlock(&set.first, op.Destination, func(key setKey) (err error) {
			inner, err = p.decapsulate(key, s, op)
			return err
		})
	} else {
		inner, err = p.decapsulate(set.key, s, op)
	}
	if op.Key = set.owner; err == nil {
		warn(op, p.weakness(esb))
	}
	return inner, err
}
