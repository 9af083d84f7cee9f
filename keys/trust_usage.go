package keys

import (
	"crypto/x509"

	"github.com/bundleseal/bpsec/internal/certs"
)

// certifiedOps returns the limits that a certificate made for bundle security
// puts on its key. Other certificates set none, as older stacks use one for
// everything whatever it says.
func certifiedOps(cert *x509.Certificate) []Op {
	if !certs.IsForBundles(cert) {
		return nil
	}
	switch signs, receives := certs.CheckUse(cert, certs.Signing) == nil, certs.CheckUse(cert, certs.Encryption) == nil; {
	case signs == receives:
		return nil
	case signs:
		return []Op{Sign, Verify}
	case cert.PublicKeyAlgorithm == x509.RSA:
		return []Op{Wrap, Unwrap}
	}
	return []Op{Derive}
}
