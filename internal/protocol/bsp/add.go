package bsp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// Add implements [protocol.Protocol].
func (p *processor) Add(j *protocol.Job, b *bundle.Bundle, req *protocol.Request) error {
	if err := p.scan(j, b); err != nil {
		return err
	}
	j.CameEncrypted = p.has(pcb)
	err := p.checkNoBAB(req)
	switch {
	case err != nil:
	case req.Service == suite.Confidentiality:
		err = p.encrypt(req)
	case req.Service == suite.Integrity:
		if err = p.offers(pib, req, p.dialect.signing.algorithm); err == nil {
			err = p.sign(req)
		}
	default:
		if err = p.offers(bab, req, "HS1"); err == nil {
			err = p.authenticate(req)
		}
	}
	return cmp.Or(err, p.checkCount(len(p.blocks)))
}

// offers refuses a request for a suite or an algorithm other than the kind's.
func (p *processor) offers(k *kind, req *protocol.Request, algorithm string) error {
	if err := p.admit(k, nil); err != nil {
		return err
	}
	name := p.dialect.suiteOf(k).suiteName
	if req.Suite != "" && req.Suite != name {
		return fault.Errorf(fault.ErrConfig, "suite %s cannot do this; it takes a %s, whose suite is %s", req.Suite, k.name, name)
	}
	if req.Algorithm != "" && !strings.EqualFold(req.Algorithm, algorithm) {
		return fault.Errorf(fault.ErrConfig, "suite %s has only the algorithm %s, not %q", name, algorithm, req.Algorithm)
	}
	return nil
}

// checkNoBAB keeps BABs the outermost layer (RFC 6257, sections 2 and 3.6).
func (p *processor) checkNoBAB(req *protocol.Request) error {
	i := slices.IndexFunc(p.blocks, func(s securityBlock) bool { return s.kind == bab })
	if i < 0 {
		return nil
	}
	s := &p.blocks[i]
	if req.Service == suite.Authentication && sameNode(p.hopSource(s), req.Source) {
		return s.errorf(protocol.ErrPresent, "%v has authenticated the bundle already; for several pairs, give all the keys at once", req.Source)
	}
	return s.errorf(fault.ErrConflict, "it covers the whole bundle, so nothing can be added; accept the bundle first, and authenticate last")
}

// checkPath refuses a PIB or PCB that would still lie over another when that
// one reaches its security destination (section 3.3). Routes are unknown here,
// but the stack tells their order: each block's destination comes before those
// of the blocks beneath it, and the bundle's own comes last.
func (p *processor) checkPath(req *protocol.Request) error {
	end := p.bundle.Destination()
	to := cmp.Or(req.Destination, end)
	var nearer *securityBlock
	further := sameNode(to, end)
	for i := range p.blocks {
		s := &p.blocks[i]
		switch at := p.destinationOf(s); {
		case !s.kind.stacked() || sameNode(at, end):
		case sameNode(at, to):
			further = further || nearer != nil
		case sameNode(at, req.Source):
			return s.errorf(fault.ErrConflict, "its security path ends here, at %v, and a new one would overlap it; accept the bundle first", at)
		case nearer == nil:
			nearer = s
		}
	}
	if nearer != nil && further {
		return nearer.errorf(fault.ErrConflict, "its security path ends at %v, and one to %v would overlap it; "+
			"name that node, or one before it, as the security destination (--security-dest)", nearer.destination, to)
	}
	return nil
}

func (p *processor) encrypt(req *protocol.Request) error {
	b := p.bundle
	if len(req.ExtraKeyIDs) > 0 {
		return fault.Errorf(fault.ErrConfig, "encryption takes one key; encrypt again for another layer")
	}
	for _, number := range req.Targets {
		if err := p.checkCipherTarget(req, number); err != nil {
			return err
		}
	}
	key, err := p.chooseKey(req, 0, func(key *keys.Key) suite.Fit { return fit(key, keys.Wrap, p.dialect.transport.writes...) })
	if err != nil {
		return err
	}
	if err := checkForAdding(key, cmp.Or(req.Destination, b.Destination())); err != nil {
		return err
	}
	for _, number := range req.Targets {
		if number == b.Payload().Number() {
			err = p.pushPCB(req, key)
		} else {
			err = p.addESB(req, key, number)
		}
		if err != nil {
			return fmt.Errorf("encrypting block %d: %w", number, err)
		}
	}
	return nil
}

func (p *processor) checkCipherTarget(req *protocol.Request, number uint64) error {
	const algorithm = "A128GCM"
	switch k := p.bundle.Block(number); {
	case k == nil:
		return fault.Errorf(fault.ErrConflict, "the primary block cannot be encrypted")
	case k.Type() == bundle.TypePayload:
		return cmp.Or(p.offers(pcb, req, algorithm), p.checkPath(req))
	case !esb.mayEncapsulate(k.Type()): // section 2.5
		return fault.Errorf(fault.ErrConflict, "block %d (%s) is encrypted only along with the payload; name that instead",
			number, p.bundle.BlockName(number))
	}
	return p.offers(esb, req, algorithm)
}

// chooseKey returns the request's key if n is 0, and else its nth extra key.
func (p *processor) chooseKey(req *protocol.Request, n int, fit func(*keys.Key) suite.Fit) (*keys.Key, error) {
	one := *req
	if n > 0 {
		one.KeyID = req.ExtraKeyIDs[n-1]
	}
	return p.job.ChooseKey(&one, cmp.Or(req.Destination, p.bundle.Destination()), fit)
}

func fit(key *keys.Key, op keys.Op, algorithms ...string) suite.Fit {
	switch {
	case !slices.ContainsFunc(algorithms, func(alg string) bool { return key.Permits(alg, op) }):
		return suite.Unfit
	case key.Algorithm != "":
		return suite.Preferred
	}
	return suite.Suitable
}

func (p *processor) newSecurityBlock(k *kind, number uint64) securityBlock {
	d := p.dialect
	return securityBlock{dialect: d, kind: k, number: number, flags: d.flags[k], suiteID: d.suiteOf(k).suiteID}
}

// newFirst starts a first block, which names only the nodes that the primary block does not imply.
func (p *processor) newFirst(k *kind, req *protocol.Request) securityBlock {
	b := p.bundle
	s := p.newSecurityBlock(k, b.FreeNumber())
	if names := p.dialect.namesSource; !sameNode(req.Source, b.Source()) || names != nil && names(k, req.Source, b) {
		s.source = req.Source
	}
	if req.Destination != b.Destination() {
		s.destination = req.Destination
	}
	return s
}

// freeCorrelator returns one that no block has. The fragment offset is its
// upper part, to keep those of different fragments apart (section 3.8).
func (p *processor) freeCorrelator(k *kind) (correlator uint64, err error) {
	held, _ := extents(p.bundle)
	correlator = held.Offset<<16 + 1
	if first := p.dialect.correlators; first != nil {
		correlator, err = first(p.job, k)
	}
	for slices.ContainsFunc(p.blocks, func(s securityBlock) bool { return s.correlated && s.correlator == correlator }) {
		correlator++
	}
	return correlator, err
}

func (p *processor) added(s *securityBlock, req *protocol.Request, key *keys.Key) {
	op := p.describe(s)
	op.Source, op.Key = req.Source, key
	warn(op, p.weakness(s.kind))
	p.job.Added(p.bundle, op, req)
}
