package certs

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// With x509's own bound on signatures, these limit the work on a path.
const (
	maxSent    = 16
	maxRSABits = 8192
)

// CheckBounds refuses certificates that would be too much work to use.
func CheckBounds(sent []*x509.Certificate) error {
	if len(sent) > maxSent {
		return fmt.Errorf("comes with more certificates than the limit of %d", maxSent)
	}
	if slices.ContainsFunc(sent, func(cert *x509.Certificate) bool { return rsaBits(cert) > maxRSABits }) {
		return fmt.Errorf("comes with an RSA key over the limit of %d bits", maxRSABits)
	}
	return nil
}

// Path returns a path from leaf to an anchor that is valid at the given time,
// may serve bundle security, and has nothing denied on it. Of others it takes
// only what the path needs. The system's roots are never consulted.
func (s *Store) Path(leaf *x509.Certificate, others []*x509.Certificate, at time.Time) ([]*x509.Certificate, error) {
	switch {
	case !s.HasAnchors(): // x509 would take a nil pool for the system's
		return nil, errors.New("has no trust anchor to lead to")
	case s.denied.has(leaf):
		return nil, errors.New("is on the deny list")
	}
	all := append([]*x509.Certificate{leaf}, others...)
	if err := CheckBounds(all); err != nil {
		return nil, err
	}
	options := x509.VerifyOptions{
		Roots: s.roots, Intermediates: x509.NewCertPool(),
		CurrentTime: at.Truncate(time.Second),                // the last second of validity counts whole
		KeyUsages:   []x509.ExtKeyUsage{x509.ExtKeyUsageAny}, // it does not know ours
	}
	for _, cert := range s.descendants(others) {
		options.Intermediates.AddCert(withNamesHandled(cert))
	}
	paths, err := Verify(leaf, options)
	if err != nil {
		return nil, s.explain(err, all, options.CurrentTime)
	}
	for _, path := range paths {
		if err = s.checkIssuers(path[1:]); err == nil {
			return append([]*x509.Certificate{leaf}, path[1:]...), nil
		}
	}
	return nil, err
}

// descendants returns those of sent that the anchors issued, at any remove.
// x509 searches upwards, so certificates that anyone made, and that sign one
// another, would have it check a hundred signatures under keys of their choice.
func (s *Store) descendants(sent []*x509.Certificate) []*x509.Certificate {
	known := slices.Clip(s.anchors)
	for i := 0; i < len(known); i++ {
		for _, cert := range sent {
			isKnown := func(c *x509.Certificate) bool { return bytes.Equal(c.RawTBSCertificate, cert.RawTBSCertificate) }
			if !slices.ContainsFunc(known, isKnown) && issuedBy(cert, known[i]) {
				known = append(known, cert)
			}
		}
	}
	return known[len(s.anchors):]
}

func issuedBy(cert, ca *x509.Certificate) bool {
	return bytes.Equal(ca.RawSubject, cert.RawIssuer) && cert.CheckSignatureFrom(ca) == nil
}

// Verify is [x509.Certificate.Verify] for the names that a node has. x509 would
// refuse a URI with no domain name, such as ipn:10.0, under any name constraint.
// RFC 5280, section 4.2.1.10, asks that only of a constraint on URIs.
func Verify(leaf *x509.Certificate, options x509.VerifyOptions) ([][]*x509.Certificate, error) {
	known := withNamesHandled(leaf)
	known.URIs = slices.DeleteFunc(slices.Clone(leaf.URIs), func(uri *url.URL) bool { return uri.Host == "" })
	paths, err := known.Verify(options)
	if err != nil || len(known.URIs) == len(leaf.URIs) {
		return paths, err
	}
	if paths = slices.DeleteFunc(paths, constrainsURIs); len(paths) == 0 {
		return nil, errors.New("an authority limits URI names to domains, and this one has no domain")
	}
	return paths, nil
}

func constrainsURIs(path []*x509.Certificate) bool {
	return slices.ContainsFunc(path[1:], func(ca *x509.Certificate) bool { return len(ca.PermittedURIDomains)+len(ca.ExcludedURIDomains) > 0 })
}

func (s *Store) checkIssuers(issuers []*x509.Certificate) error {
	for _, ca := range issuers {
		switch {
		case s.denied.has(ca):
			return fmt.Errorf("depends on %s, which is on the deny list", Name(ca))
		case !servesBundles(ca) && !slices.Contains(ca.ExtKeyUsage, x509.ExtKeyUsageAny):
			return fmt.Errorf("depends on %s, whose extended key usage lacks id-kp-bundleSecurity", Name(ca))
		case constrainsOtherNames(ca):
			return fmt.Errorf("depends on %s, whose name constraints on an otherName cannot be checked here", Name(ca))
		}
	}
	return nil
}

// constrainsOtherNames finds limits that may be on node IDs, and that x509
// passes over unless they are critical.
func constrainsOtherNames(ca *x509.Certificate) bool {
	e := extension(ca, oidNameConstraints)
	if e == nil {
		return false
	}
	var lists, subtrees, subtree cryptobyte.String
	if der := cryptobyte.String(e.Value); !der.ReadASN1(&lists, tag.SEQUENCE) {
		return true
	}
	for lists.ReadAnyASN1(&subtrees, new(tag.Tag)) {
		for subtrees.ReadASN1(&subtree, tag.SEQUENCE) {
			if subtree.PeekASN1Tag(tagOtherName) {
				return true
			}
		}
	}
	return false
}

// explain puts x509's refusal of sent[0] in plain words.
func (s *Store) explain(err error, sent []*x509.Certificate, at time.Time) error {
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		cert := invalid.Cert
		period := fmt.Sprintf("is valid from %s to %s, not at %s", stamp(cert.NotBefore), stamp(cert.NotAfter), stamp(at))
		if cert.Equal(sent[0]) {
			return errors.New(period)
		}
		return fmt.Errorf("depends on %s, which %s", Name(cert), period)
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); !ok {
		return fmt.Errorf("is not valid: %+.300q", err.Error())
	}
	top := sent[0]
	for range sent {
		named := func(ca *x509.Certificate) bool { return bytes.Equal(ca.RawSubject, top.RawIssuer) }
		if slices.ContainsFunc(s.anchors, named) {
			return fmt.Errorf("has no valid path to the trust anchor %.100q: another authority of that name issued it, "+
				"or a certificate on the way may not issue or is out of date (%+.300q)", top.Issuer.String(), err.Error())
		}
		if next := slices.IndexFunc(sent, named); next >= 0 {
			top = sent[next]
		}
	}
	return fmt.Errorf("leads to %.100q, which is not a trust anchor; the source must send its whole chain, "+
		"and the trust anchors (--trust) must have that chain's root", top.Issuer.String())
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// Name describes a certificate in a message, escaped.
func Name(cert *x509.Certificate) string {
	if subject := cert.Subject.String(); subject != "" {
		return fmt.Sprintf("the certificate %.100q", subject)
	}
	return "the certificate " + Fingerprint(cert)
}

func rsaBits(cert *x509.Certificate) int {
	if public, ok := cert.PublicKey.(*rsa.PublicKey); ok {
		return public.N.BitLen()
	}
	return 0
}
