package rfc9172

import (
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/suite"
)

var errCiphertext = fault.Errorf(fault.ErrRefused, "it cannot be checked while its target is encrypted")

// Receive implements [protocol.Protocol]. It checks everything before it edits
// anything, the BCBs before the BIBs (RFC 9172, section 5.1).
func (p *processor) Receive(j *protocol.Job, b *bundle.Bundle) error {
	if err := p.scan(j, b); err != nil {
		return err
	}
	// A decrypted BIB joins the end of p.blocks, and so gets its turn.
	for n := 0; n < len(p.blocks); n++ {
		s := p.blocks[n]
		shared := p.sharedDecision(s)
		for i := range s.Targets {
			if err := p.receive(s, i, shared); err != nil {
				return err
			}
		}
	}
	p.noteDepartures()
	if j.Refusal == nil {
		return p.edit()
	}
	return nil // a refusal is the job's to report
}

func (p *processor) record(o operation) *protocol.Operation {
	return &p.job.Operations[o.block.records[o.i]]
}

func (p *processor) receive(s *securityBlock, i int, shared *protocol.Decision) error {
	j, b, t := p.job, p.bundle, &s.Targets[i]
	s.records = append(s.records, len(j.Operations))
	op := p.describe(s, i)
	if j.BeginOr(b, op, shared) {
		if err := p.verify(s, t, op); err != nil {
			return err
		}
	}
	if s.suite == nil && !j.Gathering { // or the reassembled bundle would lose it unjudged
		j.Unprocessed(op, s.Flags)
	}
	if op.Hides && op.Outcome == protocol.Passed {
		return p.reveal(s, t)
	}
	return nil
}

func (p *processor) verify(s *securityBlock, t *suite.Target, op *protocol.Operation) error {
	j, b := p.job, p.bundle
	if p.isPart() {
		j.NeedsMore(op, protocol.Extent{Length: b.Primary().TotalLength})
		return nil
	}
	if s.suite == nil {
		return j.End(op, fault.Errorf(fault.ErrUnknownSuite, "security context %d is unknown here", s.context))
	}
	t.Data = p.dataOf(t.Number)
	if cipher := p.cipher.get(t.Number); s.Type == p.BIB && cipher.exists() {
		if p.record(cipher).Outcome != protocol.Passed { // RFC 9172, section 3.9
			j.NotCheckable(op, errCiphertext)
			return nil
		}
		t.Data = cipher.target().Data
	}
	err := p.checkWithSuite(s, t)
	if j.Trace != nil {
		p.trace(s, t)
	}
	op.Key, op.Algorithm, op.Authentic = t.Key, t.Algorithm, t.Authentic
	if c := s.cose(); c != nil && err == nil {
		recordProofs(c, op)
	}
	if p.peer.stack != "" {
		err = p.qualify(s, t, op, err)
	}
	return j.End(op, err)
}

// checkWithSuite keeps a block from borrowing the context of the other service:
// a MAC in a BCB would have ciphertext pass for plaintext.
func (p *processor) checkWithSuite(s *securityBlock, t *suite.Target) error {
	if !s.suite.Provides(s.Service) {
		return fault.Errorf(fault.ErrUnknownSuite, "security context %d (%s) does not provide %v", s.context, s.suite.Name(), s.Service)
	}
	if p.job.Suppose != nil {
		p.job.Suppose(s.suite, &s.Block)
	}
	if s.Type == p.BCB && p.isItem(t.Number) {
		return p.decryptItem(s, t)
	}
	return s.suite.Check(&s.Block, t)
}

// reveal reads the BIB that a BCB was hiding.
func (p *processor) reveal(bcb *securityBlock, t *suite.Target) error {
	bib, err := p.read(p.bundle.Block(t.Number), t.Data)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(bib.Targets, func(t suite.Target) bool { return p.cipher.has(t.Number) }) { // RFC 9172, section 3.8
		// That is how a waypoint leaves it that had only the target's key.
		p.note(bcb, "bib-encrypted-alone", "encrypts a BIB none of whose targets is encrypted")
	}
	return nil
}
