package rfc9172

import (
	"errors"
	"fmt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/suite"
)

// scan reads the security blocks that are not ciphertext, and refuses those
// that break the rules of RFC 9172, sections 3.2 and 3.6 to 3.8.
func (p *processor) scan(j *protocol.Job, b *bundle.Bundle) error {
	p.job, p.bundle, p.blocks, p.operations = j, b, p.blocks[:0], 0
	p.cipher.reset()
	p.check.reset()
	blocks := b.Blocks()
	for i := range blocks {
		if k := &blocks[i]; k.Type() == p.BCB {
			if _, err := p.read(k, k.Data()); err != nil {
				return err
			}
		}
	}
	for i := range blocks {
		k := &blocks[i]
		if k.Type() != p.BIB || p.cipher.has(k.Number()) {
			continue
		}
		// A fragment may lack the BCB that says a replicated BIB is ciphertext.
		if _, err := p.read(k, k.Data()); err != nil && (!p.isPart() || !errors.Is(err, fault.ErrMalformed)) {
			return err
		}
	}
	return nil
}

// read parses a security block from data, which is its own or its plaintext,
// and enters its operations.
func (p *processor) read(k *bundle.Block, data bundle.Data) (*securityBlock, error) {
	raw, err := data.Bytes()
	if err != nil {
		return nil, err
	}
	s := p.newBlock(k.Type(), k.Number(), k.Flags())
	shortest, err := p.parse(s, raw)
	if err != nil {
		p.blocks = p.blocks[:len(p.blocks)-1]
		return nil, err
	}
	if !shortest {
		p.note(s, "non-canonical-cbor", "is not encoded in its shortest form")
	}
	return s, p.enter(s)
}

// enter puts a block's operations into the index, if the rules allow them.
func (p *processor) enter(s *securityBlock) error {
	if p.operations += len(s.Targets); p.operations > p.job.Limits.Targets {
		return s.errorf(fault.ErrLimit, "the bundle has more security operations than the limit of %d", p.job.Limits.Targets)
	}
	for i := range s.Targets {
		number := s.Targets[i].Number
		if err := p.allowed(s.Service, number); err != nil {
			return s.errorf(fault.ErrConflict, "%w", err)
		}
		p.indexOf(s.Service).put(number, operation{s, i})
	}
	return nil
}

func (p *processor) indexOf(service suite.Service) *index {
	if service == suite.Confidentiality {
		return &p.cipher
	}
	return &p.check
}

// allowed returns an error if the service cannot be on the block.
func (p *processor) allowed(service suite.Service, number uint64) error {
	b := p.bundle
	k := b.Block(number)
	if other := p.indexOf(service).get(number); other.exists() {
		return fault.Errorf(protocol.ErrPresent, "block %d (%s) already has %v from block %d, and can have it only once",
			number, b.BlockName(number), service, other.block.Number)
	}
	switch {
	case number == b.PrimaryNumber():
		if service == suite.Confidentiality {
			return errors.New("the primary block cannot be encrypted")
		}
	case k == nil:
		if !p.isPart() { // otherwise it may be in the first fragment
			return fmt.Errorf("its target, block %d, is not in the bundle", number)
		}
	case k.Type() == p.BCB || k.Type() == p.BIB && service == suite.Integrity:
		return fmt.Errorf("block %d (%s) is a security block, which cannot be a target for %v", number, b.BlockName(number), service)
	}
	return nil
}

func (p *processor) note(s *securityBlock, code, text string) {
	p.job.Note(code, fmt.Sprintf("block %d (%s) %s", s.Number, s.kind(), text))
}

// noteDepartures reports what the sender should not have done, where that
// leaves every check as strong as it was.
func (p *processor) noteDepartures() {
	b := p.bundle
	for _, s := range p.blocks {
		if p.peer.securesFragments && b.IsFragment() {
			p.note(s, "secured-fragment", "was added to a fragment, which only a node that follows "+p.peer.stack+" can check")
		}
		if s.Type == p.BCB && s.Flags&bundle.RemoveIfUnknown != 0 {
			p.note(s, "bcb-removable", "asks to be removed if it cannot be processed")
		}
		for i := range s.Targets {
			k := b.Block(s.Targets[i].Number)
			switch {
			case k == nil:
			case s.Type == p.BCB && k.Type() == bundle.TypePayload && s.Flags&bundle.Replicate == 0:
				p.note(s, "bcb-not-replicated", "encrypts the payload but is not marked to go into every fragment")
			case s.Type == p.BIB && p.cipher.has(k.Number()) && !p.cipher.has(s.Number):
				p.note(s, "bib-in-clear", "is not encrypted although its target is")
			}
			if k != nil && !p.KeepsCRCs && k.CRC() != bundle.NoCRC && s.cose() == nil { // that rule is RFC 9173's
				p.note(s, "target-with-crc", "has a target that kept its CRC")
			}
		}
	}
	// A fragment may lack the BIB.
	if b.Primary().CRC == bundle.NoCRC && !p.KeepsCRCs && !p.isPart() && !p.check.has(b.PrimaryNumber()) && !p.hasUnreadBIB() {
		p.job.Note("primary-without-crc", "the primary block has neither a CRC nor a BIB")
	}
}

// hasUnreadBIB reports whether some BIB's targets are unknown, as it is ciphertext.
func (p *processor) hasUnreadBIB() bool {
	unread := 0
	for i := range p.bundle.Blocks() {
		if p.bundle.Blocks()[i].Type() == p.BIB {
			unread++
		}
	}
	for _, s := range p.blocks {
		if s.Type == p.BIB {
			unread--
		}
	}
	return unread > 0
}
