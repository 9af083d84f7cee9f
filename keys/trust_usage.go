package keys

import (
	"crypto/x509"
	"errors"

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

// checkAlone refuses a certificate that cannot stand for a node's public key.
func checkAlone(k *Key) error {
	switch cert := k.Certificates[0]; {
	case cert.IsCA && k.Node.IsZero():
		return errors.New("is an authority's, and as a key it would serve every node; give it as a trust anchor (--trust), " +
			"or if it is a node's own, give its key (openssl x509 -pubkey -noout)")
	case certs.IsForBundles(cert) && certs.CheckUse(cert, certs.Signing) != nil && certs.CheckUse(cert, certs.Encryption) != nil:
		return errors.New("has a key usage that allows neither signing nor encryption; have another issued")
	}
	return nil
}
