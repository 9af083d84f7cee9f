package cms

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/x509"
	"fmt"
	"math/big"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

const minRSABits = 2048

// Shortfall says why key is too weak to sign or seal with, or returns "".
func Shortfall(key *keys.Key) string {
	if public := PublicKey(key); public != nil && public.N.BitLen() < minRSABits {
		return fmt.Sprintf("%v has %d bits, but RSA needs at least %d", key, public.N.BitLen(), minRSABits)
	}
	return ""
}

// CheckIdentity fails if the key's certificate names endpoints and none of them
// is on node. Without such names, the key's own binding is all there is.
func CheckIdentity(key *keys.Key, node eid.EID) error {
	cert := certificate(key)
	if cert == nil {
		return nil
	}
	names, err := certs.EIDs(cert)
	if err != nil {
		return fault.Errorf(fault.ErrFailed, "%v: %w", key, err)
	}
	if len(names) == 0 {
		return nil
	}
	for _, name := range names {
		if named, err := eid.Parse(name); err == nil && named.SameNode(node) {
			return nil
		}
	}
	return fault.Errorf(fault.ErrFailed, "the certificate of %v is for %+.200q, not for %v; use that node's certificate",
		key, strings.Join(names, ", "), node)
}

// PublicKey returns nil unless key is an RSA key.
func PublicKey(key *keys.Key) *rsa.PublicKey {
	if key == nil {
		return nil
	}
	public := key.Public
	if private, ok := key.Private.(interface{ Public() crypto.PublicKey }); ok && public == nil {
		public = private.Public()
	}
	if public, ok := public.(*rsa.PublicKey); ok && public != nil && public.N != nil {
		return public
	}
	return nil
}

// StrongKey is PublicKey for a key that is about to protect something.
func StrongKey(key *keys.Key) (*rsa.PublicKey, error) {
	public := PublicKey(key)
	if public == nil {
		return nil, fault.Errorf(fault.ErrConfig, "%v is not an RSA key, which this ciphersuite needs", key)
	}
	if why := Shortfall(key); why != "" {
		return nil, fault.Errorf(fault.ErrConfig, "%s; make a longer key", why)
	}
	return public, nil
}

func certificate(key *keys.Key) *x509.Certificate {
	if key == nil || len(key.Certificates) == 0 {
		return nil
	}
	return key.Certificates[0]
}

// An identifier names a signer or a recipient: by issuer and serial number, or,
// if serial is nil, by subject key identifier.
type identifier struct {
	issuer []byte
	serial *big.Int
	keyID  []byte
}

// identify prefers the form that RFC 6257, sections 4.2 and 4.3, make mandatory.
func identify(key *keys.Key, public *rsa.PublicKey) identifier {
	if cert := certificate(key); cert != nil {
		return identifier{issuer: cert.RawIssuer, serial: cert.SerialNumber}
	}
	return identifier{keyID: subjectKeyID(public)}
}

// subjectKeyID is the first method of RFC 5280, section 4.2.1.2.
func subjectKeyID(public *rsa.PublicKey) []byte {
	sum := sha1.Sum(x509.MarshalPKCS1PublicKey(public))
	return sum[:]
}

func (id identifier) names(key *keys.Key, public *rsa.PublicKey) bool {
	cert := certificate(key)
	if id.serial != nil {
		return cert != nil && bytes.Equal(id.issuer, cert.RawIssuer) && id.serial.Cmp(cert.SerialNumber) == 0
	}
	return cert != nil && bytes.Equal(id.keyID, cert.SubjectKeyId) || bytes.Equal(id.keyID, subjectKeyID(public))
}

// version returns base, or the version two above that a subject key identifier
// calls for (RFC 5652, sections 5.1, 5.3, 6.1 and 6.2.1).
func (id identifier) version(base int64) int64 {
	if id.serial == nil {
		return base + 2
	}
	return base
}

func (id identifier) add(b *cryptobyte.Builder) {
	if id.serial == nil {
		b.AddASN1(primitive0, func(b *cryptobyte.Builder) { b.AddBytes(id.keyID) })
		return
	}
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddBytes(id.issuer)
		b.AddASN1BigInt(id.serial)
	})
}

func readIdentifier(s *cryptobyte.String, id *identifier) bool {
	if !s.PeekASN1Tag(tag.SEQUENCE) {
		return readImplicitOctets(s, &id.keyID) && len(id.keyID) > 0
	}
	var pair cryptobyte.String
	id.serial = new(big.Int)
	return s.ReadASN1(&pair, tag.SEQUENCE) && pair.ReadASN1Element((*cryptobyte.String)(&id.issuer), tag.SEQUENCE) &&
		pair.ReadASN1Integer(id.serial) && pair.Empty()
}
