// Package bsp is the Bundle Security Protocol (RFC 6257): the BAB, PIB, PCB and
// ESB on version 6 bundles, each with its mandatory ciphersuite. How other
// stacks depart from that is in the files named for them: see [dialect].
package bsp

import (
	"fmt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/suite"
)

// A kind is a type of security block, with its one ciphersuite.
type kind struct {
	name      string
	blockType bundle.BlockType
	service   suite.Service
	ciphersuite
}

// A ciphersuite is what a block's suite number stands for.
type ciphersuite struct {
	suiteID   uint64
	suiteName string
	covers    protocol.Cover
	scope     suite.Scope
}

// RFC 6257, sections 2.1 and 4.
var (
	bab = &kind{"BAB", 2, suite.Authentication, ciphersuite{1, "bab-hmac", protocol.CoversBundle, suite.FullScope}}
	pib = &kind{"PIB", 3, suite.Integrity, ciphersuite{2, "pib-rsa-sha256", protocol.CoversPrimary, suite.FullScope}}
	pcb = &kind{"PCB", 4, suite.Confidentiality, ciphersuite{3, "pcb-rsa-aes128-payload-pib-pcb", protocol.CoversTarget, 0}}
	esb = &kind{"ESB", 9, suite.Confidentiality, ciphersuite{4, "esb-rsa-aes128-ext", protocol.CoversTarget, 0}}
)

// kindOf returns nil unless t is the type of a security block.
func kindOf(t bundle.BlockType) *kind {
	for _, k := range [...]*kind{bab, pib, pcb, esb} {
		if k.blockType == t {
			return k
		}
	}
	return nil
}

// stacked reports whether blocks of the kind make up the stack of section 3.2.
func (k *kind) stacked() bool { return k == pib || k == pcb }

// Definition describes the protocol.
var Definition = protocol.Definition{
	Name:             "bsp",
	Format:           bundle.V6,
	Services:         []suite.Service{suite.Integrity, suite.Confidentiality, suite.Authentication},
	Suites:           []string{bab.suiteName, pib.suiteName, pcb.suiteName, esb.suiteName, ion3.signing.suiteName},
	Peers:            peerNames(),
	SignLast:         []string{ibrdtn.peer},
	Destinations:     true,
	SecuresFragments: true,
	BindsPrimary:     true,
	Stacks:           true,
	Recognize:        recognize,
	New:              func(peer string, _ []suite.Suite) protocol.Protocol { return &processor{dialect: dialectOf(peer)} },
}

func recognize(b *bundle.Bundle) bool {
	for i := range b.Blocks() {
		if k := &b.Blocks()[i]; kindOf(k.Type()) != nil {
			if _, err := conforming.parse(k); err != nil {
				return false
			}
		}
	}
	return true
}

// A processor holds the security blocks of the bundle at hand, in memory that
// the next bundle reuses.
type processor struct {
	dialect *dialect
	job     *protocol.Job
	bundle  *bundle.Bundle
	blocks  []securityBlock // in wire order
	walk                    // of Receive

	macs mac.Cache
	form form
	sum  []byte
}

// scan reads the security blocks that are not encapsulated.
func (p *processor) scan(j *protocol.Job, b *bundle.Bundle) error {
	p.job, p.bundle, p.blocks = j, b, p.blocks[:0]
	trailing := false
	for i := range b.Blocks() {
		k := &b.Blocks()[i]
		if trailing = trailing || k.Type() == bundle.TypePayload; kindOf(k.Type()) == nil {
			continue
		}
		if err := p.checkCount(len(p.blocks) + 1); err != nil {
			return err
		}
		s, err := p.dialect.parseAt(k, trailing)
		if err != nil {
			return err
		}
		p.blocks = append(p.blocks, s)
	}
	return nil
}

func (p *processor) checkCount(n int) error {
	if limit := p.job.Limits.Targets; n > limit {
		return fault.Errorf(fault.ErrLimit, "the bundle has more security blocks than the limit of %d", limit)
	}
	return nil
}

// has reports whether scan found a block of the kind.
func (p *processor) has(k *kind) bool {
	for i := range p.blocks {
		if p.blocks[i].kind == k {
			return true
		}
	}
	return false
}

// describe starts the record of the operation that s is the first block of.
func (p *processor) describe(s *securityBlock) *protocol.Operation {
	op, cs := p.job.New(), p.dialect.suiteOf(s.kind)
	op.Kind, op.Service, op.Scope, op.Covers = s.kind.name, s.kind.service, cs.scope, cs.covers
	op.Block, op.Target = s.number, p.bundle.Payload().Number()
	if s.kind == esb {
		op.Target, op.Enclosing = s.number, esb.blockType
	}
	if op.Suite = cs.suiteName; !s.known() {
		op.Suite = fmt.Sprintf("ciphersuite %d", s.suiteID)
	}
	if s.kind == bab {
		op.Source, op.Destination = p.hopSource(s), s.destination
	} else {
		op.Source, op.Destination = p.sourceOf(s), p.destinationOf(s)
	}
	return op
}

func (p *processor) sourceOf(s *securityBlock) eid.EID {
	if s.source.IsZero() {
		return p.bundle.Source()
	}
	return s.source
}

func (p *processor) destinationOf(s *securityBlock) eid.EID {
	if s.destination.IsZero() {
		return p.bundle.Destination()
	}
	return s.destination
}

func sameNode(a, b eid.EID) bool { return a == b || a.SameNode(b) }

func (p *processor) note(s *securityBlock, code, text string) {
	p.job.Note(code, fmt.Sprintf("block %d (%s) %s", s.number, s.kind.name, text))
}

func remove(b *bundle.Bundle, number uint64) {
	if i := b.Index(number); i >= 0 {
		b.Splice(i, i+1)
	}
}

// replace puts k in the place of the block that has its number.
func replace(b *bundle.Bundle, k bundle.Block) {
	i := b.Index(k.Number())
	b.Splice(i, i+1, k)
}

// Drop implements [protocol.Protocol]. Any BABs go too, as they cover the block.
func (p *processor) Drop(j *protocol.Job, b *bundle.Bundle, number uint64) error {
	if err := p.scan(j, b); err != nil {
		return err
	}
	if k := b.Block(number); k == nil || kindOf(k.Type()) == nil {
		if err := b.Remove(number); err != nil {
			return err
		}
	}
	covered := false
	for i := range p.blocks {
		s := &p.blocks[i]
		switch {
		case s.number != number:
			covered = covered || s.kind.stacked()
		case s.kind == pcb:
			return s.errorf(fault.ErrConflict, "it cannot be dropped, as ciphertext would pass for plaintext")
		case s.kind == pib && covered:
			return s.errorf(fault.ErrConflict, "it cannot be dropped while a later PIB or PCB lies over it")
		default:
			p.removeSet(s, p.followers(i))
		}
	}
	p.stripBABs()
	return nil
}

// removeSet takes a first block and its followers out of the bundle.
func (p *processor) removeSet(first *securityBlock, followers []*securityBlock) {
	remove(p.bundle, first.number)
	for _, s := range followers {
		remove(p.bundle, s.number)
	}
}

// followers returns the blocks that are correlated with p.blocks[i], come after
// it, and have not had their turn in another set.
func (p *processor) followers(i int) []*securityBlock {
	first := &p.blocks[i]
	var found []*securityBlock
	for n := i + 1; n < len(p.blocks); n++ {
		if s := &p.blocks[n]; !s.done && first.correlates(s) {
			if s.carriesKey() { // correlators may collide (section 3.8)
				break
			}
			found = append(found, s)
		}
	}
	return found
}
