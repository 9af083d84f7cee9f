// Package cms writes and reads the two CMS messages (RFC 5652) that RFC 6257
// puts in security blocks: SignedData around a digest, and EnvelopedData around
// a key. It writes DER and reads BER.
//
// Trust comes from the keys that the caller offers, never from a certificate
// inside a message. Where a function takes rand, nil means crypto/rand.
package cms

import (
	"crypto/rand"
	"encoding/asn1"
	"io"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// The names under which [keys.Key.Permits] allows a key to serve here. [Open]
// takes any of the transports, and [Seal] only those in SealAlgorithms.
var (
	SignAlgorithms      = []string{signAlgorithm}
	SealAlgorithms      = []string{"RSA-OAEP-256", "RSA-OAEP-512", "RSA-OAEP"}
	TransportAlgorithms = slices.Concat(SealAlgorithms, []string{LegacyTransport})
)

// LegacyTransport is the name of RSA PKCS #1 v1.5 as a key transport.
const LegacyTransport = "RSA1_5"

const (
	signAlgorithm = "RS256"

	// maxParties bounds the RSA operations that one message can ask of a key.
	maxParties = 16
)

// An oid is the content of an OBJECT IDENTIFIER, as encoded.
type oid string

const (
	pkcs = "\x2a\x86\x48\x86\xf7\x0d\x01" // 1.2.840.113549.1
	nist = "\x60\x86\x48\x01\x65\x03\x04" // 2.16.840.1.101.3.4

	oidRSA           oid = pkcs + "\x01\x01"
	oidOAEP          oid = pkcs + "\x01\x07"
	oidMGF1          oid = pkcs + "\x01\x08"
	oidLabel         oid = pkcs + "\x01\x09"
	oidSHA256WithRSA oid = pkcs + "\x01\x0b"
	oidData          oid = pkcs + "\x07\x01"
	oidSignedData    oid = pkcs + "\x07\x02"
	oidEnvelopedData oid = pkcs + "\x07\x03"
	oidContentType   oid = pkcs + "\x09\x03"
	oidMessageDigest oid = pkcs + "\x09\x04"
	oidSigningTime   oid = pkcs + "\x09\x05"
	oidAES128CBC     oid = nist + "\x01\x02"
	oidAES192CBC     oid = nist + "\x01\x16"
	oidAES256CBC     oid = nist + "\x01\x2a"
	oidSHA256        oid = nist + "\x02\x01"
	oidSHA512        oid = nist + "\x02\x03"
	oidSHA1          oid = "\x2b\x0e\x03\x02\x1a"             // 1.3.14.3.2.26
	oidTripleDESCBC  oid = "\x2a\x86\x48\x86\xf7\x0d\x03\x07" // 1.2.840.113549.3.7
)

// String gives the dotted form, for messages.
func (o oid) String() string {
	var b cryptobyte.Builder
	addOID(&b, o)
	der, _ := b.Bytes()
	var id asn1.ObjectIdentifier
	if s := cryptobyte.String(der); len(o) > 64 || !s.ReadASN1ObjectIdentifier(&id) {
		return "(unreadable)"
	}
	return id.String()
}

// Context-specific tags: [0] around a string, and [0] to [2] around elements.
const (
	primitive0 tag.Tag = 0x80
	field0     tag.Tag = 0xa0
	field1     tag.Tag = 0xa1
	field2     tag.Tag = 0xa2
)

// An algorithm is an AlgorithmIdentifier.
type algorithm struct {
	id         oid
	parameters cryptobyte.String
}

// plain reports whether a is id, with its parameters absent or NULL.
func (a algorithm) plain(id oid) bool {
	return a.id == id && (a.parameters.Empty() || string(a.parameters) == "\x05\x00")
}

func readOID(s *cryptobyte.String, out *oid) bool {
	var content cryptobyte.String
	ok := s.ReadASN1(&content, tag.OBJECT_IDENTIFIER)
	*out = oid(content)
	return ok
}

func readAlgorithm(s *cryptobyte.String, out *algorithm) bool {
	return s.ReadASN1(&out.parameters, tag.SEQUENCE) && readOID(&out.parameters, &out.id)
}

func readVersion(s *cryptobyte.String) bool {
	var version uint8
	return s.ReadASN1Integer(&version) && version <= 5
}

// readImplicitOctets reads an OCTET STRING tagged [0]. The tag hides its type
// from toDER, so it may still be in pieces.
func readImplicitOctets(s *cryptobyte.String, out *[]byte) bool {
	if s.PeekASN1Tag(primitive0) {
		return s.ReadASN1Bytes(out, primitive0)
	}
	var pieces, piece cryptobyte.String
	if !s.ReadASN1(&pieces, field0) {
		return false
	}
	for *out = nil; !pieces.Empty(); *out = append(*out, piece...) {
		if !pieces.ReadASN1(&piece, tag.OCTET_STRING) {
			return false
		}
	}
	return true
}

// readContentInfo returns the fields of a message of the given type that follow
// its version.
func readContentInfo(ber []byte, want oid) (fields cryptobyte.String, ok bool) {
	der, ok := toDER(ber)
	var info, content cryptobyte.String
	var id oid
	ok = ok && der.ReadASN1(&info, tag.SEQUENCE) && readOID(&info, &id) && id == want &&
		info.ReadASN1(&content, field0) && info.Empty() &&
		content.ReadASN1(&fields, tag.SEQUENCE) && content.Empty() && readVersion(&fields)
	return fields, ok
}

func addOID(b *cryptobyte.Builder, id oid) {
	b.AddASN1(tag.OBJECT_IDENTIFIER, func(b *cryptobyte.Builder) { b.AddBytes([]byte(id)) })
}

// addAlgorithm leaves the parameters out if they are nil.
func addAlgorithm(b *cryptobyte.Builder, id oid, parameters cryptobyte.BuilderContinuation) {
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		addOID(b, id)
		if parameters != nil {
			parameters(b)
		}
	})
}

func null(b *cryptobyte.Builder) { b.AddASN1NULL() }

func buildContentInfo(id oid, version int64, fields cryptobyte.BuilderContinuation) ([]byte, error) {
	b := cryptobyte.NewBuilder(make([]byte, 0, 768))
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		addOID(b, id)
		b.AddASN1(field0, func(b *cryptobyte.Builder) {
			b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
				b.AddASN1Int64(version)
				fields(b)
			})
		})
	})
	return b.Bytes()
}

func orSystem(random io.Reader) io.Reader {
	if random == nil {
		return rand.Reader
	}
	return random
}
