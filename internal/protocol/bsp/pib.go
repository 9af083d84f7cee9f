package bsp

import (
	"cmp"
	"fmt"
	"hash"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// sign pushes a PIB for each key.
func (p *processor) sign(req *protocol.Request) error {
	for _, number := range req.Targets {
		if b := p.bundle; number == b.PrimaryNumber() && p.dialect.signing.covers == protocol.CoversTarget {
			return fault.Errorf(fault.ErrConflict, "the primary block cannot be signed: this peer's PIB covers only the payload; "+
				"authenticate covers every block for one hop")
		} else if number != b.Payload().Number() && number != b.PrimaryNumber() {
			return fault.Errorf(fault.ErrConflict, "block %d (%s) cannot be signed: a PIB covers the payload and the primary block; "+
				"authenticate covers every block for one hop", number, b.BlockName(number))
		}
	}
	if err := p.checkPath(req); err != nil {
		return err
	}
	for n := range 1 + len(req.ExtraKeyIDs) {
		key, err := p.chooseKey(req, n, func(key *keys.Key) suite.Fit { return fit(key, keys.Sign, p.dialect.signing.algorithm) })
		if err != nil {
			return err
		}
		if err := cmp.Or(p.admit(pib, key), checkForAdding(key, req.Source)); err != nil {
			return err
		}
		if err := p.pushPIB(req, key); err != nil {
			return fmt.Errorf("adding a PIB: %w", err)
		}
	}
	return nil
}

func (p *processor) pushPIB(req *protocol.Request, key *keys.Key) (err error) {
	b, signing := p.bundle, &p.dialect.signing
	size := 0
	if signing.size != nil { // the signature covers its own length
		if size, err = signing.size(key); err != nil {
			return err
		}
	}
	s := p.newFirst(pib, req)
	if !signing.omitsRange {
		s.params = withRange(nil, b)
	}
	s.result = s.result.Append(item.Signature, make([]byte, size))
	p.push(&s)
	signature, err := signing.sign(p.job, key, p.message(covered{&s, b, b.Payload().Data()}))
	if err != nil {
		return err
	}
	if signing.size != nil && len(signature) != size {
		return fault.Errorf(fault.ErrConfig, "key %q made a signature of %d bytes where %d were due", key.ID, len(signature), size)
	}
	s.result = item.List(nil).Append(item.Signature, signature)
	replace(b, s.encode(b))
	p.blocks = append(p.blocks, s)
	p.added(&s, req, key)
	return nil
}

func (p *processor) message(c covered) message {
	return func(h hash.Hash) error { return p.dialect.signing.form(p.formFor(h), c) }
}

// signatureItem returns the signature of a PIB. Section 2.6 calls that an
// integrity signature, and section 4.2 key information.
func signatureItem(s *securityBlock) ([]byte, bool) {
	if signature, ok := s.result.Get(item.Signature); ok {
		return signature, true
	}
	return s.result.Get(item.KeyInfo)
}

func (p *processor) checkSignature(s *securityBlock, sp span, op *protocol.Operation) error {
	signature, ok := signatureItem(s)
	if !ok {
		return fault.Errorf(fault.ErrFailed, "its result has no signature")
	}
	signing, c := &p.dialect.signing, covered{s, &p.view, sp.of(p.view.Payload().Data())}
	use := "signed data"
	if signing.algorithm == mac.SHA256.Name {
		use = "MAC input"
	}
	p.trace(op, use, func(f *form) error { return signing.form(f, c) })
	key, err := p.job.OrCertified(p.bundle, op.Source, []string{signing.algorithm}, signature, cms.Certificates,
		func(candidates []*keys.Key) (*keys.Key, error) {
			return signing.verify(p.job, signature, p.message(c), candidates)
		})
	if err != nil {
		return err
	}
	if err := cms.CheckIdentity(key, op.Source); err != nil {
		return err
	}
	p.noteKey(key)
	op.Key = key
	switch held, whole := extents(&p.view); {
	case sp.Extent != held:
		op.Caveat = "it covers only a part of the payload"
	case held != whole && (!sp.stated || signing.unsignedRange):
		// The bytes are the signer's, but several such parts could be in any order.
		op.Caveat, op.Authentic = "nothing signs where in the payload this fragment belongs", !p.job.Gathering
	case sp.stated:
		// No signature covers the fragment fields, so anyone can pass a first
		// fragment off as the whole. Only its range gives that away (section 4.2).
		op.Caveat, op.Authentic = caveatCutShort, held != whole
	default:
		op.Authentic = true
	}
	warn(op, p.weakness(pib))
	return nil
}

// signsFragment reports whether s holds for just the fragment at hand, in a
// dialect where only trying tells that from a PIB for the whole payload.
func (p *processor) signsFragment(s *securityBlock, sp span, op *protocol.Operation) bool {
	if s.kind != pib || !p.dialect.signing.omitsRange || sp.stated || p.opaque {
		return false
	}
	held, _ := extents(&p.view)
	return p.checkSignature(s, span{Extent: held, atHand: true}, op) == nil
}
