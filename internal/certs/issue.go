package certs

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bundleseal/bpsec/eid"
)

// forTLS are the purposes that TLS libraries look for beside ours (RFC 9174, section 4.4.2).
var forTLS = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}

// A Period is when a certificate is valid.
type Period struct{ From, Until time.Time }

// An Authority issues the certificates of nodes.
type Authority struct {
	// Chain is its own certificate, and then any that lead to its root.
	Chain []*x509.Certificate
	Key   crypto.Signer
}

// NewAuthority makes a root that may issue to nodes, but not to further authorities.
func NewAuthority(name string, key crypto.Signer, valid Period) (*Authority, error) {
	if err := checkKey(key.Public(), Signing); err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: valid.From, NotAfter: valid.Until,
		BasicConstraintsValid: true, IsCA: true, MaxPathLenZero: true,
		KeyUsage:    x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		ExtKeyUsage: forTLS, UnknownExtKeyUsage: []asn1.ObjectIdentifier{oidBundleSecurity},
	}
	cert, err := create(template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	return &Authority{[]*x509.Certificate{cert}, key}, nil
}

// Issue certifies a node's key for one use, for as much of the period as the
// authority is valid. It returns the chain to send, which leaves out the root.
func (a *Authority) Issue(node eid.EID, public crypto.PublicKey, use Use, valid Period) ([]*x509.Certificate, error) {
	ca := a.Chain[0]
	switch {
	case !ca.IsCA:
		return nil, fmt.Errorf("%s is not that of an authority", Name(ca))
	case node.IsNull() || node != node.Node():
		return nil, fmt.Errorf("%v is not a node ID, such as ipn:10.0 or dtn://rover/", node)
	case !valid.From.Before(ca.NotAfter) || !valid.Until.After(ca.NotBefore):
		return nil, fmt.Errorf("the authority is valid only from %s to %s", stamp(ca.NotBefore), stamp(ca.NotAfter))
	}
	if err := checkKey(public, use); err != nil {
		return nil, err
	}
	names, err := AltNames([]eid.EID{node})
	if err != nil {
		return nil, err
	}
	names.Critical = true
	const longestName = 64 // RFC 5280, appendix A.1
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: fmt.Sprintf("%.*s", longestName, node.String())},
		NotBefore:             slices.MaxFunc([]time.Time{valid.From, ca.NotBefore}, time.Time.Compare),
		NotAfter:              slices.MinFunc([]time.Time{valid.Until, ca.NotAfter}, time.Time.Compare),
		BasicConstraintsValid: true,
		UnknownExtKeyUsage:    []asn1.ObjectIdentifier{oidBundleSecurity},
		ExtraExtensions:       []pkix.Extension{names},
	}
	if use == Signing {
		template.KeyUsage, template.ExtKeyUsage = x509.KeyUsageDigitalSignature, forTLS
	} else {
		_, isRSA := public.(*rsa.PublicKey)
		template.KeyUsage, _ = use.usage(isRSA)
	}
	leaf, err := create(template, ca, public, a.Key)
	if err != nil {
		return nil, err
	}
	// An authority from elsewhere, or one above it, may have limits that make the result useless.
	var check Store
	top := ca
	for range a.Chain {
		if i := slices.IndexFunc(a.Chain, func(c *x509.Certificate) bool { return c != top && issuedBy(top, c) }); i >= 0 {
			top = a.Chain[i]
		}
	}
	check.addAnchor(top)
	if _, err := check.Path(leaf, a.Chain, leaf.NotBefore); err != nil {
		return nil, fmt.Errorf("the new certificate would be refused, as it %w", err)
	}
	return append([]*x509.Certificate{leaf}, slices.DeleteFunc(slices.Clone(a.Chain), IsSelfIssued)...), nil
}

// IsSelfIssued reports whether cert names itself as its issuer, as a root does.
func IsSelfIssued(cert *x509.Certificate) bool { return bytes.Equal(cert.RawSubject, cert.RawIssuer) }

func checkKey(public crypto.PublicKey, use Use) error {
	switch public := public.(type) {
	case *ecdsa.PublicKey:
	case ed25519.PublicKey:
		if use != Signing {
			return errors.New("an Ed25519 key only signs")
		}
	case *rsa.PublicKey:
		if bits := public.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return fmt.Errorf("the RSA key has %d bits; use one of %d to %d", bits, minRSABits, maxRSABits)
		}
	default:
		return errors.New("only P-256, P-384, P-521, Ed25519 and RSA key pairs can be certified")
	}
	return nil
}

func create(template, issuer *x509.Certificate, public crypto.PublicKey, key crypto.Signer) (*x509.Certificate, error) {
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, public, key)
	if err != nil {
		return nil, fmt.Errorf("making the certificate: %w", err)
	}
	return x509.ParseCertificate(der)
}
