package bsp

import (
	"fmt"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// sign pushes a PIB for each key.
func (p *processor) sign(req *protocol.Request) error {
	for _, number := range req.Targets {
		if b := p.bundle; number != b.Payload().Number() && number != b.PrimaryNumber() {
			return fault.Errorf(fault.ErrConflict, "block %d (%s) cannot be signed: a PIB covers the payload and the primary block; "+
				"authenticate covers every block for one hop", number, b.BlockName(number))
		}
	}
	if err := p.checkPath(req); err != nil {
		return err
	}
	for n := range 1 + len(req.ExtraKeyIDs) {
		key, err := p.chooseKey(req, n, func(key *keys.Key) suite.Fit { return fit(key, keys.Sign, cms.SignAlgorithms...) })
		if err != nil {
			return err
		}
		if err := checkForAdding(key, req.Source); err != nil {
			return err
		}
		if err := p.pushPIB(req, key); err != nil {
			return fmt.Errorf("adding a PIB: %w", err)
		}
	}
	return nil
}

func (p *processor) pushPIB(req *protocol.Request, key *keys.Key) error {
	b := p.bundle
	size, err := cms.SignedSize(key) // the signature covers its own length
	if err != nil {
		return err
	}
	s := p.newFirst(pib, req)
	s.params, s.result = withRange(nil, b), s.result.Append(item.Signature, make([]byte, size))
	b.Splice(0, 0, s.encode(b))
	digest, err := p.mutableDigest(b, &s, b.Payload().Data())
	if err != nil {
		return err
	}
	signature, err := cms.Sign(p.job.Rand, key, digest)
	if err != nil {
		return err
	}
	if len(signature) != size {
		return fault.Errorf(fault.ErrConfig, "key %q made a signature of %d bytes where %d were due", key.ID, len(signature), size)
	}
	copy(s.result[len(s.result)-size:], signature)
	p.blocks = append(p.blocks, s)
	p.added(&s, req, key)
	return nil
}

// signatureItem returns the SignedData of a PIB. Section 2.6 calls that an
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
	candidates, err := p.job.Keys(op.Source, keys.Verify, cms.SignAlgorithms...)
	if err != nil {
		return err
	}
	digest, err := p.mutableDigest(&p.view, s, sp.of(p.view.Payload().Data()))
	if err != nil {
		return err
	}
	key, err := cms.Verify(signature, digest, candidates)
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
	case sp.stated:
		// No signature covers the fragment fields, so anyone can pass a first
		// fragment off as the whole. Only its range gives that away (section 4.2).
		op.Caveat, op.Authentic = caveatCutShort, held != whole
	default:
		op.Authentic = true
	}
	return nil
}
