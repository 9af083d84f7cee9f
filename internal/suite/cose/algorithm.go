package cose

import (
	"crypto"
	_ "crypto/sha1" // for the crypto.Hash values below
	_ "crypto/sha256"
	_ "crypto/sha512"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/internal/suite/mac"
)

// A family is a group of algorithms that work alike.
type family uint8

const (
	hmacFamily family = iota
	gcmFamily

	ecdsaFamily
	pssFamily
	pkcs1Family
	eddsaFamily
	mldsaFamily

	directFamily
	hkdfFamily
	wrapFamily
	oaepFamily
	ephemeralFamily // ECDH-ES
	staticFamily    // ECDH-SS
)

type algorithm struct {
	name   string // as keys and policies have it
	id     int64
	family family
	size   int         // of its secret key
	hash   crypto.Hash // of a signature, a KDF or OAEP; zero if the input is signed whole
	mac    *mac.Algorithm
	wrap   *algorithm // what ECDH derives a key for, unless that is the content
}

var (
	hs384   = &algorithm{name: "HS384", id: 6, family: hmacFamily, size: 48, mac: mac.SHA384}
	a256GCM = &algorithm{name: "A256GCM", id: 3, family: gcmFamily, size: 32}
	a128KW  = &algorithm{name: "A128KW", id: -3, family: wrapFamily, size: 16}
	a192KW  = &algorithm{name: "A192KW", id: -4, family: wrapFamily, size: 24}
	a256KW  = &algorithm{name: "A256KW", id: -5, family: wrapFamily, size: 32}
	direct  = &algorithm{name: "direct", id: -6, family: directFamily}
)

// algorithms is in the order of choice for a key that leaves it open, with the
// draft's interoperability profile first.
var algorithms = []*algorithm{
	hs384,
	{name: "HS512", id: 7, family: hmacFamily, size: 64, mac: mac.SHA512},
	{name: "HS256", id: 5, family: hmacFamily, size: 32, mac: mac.SHA256},
	a256GCM,
	{name: "A192GCM", id: 2, family: gcmFamily, size: 24},
	{name: "A128GCM", id: 1, family: gcmFamily, size: 16},

	{name: "ESP384", id: -51, family: ecdsaFamily, hash: crypto.SHA384},
	{name: "ESP512", id: -52, family: ecdsaFamily, hash: crypto.SHA512},
	{name: "ESP256", id: -9, family: ecdsaFamily, hash: crypto.SHA256},
	{name: "ES384", id: -35, family: ecdsaFamily, hash: crypto.SHA384},
	{name: "ES512", id: -36, family: ecdsaFamily, hash: crypto.SHA512},
	{name: "ES256", id: -7, family: ecdsaFamily, hash: crypto.SHA256},
	{name: "PS384", id: -38, family: pssFamily, hash: crypto.SHA384},
	{name: "PS512", id: -39, family: pssFamily, hash: crypto.SHA512},
	{name: "PS256", id: -37, family: pssFamily, hash: crypto.SHA256},
	{name: "RS384", id: -258, family: pkcs1Family, hash: crypto.SHA384},
	{name: "RS512", id: -259, family: pkcs1Family, hash: crypto.SHA512},
	{name: "RS256", id: -257, family: pkcs1Family, hash: crypto.SHA256},
	{name: "Ed25519", id: -19, family: eddsaFamily},
	{name: "EdDSA", id: -8, family: eddsaFamily},
	{name: "ML-DSA-87", id: -50, family: mldsaFamily},
	{name: "ML-DSA-65", id: -49, family: mldsaFamily},
	{name: "ML-DSA-44", id: -48, family: mldsaFamily},

	direct, a256KW, a192KW, a128KW,
	{name: "direct+HKDF-SHA-512", id: -11, family: hkdfFamily, hash: crypto.SHA512},
	{name: "direct+HKDF-SHA-256", id: -10, family: hkdfFamily, hash: crypto.SHA256},
	{name: "RSA-OAEP-512", id: -42, family: oaepFamily, hash: crypto.SHA512},
	{name: "RSA-OAEP-256", id: -41, family: oaepFamily, hash: crypto.SHA256},
	{name: "RSA-OAEP", id: -40, family: oaepFamily, hash: crypto.SHA1},
	{name: "ECDH-ES+HKDF-512", id: -26, family: ephemeralFamily, hash: crypto.SHA512},
	{name: "ECDH-ES+HKDF-256", id: -25, family: ephemeralFamily, hash: crypto.SHA256},
	{name: "ECDH-ES+A256KW", id: -31, family: ephemeralFamily, hash: crypto.SHA256, wrap: a256KW},
	{name: "ECDH-ES+A192KW", id: -30, family: ephemeralFamily, hash: crypto.SHA256, wrap: a192KW},
	{name: "ECDH-ES+A128KW", id: -29, family: ephemeralFamily, hash: crypto.SHA256, wrap: a128KW},
	{name: "ECDH-SS+HKDF-512", id: -28, family: staticFamily, hash: crypto.SHA512},
	{name: "ECDH-SS+HKDF-256", id: -27, family: staticFamily, hash: crypto.SHA256},
	{name: "ECDH-SS+A256KW", id: -34, family: staticFamily, hash: crypto.SHA256, wrap: a256KW},
	{name: "ECDH-SS+A192KW", id: -33, family: staticFamily, hash: crypto.SHA256, wrap: a192KW},
	{name: "ECDH-SS+A128KW", id: -32, family: staticFamily, hash: crypto.SHA256, wrap: a128KW},
}

// The names of the algorithms, as [keys.Key.Permits] has them.
var (
	// IntegrityAlgorithms are the MACs and signatures.
	IntegrityAlgorithms = names(func(a *algorithm) bool { return a.family == hmacFamily || a.signs() })
	// Ciphers encrypt a target.
	Ciphers = names(func(a *algorithm) bool { return a.family == gcmFamily })
	// Carriers are for keys that wrap or derive the key of a cipher.
	Carriers = names(func(a *algorithm) bool { return a.carries() && a != direct })
	// SecretCarriers are the Carriers under a shared secret. Only they serve a MAC.
	SecretCarriers = names(func(a *algorithm) bool { return a.carries() && a != direct && !a.carriesToKeyPair() })
)

func names(keep func(*algorithm) bool) (list []string) {
	for _, a := range algorithms {
		if keep(a) {
			list = append(list, a.name)
		}
	}
	return slices.Clip(list)
}

func (a *algorithm) signs() bool            { return a.family >= ecdsaFamily && a.family <= mldsaFamily }
func (a *algorithm) carries() bool          { return a.family >= directFamily }
func (a *algorithm) carriesToKeyPair() bool { return a.family >= oaepFamily }

// transports reports whether a carrier takes a content key that was drawn at
// random. Any other fixes that key itself, and so can have no recipient beside it.
func (a *algorithm) transports() bool {
	return a.family == wrapFamily || a.family == oaepFamily || a.wrap != nil
}

func findAlgorithm(test func(*algorithm) bool) *algorithm {
	if i := slices.IndexFunc(algorithms, test); i >= 0 {
		return algorithms[i]
	}
	return nil
}

func algorithmNumbered(id int64) *algorithm {
	return findAlgorithm(func(a *algorithm) bool { return a.id == id })
}

func algorithmNamed(name string) *algorithm {
	return findAlgorithm(func(a *algorithm) bool { return strings.EqualFold(a.name, name) })
}
