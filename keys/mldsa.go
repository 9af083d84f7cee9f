package keys

import (
	"bytes"
	"crypto"
	"crypto/subtle"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"

	"github.com/cloudflare/circl/sign"
)

// mldsaSeedSize is the size of a private key as JOSE and COSE hold it.
const mldsaSeedSize = 32

// mldsaOf returns the parameter set of an ML-DSA public key, or else nil.
func mldsaOf(public crypto.PublicKey) *algorithm {
	if key, ok := public.(sign.PublicKey); ok {
		if a := algorithmNamed(key.Scheme().Name()); a != nil && a.family == mlSignature {
			return a
		}
	}
	return nil
}

func (k *Key) generateMLDSA(scheme sign.Scheme, rand io.Reader) error {
	seed := make([]byte, mldsaSeedSize)
	if _, err := io.ReadFull(rand, seed); err != nil {
		return err
	}
	k.Public, k.Private = scheme.DeriveKey(seed)
	return nil
}

// fillAKP reads an "algorithm key pair", whose algorithm says what its bytes mean.
func (m material) fillAKP(k *Key) error {
	a := k.algorithm()
	switch {
	case k.Algorithm == "" && k.COSEAlgorithm == 0:
		return errors.New(`an AKP key needs an "alg", such as ML-DSA-87`)
	case a == nil:
		return fmt.Errorf("its algorithm is %w", errUnsupported)
	case a.family != mlSignature:
		return fmt.Errorf("its type does not fit %s; correct the algorithm", a.name)
	}
	return k.setMLDSA(a, m.Pub, m.Priv)
}

// setMLDSA takes a public key, a seed or both. checkPair compares the two.
func (k *Key) setMLDSA(a *algorithm, public, seed []byte) (err error) {
	if seed != nil {
		if len(seed) != mldsaSeedSize {
			return fmt.Errorf("its private key has %d bytes, but %s takes the %d-byte seed", len(seed), a.name, mldsaSeedSize)
		}
		if k.Public, k.Private = a.scheme.DeriveKey(seed); public == nil {
			return nil
		}
	}
	if len(public) != a.scheme.PublicKeySize() {
		return fmt.Errorf("its public key has %d bytes, but %s takes %d", len(public), a.name, a.scheme.PublicKeySize())
	}
	k.Public, err = a.scheme.UnmarshalBinaryPublicKey(public)
	return err
}

func akpMaterial(public sign.PublicKey, private crypto.PrivateKey) (m material, err error) {
	m.Type = "AKP"
	if seeded, ok := private.(interface{ Seed() []byte }); ok {
		m.Priv = seeded.Seed()
	}
	if private != nil && m.Priv == nil {
		return m, errors.New("an ML-DSA private key cannot be written without its seed")
	}
	m.Pub, err = public.MarshalBinary()
	return m, err
}

// mldsaIdentified returns the parameter set that X.509 names by id, or else nil.
func mldsaIdentified(id pkix.AlgorithmIdentifier) *algorithm {
	for i := range algorithms {
		scheme, ok := algorithms[i].scheme.(interface{ Oid() asn1.ObjectIdentifier })
		if ok && scheme.Oid().Equal(id.Algorithm) && len(id.Parameters.FullBytes) == 0 {
			return &algorithms[i]
		}
	}
	return nil
}

// readMLDSA reads a SubjectPublicKeyInfo or PKCS #8, which crypto/x509 cannot
// do for ML-DSA. It leaves k as it is if der is anything else.
func (k *Key) readMLDSA(der []byte) error {
	var public struct {
		ID  pkix.AlgorithmIdentifier
		Key asn1.BitString
	}
	if isWholeDER(der, &public) && mldsaIdentified(public.ID) != nil {
		return k.setMLDSA(mldsaIdentified(public.ID), public.Key.RightAlign(), nil)
	}
	var private struct {
		Version int
		ID      pkix.AlgorithmIdentifier
		Key     []byte
	}
	if !isWholeDER(der, &private) || mldsaIdentified(private.ID) == nil {
		return nil
	}
	a := mldsaIdentified(private.ID)
	if seed, ok := bytes.CutPrefix(private.Key, []byte{0x80, mldsaSeedSize}); ok { // [0] OCTET STRING
		return k.setMLDSA(a, nil, seed)
	}
	var both struct{ Seed, Expanded []byte }
	if !isWholeDER(private.Key, &both) || len(both.Seed) != mldsaSeedSize {
		return errors.New("this ML-DSA private key lacks its seed; export it again with the seed")
	}
	derivedPublic, derived := a.scheme.DeriveKey(both.Seed)
	if expanded, err := derived.MarshalBinary(); err != nil || subtle.ConstantTimeCompare(expanded, both.Expanded) != 1 {
		return errors.New("its seed and expanded key do not belong together")
	}
	k.Public, k.Private = derivedPublic, derived
	return nil
}

func isWholeDER(der []byte, into any) bool {
	rest, err := asn1.Unmarshal(der, into)
	return err == nil && len(rest) == 0
}
