package keys

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/internal/fault"
)

func TestCertificateThatIsNoNodesKey(t *testing.T) {
	public, private, _ := ed25519.GenerateKey(nil)
	keyFile := write(t, "key.der", must(x509.MarshalPKCS8PrivateKey(private)))
	named, forBundles := []*url.URL{{Scheme: "ipn", Opaque: "10.0"}}, []asn1.ObjectIdentifier{{1, 3, 6, 1, 5, 5, 7, 3, 35}}
	for _, c := range []struct {
		template x509.Certificate
		refusal  string
	}{
		{x509.Certificate{BasicConstraintsValid: true, IsCA: true}, "--trust"},
		{x509.Certificate{BasicConstraintsValid: true, IsCA: true, URIs: named}, ""}, // as openssl req -x509 makes a node's
		{x509.Certificate{URIs: named, UnknownExtKeyUsage: forBundles, KeyUsage: x509.KeyUsageCRLSign}, "neither signing nor encryption"},
	} {
		file := write(t, "cert.der", must(x509.CreateCertificate(rand.Reader, &c.template, &c.template, public, private)))
		_, err := Load(file)
		if (err == nil) != (c.refusal == "") || err != nil && (!errors.Is(err, fault.ErrConfig) || !strings.Contains(err.Error(), c.refusal)) {
			t.Errorf("want %q, got %v", c.refusal, err)
		}
		if all := must(Load(file, keyFile)).All(); len(all) != 1 || all[0].Private == nil {
			t.Errorf("with its private key: %v", all)
		}
	}
}

func TestEd25519KeysOfSmallOrder(t *testing.T) {
	_, issuer, _ := ed25519.GenerateKey(nil)
	for _, point := range []string{
		"01" + strings.Repeat("00", 31), "ec" + strings.Repeat("ff", 30) + "7f", strings.Repeat("00", 32), strings.Repeat("00", 31) + "80",
		"26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05", "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac03fa",
	} {
		public, forged := ed25519.PublicKey(unhex(point)), false
		for message := range 256 { // R is the neutral point, and S is 0
			forged = forged || ed25519.Verify(public, []byte{byte(message)}, append([]byte{1}, make([]byte, 63)...))
		}
		if !forged {
			t.Errorf("%s is not a key that anyone can sign for", point)
		}
		for form, data := range map[string][]byte{
			"COSE_Key":    unhex("a3 0101 2006 215820" + point),
			"DER":         must(x509.MarshalPKIXPublicKey(public)),
			"certificate": must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, issuer)),
		} {
			if _, err := Parse(data); err == nil || !strings.Contains(err.Error(), "small order") {
				t.Errorf("%s as %s: %v", point, form, err)
			}
		}
	}
}
