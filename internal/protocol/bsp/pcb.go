package bsp

import (
	"bytes"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/gcm"
	"github.com/bundleseal/bpsec/keys"
)

// pushPCB encrypts the payload, and encapsulates every PIB and PCB (RFC 6257, section 4.3).
func (p *processor) pushPCB(req *protocol.Request, key *keys.Key) error {
	b := p.bundle
	sealer, err := p.newSealer(key)
	if err != nil {
		return err
	}
	iv := sealer.nextIV()
	ciphertext, tag, err := sealer.Seal(b, sealer.nonce(iv), nil, b.Payload().Data())
	if err != nil {
		return err
	}
	b.Payload().SetData(ciphertext)
	first := p.newFirst(pcb, req)
	first.flags = bundle.Replicate // section 2.4
	first.correlated = p.has(pib) || p.has(pcb)
	if first.correlator, err = p.freeCorrelator(pcb); err != nil {
		return err
	}
	sealer.fillFirst(&first, iv)
	first.params, first.result = p.dialect.arrange(withRange(first.params, b)), first.result.Append(item.Tag, tag)
	p.push(&first)
	p.added(&first, req, key)

	for i := range p.blocks {
		inner := &p.blocks[i]
		if !inner.kind.stacked() {
			continue
		}
		if inner.trailing {
			return inner.errorf(fault.ErrConflict, "it comes after the payload, where no PCB can take its place")
		}
		op := p.describe(&first)
		op.Block, op.Target, op.Hides, op.Source, op.Key = inner.number, inner.number, true, req.Source, key
		p.job.Added(b, op, req)
		iv := sealer.nextIV()
		outer := p.newSecurityBlock(pcb, inner.number)
		outer.correlated, outer.correlator = true, first.correlator
		outer.params = outer.params.Append(item.IV, iv)
		if err := sealer.encapsulate(b, &outer, iv); err != nil {
			return err
		}
	}
	p.blocks = append(p.blocks, first)
	return nil
}

// An opening is what a PCB and its followers were hiding.
type opening struct {
	payload bundle.Data
	blocks  []bundle.Block // one for each follower
}

func (o *opening) applyTo(b *bundle.Bundle) {
	b.Payload().SetData(o.payload)
	for _, k := range o.blocks {
		replace(b, k)
	}
}

// decrypt opens all of a set, or none of it (section 2.8).
func (p *processor) decrypt(first *securityBlock, followers []*securityBlock, sp span, op *protocol.Operation) (*opening, error) {
	tag, err := sizedItem(first.result, item.Tag, gcm.TagSize, "integrity check value")
	if err != nil {
		return nil, err
	}
	if err := p.checkCover(first, sp); err != nil {
		return nil, err
	}
	p.trace(op, "additional data", noAdditionalData)
	payload := p.view.Payload().Data()
	var plaintext bundle.Data
	owner, key, err := p.unlock(first, op.Destination, func(key setKey) (err error) {
		plaintext, err = p.open(key, first, sp.of(payload), tag)
		return err
	})
	if err != nil {
		return nil, err
	}
	o := &opening{payload: sp.with(payload, plaintext)}
	for _, s := range followers {
		k, err := p.decapsulate(key, s, op)
		if err != nil {
			return nil, err
		}
		o.blocks = append(o.blocks, k)
	}
	op.Key = owner
	if held, whole := extents(&p.view); sp.stated && sp.Extent == held && held == whole {
		warn(op, caveatCutShort)
	}
	warn(op, p.weakness(pcb))
	return o, nil
}

// checkCover refuses a PCB that was made for a fragment and now lies on more of
// the payload, unless PCBs beside it account for the rest. Reassembly may keep
// only the first fragment's blocks (RFC 5050, section 5.9), and then nothing
// tells whether the other bytes are ciphertext.
func (p *processor) checkCover(first *securityBlock, sp span) error {
	held, _ := extents(&p.view)
	if sp.Extent == held {
		return nil
	}
	var parts []protocol.Extent
	for i := range p.blocks {
		if s := &p.blocks[i]; s.kind == pcb && s.carriesKey() && s.depth == first.depth {
			// One that covers everything is another layer, and says nothing about this one.
			if other, err := spanOf(s, &p.view); err == nil && other.atHand && other.Extent != held {
				parts = append(parts, other.Extent)
			}
		}
	}
	if fills(held, parts) {
		return nil
	}
	return fault.Errorf(fault.ErrFailed, "it covers only %d of the payload's %d bytes, and the rest may be ciphertext "+
		"whose PCB was lost in reassembly; accept the fragments themselves", sp.Length, held.Length)
}

// sameEncryption reports whether two PCBs offer one encryption of the payload
// to different recipients (section 2.4).
func sameEncryption(a, b *securityBlock) bool {
	for _, t := range [...]item.Type{item.Salt, item.IV, item.Range} {
		x, _ := a.params.Get(t)
		if y, _ := b.params.Get(t); !bytes.Equal(x, y) {
			return false
		}
	}
	return a.carriesKey() && b.carriesKey() && !a.correlated && !b.correlated && bytes.Equal(a.result, b.result)
}
