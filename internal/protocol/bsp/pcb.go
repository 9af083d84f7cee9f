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
	first.correlated, first.correlator = p.has(pib) || p.has(pcb), p.freeCorrelator()
	first.params, first.result = withRange(sealer.firstParams(iv), b), first.result.Append(item.Tag, tag)
	b.Splice(0, 0, first.encode(b))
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
		outer := securityBlock{kind: pcb, number: inner.number, suiteID: pcb.suiteID, correlated: true, correlator: first.correlator}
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
		k, err := p.decapsulate(key, s)
		if err != nil {
			return nil, err
		}
		o.blocks = append(o.blocks, k)
	}
	if op.Key = owner; plaintext.Len() < payload.Len() {
		op.Caveat = "it covers only a part of the payload"
		p.note(first, "pcb-partial", "covers only a part of the payload; if the other fragments had PCBs of their own, "+
			"reassembly has lost them and their bytes are still ciphertext")
	}
	return o, nil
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
