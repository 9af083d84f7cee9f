package certs

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/eid"
)

var (
	oidKeyUsage         = asn1.ObjectIdentifier{2, 5, 29, 15}
	oidBasicConstraints = asn1.ObjectIdentifier{2, 5, 29, 19}
	oidNameConstraints  = asn1.ObjectIdentifier{2, 5, 29, 30}
	oidExtKeyUsage      = asn1.ObjectIdentifier{2, 5, 29, 37}
	oidBundleSecurity   = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 3, 35}
)

const minRSABits = 2048

// A Use is what a certified key does.
type Use uint8

// The uses.
const (
	Signing    Use = iota
	Encryption     // key transport for RSA, and key agreement for the rest
)

// usage returns the bits of which a certificate for the use needs one, and the usual one's name.
func (u Use) usage(isRSA bool) (x509.KeyUsage, string) {
	switch {
	case u == Signing:
		return x509.KeyUsageDigitalSignature | x509.KeyUsageContentCommitment, "digitalSignature"
	case isRSA:
		return x509.KeyUsageKeyEncipherment, "keyEncipherment"
	}
	return x509.KeyUsageKeyAgreement, "keyAgreement"
}

// CheckUse refuses an end entity's certificate that does not allow the use
// (draft-ietf-dtn-bpsec-cose, "PKIX Certificate Profile").
func CheckUse(leaf *x509.Certificate, use Use) error {
	bits, name := use.usage(leaf.PublicKeyAlgorithm == x509.RSA)
	switch {
	case leaf.Version != 3:
		return fmt.Errorf("is of X.509 version %d, and version 3 is required", leaf.Version)
	case !servesBundles(leaf):
		return fmt.Errorf("is not for bundle security: its extended key usage lacks id-kp-bundleSecurity (%v)", oidBundleSecurity)
	case extension(leaf, oidKeyUsage) != nil && leaf.KeyUsage&bits == 0:
		return fmt.Errorf("is not for this use: its key usage lacks %s", name)
	}
	return nil
}

// CheckNode refuses a certificate that does not have node's ID as a bundleEID
// (RFC 9174, section 4.4.1). RFC 6257 predates that form, so under legacy a URI
// name counts too, as does any endpoint of the node.
func CheckNode(leaf *x509.Certificate, node eid.EID, legacy bool) error {
	form := anyString
	if legacy {
		form = withURIs
	}
	names, err := altNames(leaf, form)
	if err != nil {
		return errors.New("has a malformed subjectAltName")
	}
	if len(names) == 0 {
		return errors.New("names no node: its subjectAltName has no id-on-bundleEID")
	}
	for _, name := range names {
		if named, err := eid.Parse(name); err == nil && named.SameNode(node) && (legacy || named == named.Node()) {
			return nil
		}
	}
	return fmt.Errorf("is for %+.200q, not for the node %v", strings.Join(names, ", "), node.Node())
}

// Departures lists how a valid path strays from the profile without that
// being a reason to refuse it.
func Departures(path []*x509.Certificate) (list []string) {
	leaf := path[0]
	for _, e := range []struct {
		id       asn1.ObjectIdentifier
		name     string
		required bool
	}{{oidBasicConstraints, "basic constraints", true}, {oidSubjectAltName, "subjectAltName", true}, {oidKeyUsage, "key usage", false}} {
		if found := extension(leaf, e.id); found == nil && e.required || found != nil && !found.Critical {
			list = append(list, "has no critical "+e.name+" extension")
		}
	}
	if leaf.IsCA {
		list = append(list, "is that of an authority, not of an end entity")
	}
	for _, ca := range path[1:] {
		if bits := rsaBits(ca); bits > 0 && bits < minRSABits {
			list = append(list, fmt.Sprintf("depends on %s, whose RSA key has only %d bits", Name(ca), bits))
		}
	}
	return list
}

// IsForBundles reports whether cert states the purpose id-kp-bundleSecurity.
func IsForBundles(cert *x509.Certificate) bool {
	return slices.ContainsFunc(cert.UnknownExtKeyUsage, oidBundleSecurity.Equal)
}

func servesBundles(cert *x509.Certificate) bool {
	return extension(cert, oidExtKeyUsage) == nil || IsForBundles(cert)
}

func extension(cert *x509.Certificate, id asn1.ObjectIdentifier) *pkix.Extension {
	if at := slices.IndexFunc(cert.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(id) }); at >= 0 {
		return &cert.Extensions[at]
	}
	return nil
}
