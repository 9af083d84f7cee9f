package certs

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"math/big"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/testenv"
)

var (
	rover = eid.IPN(10, 0)
	today = Period{time.Now().Add(-time.Hour), time.Now().Add(time.Hour)}
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func asPEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func issued() (*Authority, *x509.Certificate) {
	ca := must(NewAuthority("CA", newKey(), today))
	return ca, must(ca.Issue(rover, newKey().Public(), Signing, today))[0]
}

func storeOf(t *testing.T, anchors []byte, denied string) *Store {
	t.Helper()
	var s Store
	if err := s.AddAnchors(anchors); err != nil {
		t.Fatal(err)
	}
	if err := s.AddDenied([]byte(denied)); err != nil {
		t.Fatal(err)
	}
	return &s
}

// openssl runs in a fresh folder, which it fills with files first.
func openssl(t *testing.T, files map[string]string, args string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "openssl"), strings.Fields(args)...)
	cmd.Dir = t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(cmd.Dir+"/"+name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("openssl %s: %v\n%s", args, err, out)
	}
	return string(out)
}

func TestOpenSSLVerifiesWhatWeIssue(t *testing.T) {
	_, ed, _ := ed25519.GenerateKey(nil)
	for _, key := range []crypto.Signer{newKey(), must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)), ed, must(rsa.GenerateKey(rand.Reader, 2048))} {
		ca := must(NewAuthority("CA", key, today))
		for purpose, use := range map[string]Use{"sslserver": Signing, "sslclient": Signing, "any": Encryption} {
			chain, err := ca.Issue(eid.MustParse("dtn://rover/"), key.Public(), use, today)
			if ed.Equal(key) && use == Encryption {
				if err == nil {
					t.Error("an Ed25519 key was certified for encryption")
				}
				continue
			}
			leaf := must(chain, err)[0]
			files := map[string]string{"ca": asPEM("CERTIFICATE", ca.Chain[0].Raw), "leaf": asPEM("CERTIFICATE", leaf.Raw)}
			openssl(t, files, "verify -x509_strict -no-CApath -CAfile ca -purpose "+purpose+" leaf")
			if CheckUse(leaf, use) != nil || CheckUse(leaf, 1-use) == nil || Departures(append(chain, ca.Chain...)) != nil {
				t.Errorf("%T for %s: key usage %b, departures %q", key, purpose, leaf.KeyUsage, Departures(chain))
			}
		}
	}
}

func TestAnchorsAsPeopleSaveThem(t *testing.T) {
	ca, leaf := issued()
	other, _ := issued()
	ours, theirs := asPEM("CERTIFICATE", ca.Chain[0].Raw), asPEM("CERTIFICATE", other.Chain[0].Raw)
	for name, text := range map[string]string{
		"two in DER":     string(other.Chain[0].Raw) + string(ca.Chain[0].Raw),
		"with remarks":   "subject=CN = CA\n" + theirs + "\nours:\n" + ours,
		"on one line":    strings.TrimSpace(theirs) + ours,
		"indented, CRLF": "\uFEFF" + strings.ReplaceAll(ours, "\n", "\r\n  "),
		"UTF-16":         "\xff\xfe" + strings.Join(strings.Split(ours, ""), "\x00") + "\x00",
	} {
		if _, err := storeOf(t, []byte(text), "").Path(leaf, nil, time.Now()); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	for _, text := range []string{"", "hello", ours[:200], ours[:200] + "\n" + theirs, string(ca.Chain[0].Raw[:200])} {
		if new(Store).AddAnchors([]byte(text)) == nil {
			t.Errorf("%q passed for anchors", text)
		}
	}
}

func TestDenyList(t *testing.T) {
	ca, leaf := issued()
	spared := must(ca.Issue(rover, newKey().Public(), Signing, today))[0]
	crl := must(x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number:                    big.NewInt(1),
		RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: leaf.SerialNumber, RevocationTime: today.Until}},
	}, ca.Chain[0], ca.Key))
	check := func(t *testing.T, list string) {
		t.Helper()
		s := storeOf(t, ca.Chain[0].Raw, list)
		for _, cert := range []*x509.Certificate{leaf, twin(leaf)} {
			if _, err := s.Path(cert, nil, time.Now()); err == nil || !s.DeniesKey(nil, []*x509.Certificate{cert}) {
				t.Errorf("not denied by %q", list)
			}
		}
		if _, err := s.Path(spared, nil, time.Now()); err != nil || s.DeniesKey(spared.PublicKey, []*x509.Certificate{spared}) {
			t.Errorf("%q denies another certificate: %v", list, err)
		}
	}
	if _, err := storeOf(t, ca.Chain[0].Raw, "").Path(twin(leaf), nil, time.Now()); err != nil || twin(leaf).Equal(leaf) {
		t.Fatalf("the twin should be another valid certificate: %v", err)
	}
	for _, list := range []string{
		string(leaf.Raw), asPEM("CERTIFICATE", leaf.Raw), asPEM("PUBLIC KEY", leaf.RawSubjectPublicKeyInfo), string(crl), asPEM("X509 CRL", crl),
		"# lost\n\n" + Fingerprint(leaf) + " # the rover\r\n", fmt.Sprintf("% X", sha256.Sum256(leaf.Raw)),
	} {
		check(t, list)
	}
	if !storeOf(t, ca.Chain[0].Raw, string(leaf.Raw)).DeniesKey(leaf.PublicKey, nil) {
		t.Error("the bare key of a denied certificate is not denied")
	}
	for _, list := range []string{"rover", Fingerprint(leaf)[:47], asPEM("PRIVATE KEY", nil), asPEM("X509 CRL", leaf.Raw), string(crl[:len(crl)-1])} {
		if new(Store).AddDenied([]byte(list)) == nil {
			t.Errorf("%q passed for a deny list", list)
		}
	}
	t.Run("from OpenSSL", func(t *testing.T) {
		files := map[string]string{
			"leaf": asPEM("CERTIFICATE", leaf.Raw), "ca": asPEM("CERTIFICATE", ca.Chain[0].Raw),
			"key":    asPEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(ca.Key))),
			"config": "[ca]\ndefault_ca=x\n[x]\ndatabase=index\n",
			"index":  fmt.Sprintf("R\t400101000000Z\t250101000000Z\t%X\tunknown\t/CN=x\n", leaf.SerialNumber.Bytes()),
		}
		check(t, openssl(t, files, "x509 -in leaf -noout -fingerprint -sha256"))
		check(t, openssl(t, files, "ca -config config -gencrl -crldays 1 -md sha256 -cert ca -keyfile key"))
	})
}

// twin returns a P-256 authority's certificate with the other valid signature.
func twin(cert *x509.Certificate) *x509.Certificate {
	var signature struct{ R, S *big.Int }
	var whole struct {
		Body, Algorithm asn1.RawValue
		Signature       asn1.BitString
	}
	must(asn1.Unmarshal(cert.Signature, &signature))
	must(asn1.Unmarshal(cert.Raw, &whole))
	signature.S.Sub(elliptic.P256().Params().N, signature.S)
	der := must(asn1.Marshal(signature))
	whole.Signature = asn1.BitString{Bytes: der, BitLength: 8 * len(der)}
	return must(x509.ParseCertificate(must(asn1.Marshal(whole))))
}

func TestTheDraftsCertificatesFollowTheProfile(t *testing.T) {
	for _, c := range []struct {
		folder, node string
		use          Use
	}{{"a02-sign1-ecc", "dtn://src/", Signing}, {"a07-encrypt-ecdh-es-keywrap", "dtn://dst/", Encryption}} {
		read := func(name string) []byte {
			return must(os.ReadFile(testenv.Shared(t, "corpus", "cose", c.folder, name)))
		}
		leaf := must(Parse(read("cert.pem")))[0]
		path := must(storeOf(t, read("ca.pem"), "").Path(leaf, nil, time.Date(2025, 10, 7, 0, 0, 0, 0, time.UTC)))
		if CheckUse(leaf, c.use) != nil || CheckNode(leaf, eid.MustParse(c.node), false) != nil || Departures(path) != nil {
			t.Errorf("%s is not taken as it is", c.folder)
		}
	}
}

func FuzzFiles(f *testing.F) {
	ca, leaf := issued()
	f.Add(leaf.Raw)
	f.Add([]byte(asPEM("CERTIFICATE", ca.Chain[0].Raw) + Fingerprint(leaf)))
	f.Fuzz(func(t *testing.T, data []byte) {
		var s Store
		list, _ := Parse(data)
		if s.AddDenied(data) == nil && slices.ContainsFunc(list, func(c *x509.Certificate) bool { return !s.denied.has(c) }) {
			t.Error("a listed certificate is not denied")
		}
		for _, cert := range list {
			if !bytes.Equal(encodings(cert)[0], cert.Raw) {
				t.Error("a certificate is not among its own encodings")
			}
		}
	})
}

func TestSentRSAKeysAreLimited(t *testing.T) {
	for bits, over := range map[uint]bool{8192: false, 8193: true} {
		cert := &x509.Certificate{PublicKey: &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), bits-1), E: 65537}}
		if err := CheckBounds([]*x509.Certificate{cert}); (err != nil) != over {
			t.Errorf("%d bits: got %v", bits, err)
		}
	}
}
