package sbsp

import (
	"crypto"
	"crypto/ecdsa"
	"fmt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/keys"
)

// ION's BIB suites, whose input is the target's data and nothing else.

const bareCaveat = "it covers the payload's bytes and no header, so it may have come from another bundle"

var (
	bareP256 = bareECDSA(0xD2, "ecdsa-sha256", "ES256", crypto.SHA256)
	bareP384 = bareECDSA(0xD3, "ecdsa-sha384", "ES384", crypto.SHA384)
)

func bareHMAC(id uint64, name string, alg *mac.Algorithm) cipherSuite {
	s := hmacSuite(typeBIB, id, name, alg, false)
	s.bare = true
	return s
}

func bareECDSA(id uint64, name, algorithm string, hash crypto.Hash) cipherSuite {
	return cipherSuite{typ: typeBIB, id: id, name: name, method: ecdsaSignature, algorithms: []string{algorithm}, hash: hash, bare: true}
}

// signECDSA returns a signature in DER.
func (p *processor) signECDSA(o *operation, key *keys.Key, covered bundle.Data) ([]byte, error) {
	signer, ok := key.Private.(crypto.Signer)
	if !ok {
		return nil, fault.Errorf(fault.ErrConfig, "key %q cannot sign", key.ID)
	}
	sum, err := p.digest(o.suite.hash.New(), o, covered)
	if err != nil {
		return nil, err
	}
	signature, err := signer.Sign(p.job.Rand, sum, o.suite.hash)
	if err != nil {
		return nil, fmt.Errorf("signing with key %q: %w", key.ID, err)
	}
	return signature, nil
}

func (p *processor) verifyECDSA(o *operation, covered bundle.Data, signature []byte, candidates []*keys.Key) (*keys.Key, error) {
	sum, err := p.digest(o.suite.hash.New(), o, covered)
	if err != nil {
		return nil, err
	}
	for _, key := range candidates {
		public := key.Public
		if signer, ok := key.Private.(crypto.Signer); ok && public == nil {
			public = signer.Public()
		}
		if public, ok := public.(*ecdsa.PublicKey); ok && ecdsa.VerifyASN1(public, sum, signature) {
			return key, nil
		}
	}
	return nil, rfc9173.Mismatch("the signature does not match", candidates)
}
