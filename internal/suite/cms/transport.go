package cms

import (
	"crypto"
	"crypto/rsa"
	_ "crypto/sha512" // for crypto.SHA512
	"slices"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"

	"github.com/bundleseal/bpsec/internal/fault"
)

// An oaepHash is a hash for RSA-OAEP, with the name that keys give the pair.
type oaepHash struct {
	name string
	id   oid
	hash crypto.Hash
}

// oaepHashes is in order of preference.
var oaepHashes = []oaepHash{
	{"RSA-OAEP-256", oidSHA256, crypto.SHA256},
	{"RSA-OAEP-512", oidSHA512, crypto.SHA512},
	{"RSA-OAEP", oidSHA1, crypto.SHA1},
}

// addParameters writes RSAES-OAEP-params (RFC 4055, section 4.1).
func (h oaepHash) addParameters(b *cryptobyte.Builder) {
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		if h.id == oidSHA1 {
			return // DER leaves defaults out
		}
		hash := func(b *cryptobyte.Builder) { addAlgorithm(b, h.id, null) }
		b.AddASN1(field0, hash)
		b.AddASN1(field1, func(b *cryptobyte.Builder) { addAlgorithm(b, oidMGF1, hash) })
	})
}

// transport returns the name that a key must permit, and the options that make
// it decrypt a content key of keySize bytes under a.
func transport(a algorithm, keySize int) (string, crypto.DecrypterOpts, error) {
	switch {
	case a.plain(oidRSA):
		// With SessionKeyLen, bad padding yields a random key in constant time.
		return LegacyTransport, &rsa.PKCS1v15DecryptOptions{SessionKeyLen: keySize}, nil //nolint:staticcheck // DTN2 sends nothing else
	case a.id == oidOAEP:
		return oaepTransport(a.parameters)
	}
	return "", nil, fault.Errorf(fault.ErrUnknownSuite,
		"the key information uses key transport %v; only RSA-OAEP and RSA PKCS #1 v1.5 are offered", a.id)
}

func oaepTransport(parameters cryptobyte.String) (string, crypto.DecrypterOpts, error) {
	hash, maskHash := algorithm{id: oidSHA1}, algorithm{id: oidSHA1}
	var mask, source algorithm
	var fields cryptobyte.String
	var label []byte
	optional := func(t tag.Tag, out *algorithm) bool {
		var field cryptobyte.String
		return !fields.PeekASN1Tag(t) || fields.ReadASN1(&field, t) && readAlgorithm(&field, out) && field.Empty()
	}
	ok := (parameters.Empty() || parameters.ReadASN1(&fields, tag.SEQUENCE) && parameters.Empty()) &&
		optional(field0, &hash) && optional(field1, &mask) && optional(field2, &source) && fields.Empty() &&
		(mask.id != oidMGF1 || readAlgorithm(&mask.parameters, &maskHash)) &&
		(source.id != oidLabel || source.parameters.ReadASN1Bytes(&label, tag.OCTET_STRING))
	if !ok {
		return "", nil, errEnvelopedData
	}
	h := slices.IndexFunc(oaepHashes, func(h oaepHash) bool { return hash.plain(h.id) })
	m := slices.IndexFunc(oaepHashes, func(h oaepHash) bool { return maskHash.plain(h.id) })
	if h < 0 || m < 0 || mask.id != "" && mask.id != oidMGF1 || source.id != "" && source.id != oidLabel {
		return "", nil, fault.Errorf(fault.ErrUnknownSuite,
			"the key information uses RSA-OAEP with other parameters than SHA-1, SHA-256 or SHA-512 and MGF1")
	}
	return oaepHashes[h].name, &rsa.OAEPOptions{Hash: oaepHashes[h].hash, MGFHash: oaepHashes[m].hash, Label: label}, nil
}
