package keys

import (
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"io"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

var (
	oidSubjectAltName = asn1.ObjectIdentifier{2, 5, 29, 17}
	oidBundleEID      = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 8, 11} // RFC 9174, section 4.4.2.1

	tagOtherName = tag.Tag(0).ContextSpecific().Constructed() // also wraps its value
	tagURI       = tag.Tag(6).ContextSpecific()
)

// certificateEIDs returns the bundleEID names and the dtn and ipn URIs of cert.
func certificateEIDs(cert *x509.Certificate) ([]string, error) {
	at := slices.IndexFunc(cert.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(oidSubjectAltName) })
	if at < 0 {
		return nil, nil
	}
	malformed := errors.New("its certificate has a malformed subjectAltName")
	var list cryptobyte.String
	if value := cryptobyte.String(cert.Extensions[at].Value); !value.ReadASN1(&list, tag.SEQUENCE) {
		return nil, malformed
	}
	var names []string
	for !list.Empty() {
		var name, value cryptobyte.String
		var kind tag.Tag
		var id asn1.ObjectIdentifier
		switch {
		case !list.ReadAnyASN1(&name, &kind):
			return nil, malformed
		case kind == tagOtherName && name.ReadASN1ObjectIdentifier(&id) && id.Equal(oidBundleEID):
			if !name.ReadASN1(&value, tagOtherName) || !value.ReadAnyASN1(&name, &kind) {
				return nil, malformed
			}
		case kind != tagURI || !hasBundleScheme(string(name)):
			continue
		}
		if !slices.Contains(names, string(name)) {
			names = append(names, string(name))
		}
	}
	return names, nil
}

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
		var b cryptobyte.Builder
		b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
			for _, node := range nodes {
				uri := func(b *cryptobyte.Builder) { b.AddBytes([]byte(node.String())) }
				b.AddASN1(tagOtherName, func(b *cryptobyte.Builder) {
					b.AddASN1ObjectIdentifier(oidBundleEID)
					b.AddASN1(tagOtherName, func(b *cryptobyte.Builder) { b.AddASN1(tag.IA5String, uri) })
				})
				b.AddASN1(tagURI, uri)
			}
		})
		names, err := b.Bytes()
		if err != nil {
			return nil, err
		}
		template.ExtraExtensions = []pkix.Extension{{Id: oidSubjectAltName, Value: names}}
	}
	der, err := x509.CreateCertificate(rand, template, template, private.Public(), private)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(der)
}
