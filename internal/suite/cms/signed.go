package cms

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

var errSignedData = fault.Errorf(fault.ErrFailed, "the signature is not a well-formed CMS SignedData")

// Sign returns SignedData, without attributes or certificates, whose content is
// digest, the SHA-256 of a canonical form (RFC 6257, section 4.2).
func Sign(rand io.Reader, key *keys.Key, digest []byte) ([]byte, error) {
	return sign(rand, key, digest, signedContent{attached: digest})
}

// SignDetached returns SignedData as DTN2 makes it. The canonical form is its
// detached content, and its attributes are only the time and that form's digest.
func SignDetached(rand io.Reader, key *keys.Key, digest []byte, now time.Time) ([]byte, error) {
	var b cryptobyte.Builder
	attribute := func(id oid, value cryptobyte.BuilderContinuation) {
		b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
			addOID(b, id)
			b.AddASN1(tag.SET, value)
		})
	}
	// DER sorts a SET by encoding, which here puts the shorter first.
	attribute(oidSigningTime, func(b *cryptobyte.Builder) {
		if now = now.UTC(); now.Year() >= 1950 && now.Year() < 2050 { // RFC 5652, section 11.3
			b.AddASN1UTCTime(now)
		} else {
			b.AddASN1GeneralizedTime(now)
		}
	})
	attribute(oidMessageDigest, func(b *cryptobyte.Builder) { b.AddASN1OctetString(digest) })
	attributes, err := b.Bytes()
	if err != nil {
		return nil, fmt.Errorf("encoding the signing time: %w", err)
	}
	return sign(rand, key, digest, signedContent{attributes: attributes})
}

// A signedContent is what a signature is over: one of its fields is set.
type signedContent struct{ attached, attributes []byte }

func (c signedContent) hash() [sha256.Size]byte {
	if c.attributes == nil {
		return sha256.Sum256(c.attached)
	}
	var b cryptobyte.Builder
	b.AddASN1(tag.SET, c.addAttributes) // RFC 5652, section 5.4
	return sha256.Sum256(b.BytesOrPanic())
}

func (c signedContent) addAttributes(b *cryptobyte.Builder) { b.AddBytes(c.attributes) }

func sign(rand io.Reader, key *keys.Key, digest []byte, content signedContent) ([]byte, error) {
	public, err := StrongKey(key)
	if err != nil {
		return nil, err
	}
	private, ok := key.Private.(crypto.Signer)
	if !ok || !key.Permits(signAlgorithm, keys.Sign) {
		return nil, fault.Errorf(fault.ErrConfig, "%v may not sign; use a private key that allows %s", key, signAlgorithm)
	}
	if len(digest) != sha256.Size {
		return nil, fault.Errorf(fault.ErrConfig, "the digest to sign has %d bytes, not %d", len(digest), sha256.Size)
	}
	hashed := content.hash()
	signature, err := private.Sign(orSystem(rand), hashed[:], crypto.SHA256)
	if err != nil {
		return nil, fmt.Errorf("signing with %v: %w", key, err)
	}
	if len(signature) != public.Size() {
		return nil, fault.Errorf(fault.ErrConfig, "%v made a signature of %d bytes, but its public half calls for %d",
			key, len(signature), public.Size())
	}
	return buildSignedData(identify(key, public), content, signature)
}

// SignedSize returns the length of whatever [Sign] makes with key. A canonical
// form needs it beforehand, because it covers the length of the result.
func SignedSize(key *keys.Key) (int, error) {
	public, err := StrongKey(key)
	if err != nil {
		return 0, err
	}
	der, err := buildSignedData(identify(key, public), signedContent{attached: make([]byte, sha256.Size)}, make([]byte, public.Size()))
	return len(der), err
}

func buildSignedData(id identifier, content signedContent, signature []byte) ([]byte, error) {
	return buildContentInfo(oidSignedData, id.version(1), func(b *cryptobyte.Builder) {
		b.AddASN1(tag.SET, func(b *cryptobyte.Builder) { addAlgorithm(b, oidSHA256, nil) })
		b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
			addOID(b, oidData)
			if content.attached != nil {
				b.AddASN1(field0, func(b *cryptobyte.Builder) { b.AddASN1OctetString(content.attached) })
			}
		})
		b.AddASN1(tag.SET, func(b *cryptobyte.Builder) {
			b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
				b.AddASN1Int64(id.version(1))
				id.add(b)
				addAlgorithm(b, oidSHA256, nil)
				if content.attributes == nil {
					addAlgorithm(b, oidSHA256WithRSA, null) // RFC 4055, section 5
				} else {
					b.AddASN1(field0, content.addAttributes)
					addAlgorithm(b, oidRSA, null)
				}
				b.AddASN1OctetString(signature)
			})
		})
	})
}

// Verify returns the first candidate that signed digest, the SHA-256 of a
// canonical form. One good signer is enough. The name that a signer gives is not
// signed and is not relied on, so a key outlives its certificate's renewal.
func Verify(signedData, digest []byte, candidates []*keys.Key) (*keys.Key, error) {
	m, ok := parseSignedData(signedData)
	if !ok {
		return nil, errSignedData
	}
	if len(m.signers) > maxParties {
		return nil, fault.Errorf(fault.ErrFailed, "the signature has more than %d signers", maxParties)
	}
	if m.attached && !bytes.Equal(m.content, digest) {
		return nil, fault.Errorf(fault.ErrFailed, "the signed digest differs from that of the data received")
	}
	// The content is the digest or, if detached, may be the canonical form itself.
	twice := sha256.Sum256(digest)
	contentHashes := [][]byte{twice[:], digest}
	if m.attached {
		contentHashes = contentHashes[:1]
	}
	var failed, unknown error
	for _, s := range m.signers {
		if err := s.offered(); err != nil {
			unknown = err
			continue
		}
		var key *keys.Key
		if key, failed = s.verify(contentHashes, candidates); failed == nil {
			return key, nil
		}
	}
	if failed != nil {
		return nil, failed
	}
	return nil, unknown
}

// Certificates returns those that a SignedData carries and that can be read.
// Nothing vouches for them. It stops at one above the most that may be used.
func Certificates(signedData []byte) (list []*x509.Certificate) {
	m, ok := parseSignedData(signedData)
	var der cryptobyte.String
	for ok && len(list) <= maxParties && m.certificates.ReadAnyASN1Element(&der, new(tag.Tag)) {
		if cert, err := x509.ParseCertificate(bytes.Clone(der)); err == nil {
			list = append(list, cert)
		}
	}
	return list
}

type signedMessage struct {
	certificates cryptobyte.String
	attached     bool
	content      []byte
	signers      []signer // at least one, and at most one above maxParties
}

type signer struct {
	hash, scheme algorithm
	attributes   cryptobyte.String // with their tag; nil if absent
	signature    []byte
}

func parseSignedData(ber []byte) (m signedMessage, ok bool) {
	fields, ok := readContentInfo(ber, oidSignedData)
	var inner, content, list cryptobyte.String
	var contentType oid
	ok = ok && fields.SkipASN1(tag.SET) &&
		fields.ReadASN1(&inner, tag.SEQUENCE) && readOID(&inner, &contentType) && contentType == oidData &&
		inner.ReadOptionalASN1(&content, &m.attached, field0) && inner.Empty() &&
		(!m.attached || content.ReadASN1Bytes(&m.content, tag.OCTET_STRING) && content.Empty()) &&
		fields.ReadOptionalASN1(&m.certificates, nil, field0) && fields.SkipOptionalASN1(field1) && // revocation lists
		fields.ReadASN1(&list, tag.SET) && fields.Empty()
	for ok && !list.Empty() && len(m.signers) <= maxParties {
		var s signer
		var info cryptobyte.String
		ok = list.ReadASN1(&info, tag.SEQUENCE) && readVersion(&info) && readIdentifier(&info, new(identifier)) &&
			readAlgorithm(&info, &s.hash) &&
			(!info.PeekASN1Tag(field0) || info.ReadASN1Element(&s.attributes, field0)) &&
			readAlgorithm(&info, &s.scheme) && info.ReadASN1Bytes(&s.signature, tag.OCTET_STRING) &&
			info.SkipOptionalASN1(field1) && info.Empty()
		m.signers = append(m.signers, s)
	}
	return m, ok && len(m.signers) > 0
}

func (s signer) offered() error {
	if s.hash.plain(oidSHA256) && (s.scheme.plain(oidRSA) || s.scheme.plain(oidSHA256WithRSA)) {
		return nil
	}
	return fault.Errorf(fault.ErrUnknownSuite,
		"the signature uses algorithm %v with digest %v; only RSA PKCS #1 v1.5 with SHA-256 is offered", s.scheme.id, s.hash.id)
}

// verify looks for a candidate that signed content with one of the hashes.
func (s signer) verify(hashes [][]byte, candidates []*keys.Key) (*keys.Key, error) {
	if s.attributes != nil {
		claimed, ok := messageDigest(s.attributes)
		if !ok {
			return nil, fault.Errorf(fault.ErrFailed, "the signature has malformed signed attributes")
		}
		if !slices.ContainsFunc(hashes, func(hash []byte) bool { return bytes.Equal(hash, claimed) }) {
			return nil, fault.Errorf(fault.ErrFailed, "the signed digest differs from that of the data received")
		}
		// RFC 5652, section 5.4: they are signed as a SET, not under their own tag.
		sum := sha256.Sum256(append([]byte{byte(tag.SET)}, s.attributes[1:]...))
		hashes = [][]byte{sum[:]}
	}
	for _, key := range candidates {
		public := PublicKey(key)
		if public == nil || !key.Permits(signAlgorithm, keys.Verify) {
			continue
		}
		for _, hash := range hashes {
			if rsa.VerifyPKCS1v15(public, crypto.SHA256, hash, s.signature) == nil {
				return key, nil
			}
		}
	}
	return nil, fault.Errorf(fault.ErrFailed, "the signature does not match: the data changed, or another key signed it")
}

// messageDigest returns the one value of that attribute. The content type, which
// RFC 5652 demands and DTN2 leaves out, must be right if it is there.
func messageDigest(attributes cryptobyte.String) (digest []byte, ok bool) {
	var list cryptobyte.String
	var hasDigest, hasType bool
	for ok = attributes.ReadASN1(&list, field0); ok && !list.Empty(); {
		var attribute, values cryptobyte.String
		var id, contentType oid
		ok = list.ReadASN1(&attribute, tag.SEQUENCE) && readOID(&attribute, &id) &&
			attribute.ReadASN1(&values, tag.SET) && attribute.Empty()
		switch id {
		case oidMessageDigest:
			ok = ok && !hasDigest && values.ReadASN1Bytes(&digest, tag.OCTET_STRING) && values.Empty()
			hasDigest = true
		case oidContentType:
			ok = ok && !hasType && readOID(&values, &contentType) && contentType == oidData && values.Empty()
			hasType = true
		}
	}
	return digest, ok && hasDigest
}
