package keys

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"fmt"
	"strings"

	"github.com/cloudflare/circl/sign"
	"github.com/cloudflare/circl/sign/mldsa/mldsa44"
	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	"github.com/cloudflare/circl/sign/mldsa/mldsa87"
)

// A family is a group of algorithms that take the same kind of key.
type family uint8

const (
	mac family = iota
	aesCipher
	aesWrap
	kdf
	rsaSignature
	rsaTransport
	ecSignature
	edSignature
	mlSignature
	agreement
)

type algorithm struct {
	name   string
	cose   int64
	family family
	size   int            // bytes in a new secret; for AES, in every secret
	curve  elliptic.Curve // required for signatures; the default for agreement
	scheme sign.Scheme    // for ML-DSA
	same   string         // an older name for the same mathematics
}

// algorithms uses JOSE's names, and where JOSE has none, names made like them.
var algorithms = []algorithm{
	{name: "HS256", cose: 5, family: mac, size: 32},
	{name: "HS384", cose: 6, family: mac, size: 48},
	{name: "HS512", cose: 7, family: mac, size: 64},
	{name: "HS1", family: mac, size: 20},
	{name: "A128GCM", cose: 1, family: aesCipher, size: 16},
	{name: "A192GCM", cose: 2, family: aesCipher, size: 24},
	{name: "A256GCM", cose: 3, family: aesCipher, size: 32},
	{name: "A128KW", cose: -3, family: aesWrap, size: 16},
	{name: "A192KW", cose: -4, family: aesWrap, size: 24},
	{name: "A256KW", cose: -5, family: aesWrap, size: 32},
	{name: "direct+HKDF-SHA-256", cose: -10, family: kdf, size: 32},
	{name: "direct+HKDF-SHA-512", cose: -11, family: kdf, size: 64},
	{name: "ES256", cose: -7, family: ecSignature, curve: elliptic.P256()},
	{name: "ES384", cose: -35, family: ecSignature, curve: elliptic.P384()},
	{name: "ES512", cose: -36, family: ecSignature, curve: elliptic.P521()},
	{name: "ESP256", cose: -9, family: ecSignature, curve: elliptic.P256(), same: "ES256"},
	{name: "ESP384", cose: -51, family: ecSignature, curve: elliptic.P384(), same: "ES384"},
	{name: "ESP512", cose: -52, family: ecSignature, curve: elliptic.P521(), same: "ES512"},
	{name: "EdDSA", cose: -8, family: edSignature},
	{name: "Ed25519", cose: -19, family: edSignature, same: "EdDSA"},
	{name: "ML-DSA-44", cose: -48, family: mlSignature, scheme: mldsa44.Scheme()},
	{name: "ML-DSA-65", cose: -49, family: mlSignature, scheme: mldsa65.Scheme()},
	{name: "ML-DSA-87", cose: -50, family: mlSignature, scheme: mldsa87.Scheme()},
	{name: "RS256", cose: -257, family: rsaSignature},
	{name: "RS384", cose: -258, family: rsaSignature},
	{name: "RS512", cose: -259, family: rsaSignature},
	{name: "PS256", cose: -37, family: rsaSignature},
	{name: "PS384", cose: -38, family: rsaSignature},
	{name: "PS512", cose: -39, family: rsaSignature},
	{name: "RSA-OAEP", cose: -40, family: rsaTransport},
	{name: "RSA-OAEP-256", cose: -41, family: rsaTransport},
	{name: "RSA-OAEP-512", cose: -42, family: rsaTransport},
	{name: "RSA1_5", family: rsaTransport},
	{name: "ECDH-ES+A128KW", cose: -29, family: agreement, curve: elliptic.P256()},
	{name: "ECDH-ES+A192KW", cose: -30, family: agreement, curve: elliptic.P384()},
	{name: "ECDH-ES+A256KW", cose: -31, family: agreement, curve: elliptic.P384()},
	{name: "ECDH-ES+HKDF-256", cose: -25, family: agreement, curve: elliptic.P256()},
	{name: "ECDH-ES+HKDF-512", cose: -26, family: agreement, curve: elliptic.P384()},
	{name: "ECDH-SS+HKDF-256", cose: -27, family: agreement, curve: elliptic.P256()},
	{name: "ECDH-SS+HKDF-512", cose: -28, family: agreement, curve: elliptic.P384()},
	{name: "ECDH-SS+A128KW", cose: -32, family: agreement, curve: elliptic.P256()},
	{name: "ECDH-SS+A192KW", cose: -33, family: agreement, curve: elliptic.P384()},
	{name: "ECDH-SS+A256KW", cose: -34, family: agreement, curve: elliptic.P384()},
}

var familyOps = [...][]Op{
	mac:          {Sign, Verify},
	aesCipher:    {Encrypt, Decrypt},
	aesWrap:      {Wrap, Unwrap},
	kdf:          {Derive},
	rsaSignature: {Sign, Verify},
	rsaTransport: {Wrap, Unwrap, Encrypt, Decrypt},
	ecSignature:  {Sign, Verify},
	edSignature:  {Sign, Verify},
	mlSignature:  {Sign, Verify},
	agreement:    {Derive, Wrap, Unwrap},
}

func (f family) ops() []Op       { return familyOps[f] }
func (f family) symmetric() bool { return f <= kdf }

func algorithmNamed(name string) *algorithm {
	for i := range algorithms {
		if algorithms[i].name == name { // the usual case, and much the faster
			return &algorithms[i]
		}
	}
	for i := range algorithms {
		if a := &algorithms[i]; len(a.name) == len(name) && strings.EqualFold(a.name, name) {
			return a
		}
	}
	return nil
}

func algorithmNumbered(cose int64) *algorithm {
	for i := range algorithms {
		if cose != 0 && algorithms[i].cose == cose {
			return &algorithms[i]
		}
	}
	return nil
}

func (a *algorithm) answersTo(b *algorithm) bool {
	return b != nil && (a == b || a.same == b.name || b.same == a.name)
}

func (a *algorithm) fits(k *Key) bool {
	switch a.family {
	case mac, kdf:
		return len(k.Secret) > 0
	case aesCipher, aesWrap:
		return len(k.Secret) == a.size
	case mlSignature:
		return mldsaOf(k.public()) == a
	}
	switch public := k.public().(type) {
	case *rsa.PublicKey:
		return a.family == rsaSignature || a.family == rsaTransport
	case *ecdsa.PublicKey:
		return a.family == agreement || a.family == ecSignature && public.Curve == a.curve
	case ed25519.PublicKey:
		return a.family == edSignature
	case *ecdh.PublicKey:
		return a.family == agreement
	}
	return false
}

// algorithm returns the one algorithm that k is limited to, if it is known.
func (k *Key) algorithm() *algorithm {
	if k.Algorithm == "" {
		return algorithmNumbered(k.COSEAlgorithm)
	}
	return algorithmNamed(k.Algorithm)
}

// public returns the public half, also of a key built with only Private.
func (k *Key) public() crypto.PublicKey {
	if private, ok := k.Private.(interface{ Public() crypto.PublicKey }); ok && k.Public == nil {
		return private.Public()
	}
	return k.Public
}

// checkAlgorithm refuses a key that contradicts its own algorithm, and spells
// out its name. A key for an unknown algorithm passes as it is.
func (k *Key) checkAlgorithm() error {
	a, numbered := k.algorithm(), algorithmNumbered(k.COSEAlgorithm)
	if k.Algorithm == "" && k.COSEAlgorithm == 0 {
		a = mldsaOf(k.public()) // it can serve no other, and an AKP has to say so
	}
	if a != nil {
		k.Algorithm = a.name
		if numbered != nil && !a.answersTo(numbered) {
			return fmt.Errorf("alg is %s but cose_alg is %d (%s); remove one", a.name, numbered.cose, numbered.name)
		}
	} else {
		a = numbered
	}
	switch {
	case a == nil || a.fits(k):
		return nil
	case k.Secret != nil && (a.family == aesCipher || a.family == aesWrap):
		return fmt.Errorf("the secret has %d bytes, but %s takes %d (AES keys have 16, 24 or 32 bytes)",
			len(k.Secret), a.name, a.size)
	}
	if public, ok := k.public().(*ecdsa.PublicKey); ok && a.family == ecSignature {
		return fmt.Errorf("its curve, %s, does not fit %s, which takes %s; correct the algorithm",
			public.Params().Name, a.name, a.curve.Params().Name)
	}
	return fmt.Errorf("its type or curve does not fit %s; correct the algorithm", a.name)
}
