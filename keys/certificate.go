package keys

import (
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"io"
	"time"

	"github.com/bundleseal/bpsec/internal/certs"
)

// selfSign makes the certificate by which CMS refers to an RSA key. It only
// carries the key, so it has no end of validity (RFC 5280, section 4.1.2.5).
func selfSign(k *Key, private *rsa.PrivateKey, usage x509.KeyUsage, rand io.Reader) (*x509.Certificate, error) {
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: k.ID},
		NotBefore:             time.Now().Add(-24 * time.Hour),
		NotAfter:              time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:              usage,
		BasicConstraintsValid: true,
	}
	if nodes, ok := k.Node.Nodes(); ok {
		names, err := certs.AltNames(nodes)
		if err != nil {
			return nil, err
		}
		template.ExtraExtensions = []pkix.Extension{names}
	}
	der, err := x509.CreateCertificate(rand, template, template, private.Public(), private)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}
