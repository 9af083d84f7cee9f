package keys

import (
	"bytes"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cloudflare/circl/sign"

	"github.com/bundleseal/bpsec/internal/certs"
)

func (l *loader) readPEM(text []byte) error {
	// Text pasted from YAML or mail is often indented, which encoding/pem skips.
	var rest []byte
	for line := range bytes.Lines(text) {
		rest = append(rest, bytes.TrimLeft(line, " \t\uFEFF")...)
	}
	var certs []*x509.Certificate
	blocks, before := bytes.Count(rest, []byte("-----BEGIN")), len(l.keys)
	for i := range blocks {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return errors.New("a PEM block is cut short or damaged; check its BEGIN and END lines")
		}
		label := fmt.Sprintf("PEM block %d (%.32q)", i+1, block.Type)
		var err error
		switch {
		case strings.Contains(block.Type+block.Headers["Proc-Type"], "ENCRYPTED"):
			err = fmt.Errorf("%s is protected by a passphrase; decrypt it with openssl pkey", label)
		case block.Type == "CERTIFICATE":
			cert, err := x509.ParseCertificate(block.Bytes)
			if err != nil {
				return fmt.Errorf("%s is not a valid certificate: %+q", label, err.Error())
			}
			certs = append(certs, cert)
		case strings.HasSuffix(block.Type, " KEY"):
			err = l.addDERKey(label, block.Bytes)
		}
		if err != nil {
			return err
		}
	}
	if err := l.addCertificates(certs); err != nil {
		return err
	}
	if len(l.keys) == before {
		return errors.New("the PEM has no certificate or key of a supported type " +
			"(RSA, P-256, P-384, P-521, Ed25519, X25519, ML-DSA)")
	}
	return nil
}

// looksLikeDER recognises a SEQUENCE that starts with a SEQUENCE or INTEGER.
func looksLikeDER(data []byte) bool {
	// The digit 0 is a SEQUENCE's tag too, but every key and certificate has bytes that text has not.
	if len(data) < 8 || data[0] != 0x30 || isASCIIText(data) {
		return false
	}
	inner := 2
	if data[1] == 0x81 || data[1] == 0x82 {
		inner += int(data[1] & 3)
	}
	if data[inner] != 0x30 && data[inner] != 0x02 {
		return false
	}
	// Beyond that, an OID or a version number: random bytes seldom go so far.
	return len(data) > usualSecretSize || data[inner] == 0x30 && data[inner+2] == 0x06 ||
		data[inner] == 0x02 && data[inner+1] == 1 && data[inner+2] <= 1
}

func (l *loader) readDER(der []byte) error {
	before := len(l.keys)
	var err error
	if certs, certErr := x509.ParseCertificates(der); certErr == nil {
		err = l.addCertificates(certs)
	} else {
		err = l.addDERKey("the DER", der)
	}
	if err == nil && len(l.keys) == before {
		return errors.New("the DER is not an unencrypted key or a certificate of a supported type; convert it with openssl")
	}
	return err
}

func (l *loader) addDERKey(label string, der []byte) error {
	k := &Key{}
	if private, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		k.Private = private
	} else if private, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		k.Private = private
	} else if private, err := x509.ParseECPrivateKey(der); err == nil {
		k.Private = private
	} else if public, err := x509.ParsePKIXPublicKey(der); err == nil {
		k.Public = public
	} else if public, err := x509.ParsePKCS1PublicKey(der); err == nil {
		k.Public = public
	} else if err := errors.Join(k.readMLDSA(der), checkDERPoint(der)); err != nil {
		return fmt.Errorf("%s: %w", label, err)
	} else if !isWholeDER(der, new(asn1.RawValue)) {
		return fmt.Errorf("%s is cut short, damaged, or not PKCS #8, PKCS #1, SEC 1 or X.509", label)
	}
	k.Public = k.public()
	return l.addPair(label, k)
}

func (l *loader) addPair(label string, k *Key) error {
	switch public := k.Public.(type) {
	case ed25519.PublicKey:
		k.ID = l.nextName()
		return l.add(label, k, material{X: octets(public)}.checkEdwards())
	case *rsa.PublicKey, *ecdsa.PublicKey, *ecdh.PublicKey, sign.PublicKey:
		k.ID = l.nextName()
		return l.add(label, k, nil)
	}
	return l.add(label, nil, fmt.Errorf("its type of key is %w", errUnsupported))
}

// addCertificates makes a key of each certificate that issued no other in the
// file. Issuers only join its chain: as unbound keys they would serve any node.
func (l *loader) addCertificates(certs []*x509.Certificate) error {
	issued := func(issuer, c *x509.Certificate) bool {
		return bytes.Equal(issuer.RawSubject, c.RawIssuer) && !bytes.Equal(c.RawSubject, c.RawIssuer)
	}
	for i, cert := range certs {
		if slices.ContainsFunc(certs, func(c *x509.Certificate) bool { return issued(cert, c) }) {
			continue
		}
		k := &Key{Public: certifiedKey(cert), Ops: certifiedOps(cert)}
		for next := i; next >= 0 && !slices.Contains(k.Certificates, certs[next]); {
			last := certs[next]
			k.Certificates = append(k.Certificates, last)
			next = slices.IndexFunc(certs, func(c *x509.Certificate) bool { return issued(c, last) })
		}
		if err := l.addPair(fmt.Sprintf("certificate %d", i+1), k); err != nil {
			return err
		}
		l.certified = append(l.certified, bareCertificate{k, l.where})
	}
	return nil
}

// A bareCertificate is a key that came from a certificate, and its file as an error's prefix.
type bareCertificate struct {
	*Key
	where string
}

// joinCertificates gives each bare certificate to the private keys it is for.
// A binding that the key already has stays; a self-signed certificate gives way.
func (l *loader) joinCertificates() error {
	for _, c := range l.certified {
		joined := false
		for _, k := range l.keys {
			open := k.Certificates == nil || certs.IsSelfIssued(k.Certificates[0]) && !certs.IsSelfIssued(c.Certificates[0])
			if k.Private == nil || !open || !samePublic(k.Public, c.Public) {
				continue
			}
			k.Certificates, joined = c.Certificates, true
			if len(k.Ops) == 0 {
				k.Ops = c.Ops
			}
			if k.Node.IsZero() {
				k.Node = c.Node
			}
		}
		if joined {
			l.keys = slices.DeleteFunc(l.keys, func(k *Key) bool { return k == c.Key })
		} else if err := checkAlone(c.Key); err != nil {
			return fmt.Errorf("%s%s %w", c.where, certs.Name(c.Certificates[0]), err)
		}
	}
	return nil
}

// certifiedKey returns the key in cert, or nil if its type is not supported.
func certifiedKey(cert *x509.Certificate) crypto.PublicKey {
	if k := new(Key); cert.PublicKey == nil && k.readMLDSA(cert.RawSubjectPublicKeyInfo) == nil {
		return k.Public
	}
	return cert.PublicKey
}

func samePublic(a, b crypto.PublicKey) bool {
	key, ok := a.(interface{ Equal(crypto.PublicKey) bool })
	return ok && key.Equal(b)
}

// checkPair refuses halves and certificates that do not belong together.
func (k *Key) checkPair() error {
	if len(k.Certificates) > 0 && !samePublic(k.Public, certifiedKey(k.Certificates[0])) {
		return errors.New("its first certificate is for a different key")
	}
	var derived crypto.PublicKey
	switch private := k.Private.(type) {
	case *ecdsa.PrivateKey:
		if raw, err := private.Bytes(); err == nil {
			if fresh, err := ecdsa.ParseRawPrivateKey(private.Curve, raw); err == nil {
				derived = fresh.Public()
			}
		}
	case ed25519.PrivateKey:
		derived = ed25519.NewKeyFromSeed(private.Seed()).Public()
	case *ecdh.PrivateKey:
		derived = private.Public()
	case sign.PrivateKey:
		derived = private.Public()
	case *rsa.PrivateKey:
		private.Precompute() // validated when parsed
		return nil
	default:
		return nil
	}
	if !samePublic(k.Public, derived) {
		return errors.New("its private and public halves do not belong together")
	}
	return nil
}
