package sbsp

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/keys"
)

// digest returns the sum of the canonical input of a BAB or BIB. It is good
// until the next call.
func (p *processor) digest(h hash.Hash, o *operation, covered bundle.Data) (_ []byte, err error) {
	if o.typ == typeBAB {
		err = p.hashBundle(h, o)
	} else {
		err = p.hashTarget(h, o, covered)
	}
	p.sum = h.Sum(p.sum[:0])
	return p.sum, err
}

// signature returns the value of the result of a new BAB or BIB.
func (p *processor) signature(o *operation, a *addition, covered bundle.Data) ([]byte, error) {
	if alg := o.suite.mac; alg != nil {
		if err := alg.CheckForAdding(a.key); err != nil {
			return nil, err
		}
		return p.digest(p.macs.Get(alg, a.key), o, covered)
	}
	if o.suite.method == ecdsaSignature {
		return p.signECDSA(o, a.key, covered)
	}
	if err := checkRSAForAdding(a.key, a.Source); err != nil {
		return nil, err
	}
	sum, err := p.digest(sha256.New(), o, covered)
	if err != nil {
		return nil, err
	}
	return cms.Sign(p.job.Rand, a.key, sum)
}

// verify returns the key under which a BAB or BIB holds.
func (p *processor) verify(o *operation, source eid.EID, covered bundle.Data, signature []byte) (*keys.Key, error) {
	if o.suite.method == rsaSignature {
		return p.verifyRSA(o, source, covered, signature)
	}
	candidates, err := p.job.Keys(source, keys.Verify, o.suite.algorithms...)
	if err != nil {
		return nil, err
	}
	if o.suite.method == ecdsaSignature {
		return p.verifyECDSA(o, covered, signature, candidates)
	}
	for _, key := range candidates {
		sum, err := p.digest(p.macs.Get(o.suite.mac, key), o, covered)
		if err != nil {
			return nil, err
		}
		if hmac.Equal(sum, signature) {
			p.noteShortfall(o, o.suite.mac.Shortfall(key.Secret))
			return key, nil
		}
	}
	return nil, rfc9173.Mismatch("the MAC does not match", candidates)
}

func (p *processor) verifyRSA(o *operation, source eid.EID, covered bundle.Data, signed []byte) (*keys.Key, error) {
	key, err := p.job.OrCertified(p.bundle, source, o.suite.algorithms, signed, cms.Certificates, func(candidates []*keys.Key) (*keys.Key, error) {
		sum, err := p.digest(sha256.New(), o, covered)
		if err != nil {
			return nil, err
		}
		return cms.Verify(signed, sum, candidates)
	})
	if err != nil {
		return nil, err
	}
	p.noteShortfall(o, cms.Shortfall(key))
	return key, cms.CheckIdentity(key, source)
}

func (p *processor) noteShortfall(o *operation, shortfall string) {
	if shortfall != "" {
		p.note(&o.securityBlock, mac.ShortKey, "has a weak key: "+shortfall)
	}
}
