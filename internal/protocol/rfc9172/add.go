package rfc9172

import (
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// An addition is a request with its suite and key chosen.
type addition struct {
	*protocol.Request
	suite suite.Suite
	key   *keys.Key
	bind  []uint64 // further blocks
}

// A pairing is the suite that a key was found to fit best.
type pairing struct {
	key     *keys.Key
	service suite.Service
	name    string // of the suite that was asked for, if any
	suite   suite.Suite
}

// Add implements [protocol.Protocol].
func (p *processor) Add(j *protocol.Job, b *bundle.Bundle, req *protocol.Request) error {
	if b.IsFragment() && !p.peer.securesFragments { // RFC 9172, section 5.2
		return fault.Errorf(fault.ErrConflict, "no security can be added to a fragment; secure the bundle first, or reassemble it")
	}
	if err := wire.CheckEID(req.Source); err != nil {
		return fault.Errorf(fault.ErrConfig, "security source: %w", err)
	}
	if err := p.scan(j, b); err != nil {
		return err
	}
	j.CameEncrypted = p.cipher.has(b.Payload().Number())
	for _, number := range req.Targets {
		if err := p.allowed(req.Service, number); err != nil {
			return fault.Errorf(fault.ErrConflict, "%w", err)
		}
	}
	a, err := p.choose(req)
	if err != nil {
		return err
	}
	if err := p.suitPrimary(req); err != nil {
		return err
	}
	if req.Service == suite.Integrity {
		err = p.sign(&a)
	} else {
		err = p.encrypt(&a)
	}
	if err == nil {
		p.noteDepartures()
	}
	return err
}

func (p *processor) choose(req *protocol.Request) (addition, error) {
	key, err := p.job.ChooseKey(req, p.bundle.Destination(), func(key *keys.Key) suite.Fit {
		_, fit := p.bestSuite(req, key)
		return fit
	})
	if err != nil {
		return addition{}, err
	}
	if last := &p.chosen; last.key != key || last.service != req.Service || last.name != req.Suite {
		s, _ := p.bestSuite(req, key)
		*last = pairing{key, req.Service, req.Suite, s}
	}
	a := addition{Request: req, suite: p.chosen.suite, key: key}
	err = p.chooseRest(&a)
	return a, err
}

// sign adds one BIB for all the targets.
func (p *processor) sign(a *addition) error {
	b := p.bundle
	for _, number := range a.Targets {
		if p.cipher.has(number) { // RFC 9172, section 3.9
			return fault.Errorf(fault.ErrConflict, "block %d (%s) is encrypted, so it cannot be signed; sign before encrypting",
				number, b.BlockName(number))
		}
		// RFC 9173, section 3.8.1, removes the target's CRC. The primary block's
		// stays where another operation has been computed over it.
		if number == b.PrimaryNumber() && !p.KeepsCRCs && p.peer.primaryCRC == bundle.NoCRC && !p.primaryIsBound() {
			if err := p.setPrimaryCRC(bundle.NoCRC); err != nil {
				return err
			}
		}
	}
	targets, err := p.signApart(a)
	if err != nil || len(targets) == 0 {
		return err
	}
	return p.protect(a, p.BIB, 0, targets)
}

// primaryIsBound reports whether some operation may cover the primary block.
func (p *processor) primaryIsBound() bool {
	return p.check.has(p.bundle.PrimaryNumber()) || p.hasUnreadBIB() ||
		slices.ContainsFunc(p.blocks, func(s *securityBlock) bool { return s.scope()&suite.PrimaryBlock != 0 })
}

func (p *processor) setPrimaryCRC(crc bundle.CRC) error {
	primary := p.bundle.Primary()
	primary.CRC = crc
	return p.bundle.SetPrimary(primary)
}

// encrypt adds a BCB for each target, since targets of one BCB would share an
// IV, and one for each BIB on them (RFC 9172, section 3.9).
func (p *processor) encrypt(a *addition) error {
	existing := len(p.blocks)
	for _, number := range a.Targets {
		if !p.isType(number, p.BIB) {
			if err := p.encryptBlock(a, number); err != nil {
				return err
			}
		}
	}
	for _, s := range p.blocks[:existing] {
		if s.Type == p.BIB {
			if err := p.hide(a, s); err != nil {
				return err
			}
		}
	}
	for _, number := range a.Targets {
		if !p.cipher.has(number) { // RFC 9172, section 3.8
			return fault.Errorf(fault.ErrConflict,
				"block %d is a BIB, which is encrypted only along with its target; name that target instead", number)
		}
	}
	return nil
}

func (p *processor) encryptBlock(a *addition, number uint64) error {
	// Every fragment that has the ciphertext must say so (RFC 9172, section 3.8).
	k := p.bundle.Block(number)
	if err := p.checkItem(k); err != nil {
		return err
	}
	if err := p.checkUnbound(number, "encrypted"); err != nil {
		return err
	}
	flags := k.Flags() & bundle.Replicate
	clocklessAge := p.bundle.Primary().Created == 0 && p.bundle.Format().BlockName(k.Type()) == "age"
	if k.Type() == bundle.TypePayload || clocklessAge {
		flags = bundle.Replicate
	}
	return p.protect(a, p.BCB, flags, []uint64{number})
}

// hide encrypts those operations of a BIB whose targets are now ciphertext,
// splitting the BIB if it has others.
func (p *processor) hide(a *addition, bib *securityBlock) error {
	if !slices.ContainsFunc(bib.Targets, func(t suite.Target) bool { return slices.Contains(a.Targets, t.Number) }) {
		return nil
	}
	hidden := func(i int) bool { return p.cipher.has(bib.Targets[i].Number) }
	rest := p.encode(bib, func(i int) bool { return !hidden(i) })
	if binds := bib.binds(0); binds != nil {
		// A relay cannot read what a hidden BIB binds, so its BCB says the same.
		repeating := *a
		repeating.bind = slices.Compact(slices.Sorted(slices.Values(slices.Concat(a.bind, binds))))
		a = &repeating
	}
	if rest == nil {
		return p.encryptBlock(a, bib.Number)
	}
	if err := p.checkUnbound(bib.Number, "split"); err != nil {
		return err
	}
	if bib.scope()&suite.SecurityHeader != 0 { // erratum 8723
		return bib.errorf(fault.ErrConflict, "it also signs blocks that stay in clear, and cannot be split because its scope "+
			"covers its own block number; encrypt all its targets, or sign each on its own or with a scope of 3")
	}
	b := p.bundle
	at, number := b.Index(bib.Number), b.FreeNumber()
	b.Blocks()[at].SetData(bundle.Bytes(rest))
	b.Splice(at+1, at+1, bundle.NewBlock(p.BIB, number, bib.Flags, bundle.Bytes(p.encode(bib, hidden))))
	// What stays in clear no longer has the operations that moved.
	bib.Targets = slices.DeleteFunc(bib.Targets, func(t suite.Target) bool { return p.cipher.has(t.Number) })
	return p.encryptBlock(a, number)
}

// protect makes a security block and puts it after those at the front of the bundle.
func (p *processor) protect(a *addition, t bundle.BlockType, flags bundle.BlockFlags, targets []uint64) error {
	b := p.bundle
	s := p.newBlock(t, b.FreeNumber(), flags)
	s.context, s.suite = a.suite.ID(), a.suite
	s.Source, s.Scope, s.Algorithm = a.Source, a.Scope, a.Algorithm
	for _, number := range targets {
		if k := b.Block(number); k != nil && !p.KeepsCRCs && !p.crcIsSigned(k) {
			k.SetCRC(bundle.NoCRC)
		}
		s.addTarget(number).Data = p.dataOf(number)
	}
	if err := p.enter(s); err != nil {
		return err
	}
	if err := p.peer.admit(s); err != nil {
		return err
	}
	if err := p.protectWithSuite(a, s); err != nil {
		return fmt.Errorf("adding a %s: %w", s.kind(), err)
	}
	if t == p.BCB {
		data, err := p.enclose(targets[0], s.Targets[0].Data)
		if err != nil {
			return err
		}
		b.Block(targets[0]).SetData(data)
	}
	p.setFlags(s)
	at := 0
	for b.Blocks()[at].Type() == p.BIB || b.Blocks()[at].Type() == p.BCB {
		at++
	}
	b.Splice(at, at, bundle.NewBlock(t, s.Number, flags, bundle.Bytes(p.encode(s, everyTarget))))
	for i := range s.Targets {
		op := p.describe(s, i)
		op.Key = a.key
		p.job.Added(b, op, a.Request)
		if p.peer.weakness != nil {
			op.Caveat = p.peer.weakness(op)
		}
		if c := s.cose(); c != nil {
			op.Caveat = p.caveatOfAdding(c, op)
			for _, key := range p.keys[1:] {
				op.Further = append(op.Further, protocol.Proof{Key: key})
			}
		}
	}
	return nil
}
