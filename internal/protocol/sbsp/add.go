package sbsp

import (
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

var errAuthenticated = fault.Errorf(fault.ErrConflict,
	"the bundle has a BAB, which any change would break; accept the BAB first, and authenticate last")

// errAddToFragment is also an ErrFragment, so that a policy waits for the rest.
var errAddToFragment = fault.Errorf(fault.ErrConflict, "%w", fault.Errorf(protocol.ErrFragment,
	"no BIB or BCB can be added to a fragment; secure the bundle first, or reassemble it"))

// An addition is a request with its suite and key chosen.
type addition struct {
	*protocol.Request
	suite *cipherSuite
	key   *keys.Key
}

// Add implements [protocol.Protocol].
func (p *processor) Add(j *protocol.Job, b *bundle.Bundle, req *protocol.Request) error {
	if err := p.scan(j, b); err != nil {
		return err
	}
	j.CameEncrypted = p.find(typeBCB, b.Payload().Number()) != nil
	if err := p.allowed(req); err != nil {
		return err
	}
	a, err := p.choose(req)
	if err != nil {
		return err
	}
	if req.Service == suite.Authentication {
		err = p.authenticate(&a)
	} else {
		err = p.protectAll(&a)
	}
	if err == nil {
		p.noteSpelledLabels()
	}
	return err
}

func (p *processor) protectAll(a *addition) error {
	if len(a.Targets) > fewBlocks {
		if err := p.labelAll(a.Targets); err != nil {
			return err
		}
	}
	for _, number := range a.Targets {
		if p.find(a.suite.typ, number) != nil { // a BIB that was hidden with an earlier target
			continue
		}
		if err := p.protect(a, number, a.Range); err != nil {
			return err
		}
		if err := p.hideBIB(a, number); err != nil {
			return err
		}
	}
	if p.artificial || p.hidesSingleton() {
		return p.labelPeers()
	}
	return nil
}

// hidesSingleton reports whether a BCB knows a BIB by its type alone.
func (p *processor) hidesSingleton() bool {
	return slices.ContainsFunc(p.ops, func(o operation) bool { return o.target == target{typ: typeBIB} })
}

func (p *processor) allowed(req *protocol.Request) error {
	authenticated := p.find(typeBAB, 0) != nil
	switch {
	case len(req.ExtraKeyIDs) > 0: // section 2
		return fault.Errorf(fault.ErrConfig, "%s allows an operation only once on a target, so give one key", p.name)
	case req.Service != suite.Authentication:
	case req.Range != protocol.Extent{}:
		return fault.Errorf(fault.ErrConfig, "a BAB covers the whole bundle, so it takes no range")
	case authenticated:
		return fault.Errorf(protocol.ErrPresent, "the bundle has a BAB already; accept that first")
	default:
		return nil
	}
	if authenticated { // section 2.7
		return errAuthenticated
	}
	if p.bundle.IsFragment() && (req.Service != suite.Confidentiality || !p.perFragment(typeBCB)) { // section 3.4
		return errAddToFragment
	}
	for _, number := range req.Targets {
		if err := p.allowedOn(req, number); err != nil {
			return err
		}
	}
	return nil
}

// allowedOn applies sections 2.5 to 2.7 to one target.
func (p *processor) allowedOn(req *protocol.Request, number uint64) error {
	s := securityBlock{typ: typeBIB}
	if req.Service == suite.Confidentiality {
		s.typ = typeBCB
	}
	var size uint64
	if k := p.bundle.Block(number); k != nil {
		s.target.typ, size = k.Type(), uint64(k.Data().Len())
	}
	refuse := func(kind error, format string, args ...any) error {
		return fault.Errorf(kind, "block %d (%s) %w", number, p.bundle.BlockName(number), fault.Errorf(kind, format, args...))
	}
	switch r := req.Range; {
	case !s.mayHaveTarget() || s.target.typ == typePrimary && number != p.bundle.PrimaryNumber():
		return refuse(fault.ErrConflict, "may not be the target of a %s", kindOf(s.typ))
	case p.peer.payloadOnly && (s.target.typ != bundle.TypePayload || r != protocol.Extent{}):
		return refuse(fault.ErrConfig, "cannot be secured that way for the peer %s, which takes only the whole payload", p.peer.name)
	case p.find(s.typ, number) != nil:
		return refuse(protocol.ErrPresent, "has a %s already", kindOf(s.typ))
	case s.typ == typeBIB && p.find(typeBCB, number) != nil:
		return refuse(fault.ErrConflict, "is encrypted, so it cannot be signed; sign before encrypting")
	case s.typ == typeBIB && p.hidesBIBAlone():
		return refuse(fault.ErrConflict, "may be signed already, by a BIB that is encrypted")
	case r != protocol.Extent{} && s.target.typ == typeBIB:
		return refuse(fault.ErrConfig, "is encrypted whole or not at all, so it takes no range")
	case r != protocol.Extent{} && (r.Length == 0 || r.Offset > size || r.Length > size-r.Offset):
		return refuse(fault.ErrConfig, "has %d bytes of data, so a range of %d from offset %d does not fit", size, r.Length, r.Offset)
	}
	return nil
}

// hidesBIBAlone reports whether an encrypted BIB must be for a target in clear.
func (p *processor) hidesBIBAlone() bool {
	balance := 0
	for i := range p.ops {
		if o := &p.ops[i]; o.target.typ == typeBIB {
			balance++
		} else if o.typ == typeBCB {
			balance--
		}
	}
	return balance > 0
}

func (p *processor) choose(req *protocol.Request) (addition, error) {
	suites := p.suites()
	wanted := func(s *cipherSuite) bool {
		return serviceOf(s.typ) == req.Service && (req.Suite == "" || req.Suite == s.name) &&
			(req.Algorithm == "" || slices.Contains(s.algorithms, req.Algorithm))
	}
	best := func(key *keys.Key) (chosen *cipherSuite, top suite.Fit) {
		for i := range suites {
			if s := &suites[i]; wanted(s) {
				if fit := s.fit(key); fit > top {
					chosen, top = s, fit
				}
			}
		}
		return chosen, top
	}
	offered := false
	for i := range suites {
		offered = offered || wanted(&suites[i])
	}
	if !offered && req.Suite == "" && req.Algorithm == "" {
		return addition{}, fault.Errorf(fault.ErrConfig, "%s has no %v suite", p.name, req.Service)
	}
	if !offered {
		return addition{}, fault.Errorf(fault.ErrConfig,
			"%s has no %v suite of that name and algorithm; leave them out, and the key decides, or name the peer that has it (--peer)", p.name, req.Service)
	}
	key, err := p.job.ChooseKey(req, p.bundle.Destination(), func(key *keys.Key) suite.Fit {
		_, fit := best(key)
		return fit
	})
	if err != nil {
		return addition{}, err
	}
	s, _ := best(key)
	return addition{req, s, key}, nil
}

// begin returns a new operation. It names its source only if a receiver would
// assume another (section 2.2).
func (p *processor) begin(a *addition, on uint64, assumed eid.EID) operation {
	o := operation{suite: a.suite, on: on}
	o.typ, o.suiteID, o.number = a.suite.typ, a.suite.id, p.bundle.FreeNumber()
	o.last = o.number
	if !a.Source.SameNode(assumed) {
		o.source, o.present = a.Source, hasSource
	}
	return o
}

func (p *processor) added(a *addition, o *operation) error {
	if err := p.enter(o); err != nil {
		return err
	}
	op := p.describe(o)
	op.Key, op.Source = a.key, a.Source
	if o.suite.bare {
		op.Caveat = o.suite.caveat(p.bundle.Payload().Data().Len())
	}
	p.job.Added(p.bundle, op, a.Request)
	return nil
}

// protect adds a lone BIB or BCB, just before its target as in section 2.9, but
// never after the payload.
func (p *processor) protect(a *addition, number uint64, extent protocol.Extent) (err error) {
	b := p.bundle
	o := p.begin(a, number, b.Source())
	if o.target, err = p.nameOf(number); err != nil {
		return err
	}
	if o.params = p.params[:0]; extent.Length > 0 {
		o.params = o.params.AppendRange(extent)
	}
	var data bundle.Data
	if k := b.Block(number); k != nil {
		data = k.Data()
	}
	part, err := p.covered(&o, data)
	if err != nil {
		return err
	}
	if o.typ == typeBIB && !part.all {
		p.note(&o.securityBlock, "range-not-signed", "does not sign its range, so those bytes alone can pass for the whole target")
	}
	var value []byte
	if o.typ == typeBCB {
		if !p.peer.looseBCB {
			o.flags = bundle.Replicate // section 2.6
		}
		value, err = p.encrypt(&o, a.key, part)
	} else {
		value, err = p.signature(&o, a, part.inside())
	}
	if err != nil {
		return err
	}
	if p.params = o.params; len(o.params) > 0 {
		o.present |= hasParams
	}
	p.setResult(&o, value)
	at := max(0, min(b.Index(number), b.Index(b.Payload().Number())))
	b.Splice(at, at, p.build(&o.securityBlock))
	return p.added(a, &o)
}

func (p *processor) setResult(o *operation, value []byte) {
	_, t := o.suite.items()
	p.result = item.List(p.result[:0]).Append(t, value)
	o.result, o.present = p.result, o.present|hasResult
}

// hideBIB encrypts the BIB on a block that has just been encrypted (section 2.7).
func (p *processor) hideBIB(a *addition, number uint64) error {
	bib := p.find(typeBIB, number)
	if a.suite.typ != typeBCB || bib == nil || p.peer.looseBCB {
		return nil
	}
	for _, block := range [...]uint64{bib.number, bib.last} {
		if p.find(typeBCB, block) == nil {
			if err := p.protect(a, block, protocol.Extent{}); err != nil {
				return err
			}
		}
	}
	return nil
}

// authenticate adds a lone BAB after the primary block, or a first one there
// and a last one at the end (section 2.4).
func (p *processor) authenticate(a *addition) error {
	b := p.bundle
	assumed, ok := b.PreviousNode()
	if !ok {
		assumed = b.Source()
	}
	o := p.begin(a, b.Payload().Number(), assumed)
	carrier, at := o, 0
	if a.suite.pair {
		b.Splice(0, 0, p.build(&o.securityBlock))
		o.last = b.FreeNumber()
		carrier.number, carrier.present, at = o.last, 0, len(b.Blocks())
	}
	// The lengths are part of the input, so the block goes in with a blank result.
	var blank [64]byte
	p.setResult(&carrier, blank[:a.suite.mac.Size])
	b.Splice(at, at, p.build(&carrier.securityBlock))
	o.result = carrier.result
	tag, err := p.signature(&o, a, bundle.Data{})
	if err != nil {
		return err
	}
	p.setResult(&carrier, tag)
	final := p.build(&carrier.securityBlock)
	b.Block(o.last).SetData(final.Data())
	return p.added(a, &o)
}
