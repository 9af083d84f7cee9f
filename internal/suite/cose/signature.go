package cose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/asn1"
	"fmt"
	"math/big"
	"slices"

	"github.com/cloudflare/circl/sign"

	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// appendSigned appends the items of a COSE_Sign1 or COSE_Sign.
func (s *Suite) appendSigned(dst []byte, blk *suite.Block, t *suite.Target, id string) ([]byte, error) {
	p := &s.planned
	if p.form == signMany {
		dst = append(append(wire.AppendBytes(dst, nil), emptyMap...), cborNull)
		dst = wire.AppendArray(dst, len(p.parties))
	}
	for _, signer := range p.parties {
		protected := startMap(nil)
		protected.int(labelAlgorithm, signer.algorithm.id)
		if p.form == signMany {
			// An additional header would give each signature the same chain.
			protected.item(labelChain, encodeChain(signer.key))
			s.input.frame(p.form, nil, protected.buf, t.Data)
			dst, id = wire.AppendArray(dst, 3), kidOf(signer.key)
		} else {
			s.input.frame(p.form, protected.buf, nil, t.Data)
		}
		signature, err := s.sign(blk.Host, signer)
		if err != nil {
			return nil, err
		}
		unprotected := startMap(wire.AppendBytes(dst, protected.buf))
		unprotected.id(labelKeyID, id)
		if dst = unprotected.buf; p.form == sign1 {
			dst = append(dst, cborNull)
		}
		dst = wire.AppendBytes(dst, signature)
	}
	return dst, nil
}

// signed returns what the algorithm takes: the input's digest, or all of it.
func (s *Suite) signed(a *algorithm) ([]byte, error) {
	if a.hash == 0 {
		return s.input.whole(a, s.node.Limits().Unstreamed)
	}
	h := a.hash.New()
	err := s.input.writeTo(h)
	return h.Sum(s.sum[:0]), err
}

func (a *algorithm) pssOptions() *rsa.PSSOptions { // RFC 8230, section 2
	return &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash, Hash: a.hash}
}

func (s *Suite) sign(host suite.Host, signer party) ([]byte, error) {
	a, key := signer.algorithm, signer.key
	private, ok := key.Private.(crypto.Signer)
	if !ok {
		return nil, misuse("%v has no private key that can sign", key)
	}
	signed, err := s.signed(a)
	if err != nil {
		return nil, err
	}
	var options crypto.SignerOpts = a.hash
	if a.family == pssFamily {
		options = a.pssOptions()
	}
	signature, err := private.Sign(entropy{host}, signed, options)
	if public, ok := publicKey(key).(*ecdsa.PublicKey); ok && err == nil {
		signature, err = fixedWidth(signature, scalarSize(public))
	}
	if err != nil {
		return nil, fmt.Errorf("signing with %v: %w", key, err)
	}
	return signature, nil
}

func scalarSize(public *ecdsa.PublicKey) int { return (public.Params().BitSize + 7) / 8 }

// fixedWidth turns an ECDSA signature from DER into the form of RFC 9053, section 2.1.
func fixedWidth(der []byte, size int) ([]byte, error) {
	var pair struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(der, &pair); err != nil || max(pair.R.BitLen(), pair.S.BitLen()) > 8*size {
		return nil, misuse("the signer gave no ECDSA signature for its curve")
	}
	signature := make([]byte, 2*size)
	pair.R.FillBytes(signature[:size])
	pair.S.FillBytes(signature[size:])
	return signature, nil
}

// verify takes a key that permits the algorithm.
func (a *algorithm) verify(key *keys.Key, signed, signature []byte) bool {
	switch public := publicKey(key).(type) {
	case *ecdsa.PublicKey:
		n := scalarSize(public)
		return len(signature) == 2*n &&
			ecdsa.Verify(public, signed, new(big.Int).SetBytes(signature[:n]), new(big.Int).SetBytes(signature[n:]))
	case *rsa.PublicKey:
		if a.family == pssFamily {
			return rsa.VerifyPSS(public, a.hash, signed, signature, a.pssOptions()) == nil
		}
		return rsa.VerifyPKCS1v15(public, a.hash, signed, signature) == nil
	case ed25519.PublicKey:
		return len(public) == ed25519.PublicKeySize && ed25519.Verify(public, signed, signature)
	case sign.PublicKey:
		scheme := public.Scheme()
		return len(signature) == scheme.SignatureSize() && scheme.Verify(public, signed, signature, nil)
	}
	return false
}

// checkSignatures tries every signature, and needs one to hold. One that cannot
// be checked here is passed over, as it may be meant for another domain. One
// that is wrong under the very key that it names fails the operation.
func (s *Suite) checkSignatures(blk *suite.Block, t *suite.Target) error {
	m := &s.message
	layers := m.layers
	if m.form == sign1 {
		layers = []layer{m.body}
	}
	var trouble setbacks
	var proofs []Proof
	unchecked := 0
	for i := range layers {
		proof, disproved, err := s.checkSignature(blk, t, &layers[i])
		if err != nil && len(layers) > 1 {
			err = fmt.Errorf("signature %d of %d: %w", i+1, len(layers), err)
		}
		switch {
		case err == nil:
			if !slices.Contains(proofs, proof) {
				proofs = append(proofs, proof)
			}
		case disproved || !trouble.add(err):
			return err
		default:
			unchecked++
		}
	}
	if len(proofs) == 0 {
		return trouble.worst
	}
	if unchecked > 0 {
		s.caveat = fmt.Sprintf("%d of its %d signatures could not be checked: %v", unchecked, len(layers), trouble.worst)
	}
	t.Key, t.Algorithm, t.Authentic, s.further = proofs[0].Key, proofs[0].Algorithm, true, proofs[1:]
	return nil
}

func (s *Suite) checkSignature(blk *suite.Block, t *suite.Target, l *layer) (_ Proof, disproved bool, _ error) {
	if err := l.own.validate(); err != nil {
		return Proof{}, false, err
	}
	a, err := l.algorithm("signature", (*algorithm).signs)
	if err != nil {
		return Proof{}, false, err
	}
	s.input.frame(s.message.form, s.message.body.protected, l.protected, t.Data)
	if err := s.wanted.read(l, ownLabels); err != nil {
		return Proof{}, false, err
	}
	candidates, err := s.findKeys(blk, blk.Source, keys.Verify, a)
	if err != nil {
		return Proof{}, false, err
	}
	signed, err := s.signed(a)
	if err != nil {
		return Proof{}, false, err
	}
	for _, key := range candidates {
		if a.verify(key, signed, l.value) {
			noteWeakness(blk.Host, a, key)
			return Proof{key, a.name}, false, nil
		}
	}
	if s.wanted.unmatched != nil {
		return Proof{}, false, s.wanted.unmatched
	}
	// A key without an ID is tried for any signature, so it disproves none.
	named := !s.wanted.isEmpty() && (s.wanted.leaf != nil || slices.ContainsFunc(candidates, func(k *keys.Key) bool { return k.ID != "" }))
	return Proof{}, named, mismatch("the signature does not match", candidates...)
}
