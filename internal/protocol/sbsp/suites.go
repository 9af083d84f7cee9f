package sbsp

import (
	"crypto"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/keywrap"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// A method is the mathematics of a suite.
type method uint8

const (
	hmacMethod method = iota
	rsaSignature
	sharedGCM // under a shared key, or one that a shared key wraps
	rsaGCM    // under a key that the recipient's public key carries
	ecdsaSignature
	tagless // see tagless.go
)

// A cipherSuite is a row of the table in docs/conformance/sbsp.md.
type cipherSuite struct {
	typ        bundle.BlockType
	id         uint64
	name       string
	method     method
	algorithms []string // of the long-term key
	mac        *mac.Algorithm
	hash       crypto.Hash // under ECDSA
	keySize    int         // of the AES key
	pair       bool        // a BAB that takes a first and a last block
	bare       bool        // it binds no header and takes no range
}

func hmacSuite(t bundle.BlockType, id uint64, name string, alg *mac.Algorithm, pair bool) cipherSuite {
	return cipherSuite{typ: t, id: id, name: name, method: hmacMethod, algorithms: []string{alg.Name}, mac: alg, pair: pair}
}

// Of suites that fit a key equally, the first is written. ION's 0xD4 and 0xD5
// are only a peer's: they drop the payload's tag, so they are not AES-GCM.
var ownSuites = []cipherSuite{
	hmacSuite(typeBAB, 1, "hmac-sha1", mac.SHA1, true),
	hmacSuite(typeBAB, 5, "hmac-sha256", mac.SHA256, false),
	hmacSuite(typeBAB, 0xD1, "hmac-sha384", mac.SHA384, false),
	hmacSuite(typeBIB, 5, "hmac-sha256", mac.SHA256, false),
	hmacSuite(typeBIB, 0xD1, "hmac-sha384", mac.SHA384, false),
	hmacSuite(typeBIB, 6, "hmac-sha384", mac.SHA384, false),
	{typ: typeBIB, id: 2, name: "rsa-sha256", method: rsaSignature, algorithms: cms.SignAlgorithms},
	{typ: typeBCB, id: 0xE5, name: "aes256-gcm", method: sharedGCM, algorithms: []string{"A256GCM"}, keySize: 32},
	{typ: typeBCB, id: 0xE4, name: "aes128-gcm", method: sharedGCM, algorithms: []string{"A128GCM"}, keySize: 16},
	{typ: typeBCB, id: 3, name: "rsa-aes128", method: rsaGCM, algorithms: cms.TransportAlgorithms, keySize: 16},
}

// suiteNames includes the suites that only a peer has.
func (d *draft) suiteNames() (names []string) {
	all := ownSuites
	for _, each := range d.peers {
		all = slices.Concat(all, each.suites)
	}
	for i := range all {
		if !slices.Contains(names, all[i].name) {
			names = append(names, all[i].name)
		}
	}
	return names
}

func (d *draft) suiteNumbered(t bundle.BlockType, id uint64) *cipherSuite {
	suites := d.suites()
	for i := range suites {
		if s := &suites[i]; s.typ == t && s.id == id {
			return s
		}
	}
	return nil
}

func (s *cipherSuite) permits(key *keys.Key, op keys.Op) bool {
	return slices.ContainsFunc(s.algorithms, func(alg string) bool { return key.Permits(alg, op) })
}

// fit ranks a key for adding an operation.
func (s *cipherSuite) fit(key *keys.Key) suite.Fit {
	switch s.method {
	case hmacMethod:
		switch {
		case !s.permits(key, keys.Sign):
		case len(key.Secret) < s.mac.Size:
			return suite.Possible
		case key.Algorithm == "" || s.typ == typeBAB && !s.pair: // other stacks know only suite 1
			return suite.Suitable
		default:
			return suite.Preferred
		}
	case rsaSignature, ecdsaSignature:
		if s.permits(key, keys.Sign) {
			return suite.Preferred
		}
	case sharedGCM:
		if s.permits(key, keys.Encrypt) {
			return suite.Preferred
		}
		if keywrap.Permits(key) {
			return suite.Suitable
		}
	case tagless:
		if s.permits(key, keys.Encrypt) {
			return suite.Preferred
		}
	case rsaGCM:
		if slices.ContainsFunc(cms.SealAlgorithms, func(alg string) bool { return key.Permits(alg, keys.Wrap) }) {
			return suite.Suitable
		}
	}
	return suite.Unfit
}

// items returns the parameters that the suite knows, and its one result.
func (s *cipherSuite) items() (params []item.Type, result item.Type) {
	switch {
	case s.method == tagless:
		return cipherItems[1:], item.KeyInfo
	case s.typ == typeBAB || s.bare:
		return nil, item.Signature
	case s.typ == typeBIB:
		return cipherItems[:1], item.Signature
	case s.method == sharedGCM:
		return cipherItems[:3], item.Tag
	}
	return cipherItems, item.Tag
}

var cipherItems = []item.Type{item.Range, item.IV, item.KeyInfo, item.Salt}

// scope says what the suite's input binds besides the target's data.
func (s *cipherSuite) scope(t target) suite.Scope {
	switch {
	case s.typ == typeBAB || s.method == sharedGCM:
		return suite.FullScope
	case s.method == rsaGCM || s.bare:
		return 0
	case t.typ == typePrimary:
		return suite.PrimaryBlock | suite.TargetHeader
	}
	return suite.TargetHeader
}
