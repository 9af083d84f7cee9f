package certs

import (
	"crypto"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/x509"
	"encoding"
	"encoding/hex"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

type denyList struct {
	fingerprints map[[sha256.Size]byte]bool
	keys         map[string]bool // by keyBits
	serials      map[serial]bool
	authorities  []*x509.Certificate
}

type serial struct{ issuer, number string }

// curves are those that x509 reads.
var curves = []elliptic.Curve{elliptic.P224(), elliptic.P256(), elliptic.P384(), elliptic.P521()}

// Fingerprint names a certificate in a form that a deny list takes.
func Fingerprint(cert *x509.Certificate) string {
	return fmt.Sprintf("sha256:%x", sha256.Sum256(cert.Raw))
}

// AddDenied denies what the content of a file lists: certificates, public keys,
// revocation lists and fingerprints. It refuses what it does not understand,
// as to pass over an entry would be to trust it.
func (s *Store) AddDenied(data []byte) error {
	d := &s.denied
	if d.keys == nil {
		d.fingerprints, d.keys, d.serials = map[[sha256.Size]byte]bool{}, map[string]bool{}, map[serial]bool{}
	}
	if isDER(data) {
		if d.addCRL(data) {
			return nil
		}
		list, err := Parse(data)
		for _, cert := range list {
			d.addCertificate(cert)
		}
		return err
	}
	blocks, lines, err := splitPEM(data)
	if err != nil {
		return err
	}
	for _, block := range blocks {
		if err := d.addBlock(block); err != nil {
			return err
		}
	}
	for _, line := range lines {
		if err := d.addFingerprint(line.text); err != nil {
			return fmt.Errorf("line %d: %w", line.number, err)
		}
	}
	return nil
}

func (d *denyList) addBlock(block pemBlock) error {
	switch block.Type {
	case "X509 CRL":
		if !d.addCRL(block.Bytes) {
			return fmt.Errorf("line %d: not a valid revocation list", block.line)
		}
	case "PUBLIC KEY":
		bits := keyBits(block.Bytes)
		if bits == "" {
			return fmt.Errorf("line %d: not a valid public key", block.line)
		}
		d.keys[bits] = true
		for _, curve := range curves { // a certificate has the whole point
			if x, y := elliptic.UnmarshalCompressed(curve, []byte(bits)); x != nil {
				d.keys["\x04"+bits[1:]+string(y.FillBytes(make([]byte, len(bits)-1)))] = true
			}
		}
	default:
		cert, err := block.certificate()
		if err != nil {
			return err
		}
		d.addCertificate(cert)
	}
	return nil
}

func (d *denyList) addCertificate(cert *x509.Certificate) {
	d.keys[keyBits(cert.RawSubjectPublicKeyInfo)] = true
	if cert.IsCA {
		d.authorities = append(d.authorities, cert)
	}
}

func (d *denyList) addFingerprint(line string) error {
	line, _, _ = strings.Cut(strings.ToLower(line), "#")
	if line = strings.TrimSpace(line); line == "" {
		return nil
	}
	for _, label := range []string{"sha256 fingerprint=", "sha2-256 fingerprint=", "sha256:"} {
		line = strings.TrimPrefix(line, label)
	}
	sum, err := hex.DecodeString(strings.NewReplacer(":", "", " ", "").Replace(line))
	if err != nil || len(sum) != sha256.Size {
		return errors.New("not a SHA-256 fingerprint, as from 'openssl x509 -noout -fingerprint -sha256'; start a comment with #")
	}
	d.fingerprints[[sha256.Size]byte(sum)] = true
	return nil
}

// addCRL reads a revocation list (RFC 5280, section 5.1), also of version 1,
// which OpenSSL writes and x509 refuses. Its signature and dates do not matter:
// the operator chose it, and it can only take trust away.
func (d *denyList) addCRL(der cryptobyte.String) bool {
	var serials []serial
	for !der.Empty() {
		var list, body, issuer, entries cryptobyte.String
		skipTime := func() bool {
			return body.PeekASN1Tag(tag.UTCTime) && body.SkipASN1(tag.UTCTime) ||
				body.PeekASN1Tag(tag.GeneralizedTime) && body.SkipASN1(tag.GeneralizedTime)
		}
		if !der.ReadASN1(&list, tag.SEQUENCE) || !list.ReadASN1(&body, tag.SEQUENCE) || !body.SkipOptionalASN1(tag.INTEGER) ||
			!body.SkipASN1(tag.SEQUENCE) || !body.ReadASN1Element(&issuer, tag.SEQUENCE) || !skipTime() {
			return false
		}
		skipTime() // of the next update
		if !body.ReadOptionalASN1(&entries, nil, tag.SEQUENCE) || !body.SkipOptionalASN1(tagField0) || !body.Empty() {
			return false
		}
		for !entries.Empty() {
			var entry cryptobyte.String
			var number big.Int
			if !entries.ReadASN1(&entry, tag.SEQUENCE) || !entry.ReadASN1Integer(&number) {
				return false
			}
			serials = append(serials, serial{string(issuer), number.Text(16)})
		}
	}
	for _, s := range serials {
		d.serials[s] = true
	}
	return true
}

// DeniesKey reports whether the deny list has a key, one of the certificates
// that it came with, or the issuer of one.
func (s *Store) DeniesKey(public crypto.PublicKey, chain []*x509.Certificate) bool {
	if s == nil || s.denied.keys == nil {
		return false
	}
	if der, err := x509.MarshalPKIXPublicKey(public); err == nil && s.denied.keys[keyBits(der)] {
		return true
	}
	if raw, ok := public.(encoding.BinaryMarshaler); ok { // a kind that x509 does not know, such as ML-DSA
		if bits, err := raw.MarshalBinary(); err == nil && s.denied.keys[string(bits)] {
			return true
		}
	}
	return slices.ContainsFunc(chain, func(cert *x509.Certificate) bool {
		return s.denied.has(cert) || slices.ContainsFunc(s.denied.authorities, func(ca *x509.Certificate) bool { return issuedBy(cert, ca) })
	})
}

func (d *denyList) has(cert *x509.Certificate) bool {
	if d.keys[keyBits(cert.RawSubjectPublicKeyInfo)] || d.serials[serial{string(cert.RawIssuer), cert.SerialNumber.Text(16)}] {
		return true
	}
	return len(d.fingerprints) > 0 && slices.ContainsFunc(encodings(cert), func(der []byte) bool {
		return d.fingerprints[sha256.Sum256(der)]
	})
}

// keyBits returns the key itself out of a SubjectPublicKeyInfo, or "".
func keyBits(der cryptobyte.String) string {
	var info cryptobyte.String
	var bits []byte
	if !der.ReadASN1(&info, tag.SEQUENCE) || !info.SkipASN1(tag.SEQUENCE) || !info.ReadASN1BitStringAsBytes(&bits) {
		return ""
	}
	return string(bits)
}

// encodings returns the forms in which cert may have been issued. Its holder can
// change its fingerprint and keep it valid: by altering what surrounds the signed
// part, or by turning an ECDSA signature (r, s) into (r, n-s).
func encodings(cert *x509.Certificate) [][]byte {
	forms := [][]byte{cert.Raw}
	var body, algorithm cryptobyte.String
	if signed := cryptobyte.String(cert.RawTBSCertificate); !signed.ReadASN1(&body, tag.SEQUENCE) ||
		!body.SkipOptionalASN1(tagField0) || !body.SkipASN1(tag.INTEGER) || !body.ReadASN1Element(&algorithm, tag.SEQUENCE) {
		return forms
	}
	signedWith := func(signature []byte) []byte {
		var b cryptobyte.Builder
		b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddBytes(cert.RawTBSCertificate)
			b.AddBytes(algorithm)
			b.AddASN1BitString(signature)
		})
		return b.BytesOrPanic()
	}
	forms = append(forms, signedWith(cert.Signature))

	var pair cryptobyte.String
	var r, s big.Int
	if der := cryptobyte.String(cert.Signature); !der.ReadASN1(&pair, tag.SEQUENCE) || !pair.ReadASN1Integer(&r) || !pair.ReadASN1Integer(&s) {
		return forms
	}
	for _, curve := range curves {
		var b cryptobyte.Builder
		b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddASN1BigInt(&r)
			b.AddASN1BigInt(new(big.Int).Sub(curve.Params().N, &s))
		})
		forms = append(forms, signedWith(b.BytesOrPanic()))
	}
	return forms
}
