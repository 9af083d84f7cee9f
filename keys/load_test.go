package keys

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/testenv"
)

func write(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func utf16LE(s string) string {
	return "\xff\xfe" + strings.Join(strings.Split(s, ""), "\x00") + "\x00"
}

func TestSecretForms(t *testing.T) {
	const want = "qwertyuiopasdfgh"
	for _, text := range []string{
		want, "71776572747975696F70617364666768\r\n", utf16LE("0x7177657274797569 6f70617364666768"),
		"\uFEFFcXdlcnR5dWlvcGFzZGZnaA==\n", "cXdlcnR5dWlvcGFzZGZnaA", "  cXdlcnR5dWlv \n  cGFzZGZnaA== \n",
		"\x81\xa3\x01\x04\x02\x43mac\x20\x50" + want,
		utf16LE(`{"keys":[{"kty":"future","k":1},{"kty":"OKP","crv":"Ed448"},{"kty":"oct","kid":"mac","k":"cXdlcnR5dWlvcGFzZGZnaA=="}]}`),
	} {
		set, err := Load(write(t, "mac.key", []byte(text)))
		if all := set.All(); err != nil || len(all) != 1 || string(all[0].Secret) != want || all[0].ID != "mac" {
			t.Errorf("%q: got %v, %v", text, all, err)
		}
	}
}

func TestHexIsNotTakenForDER(t *testing.T) {
	for _, size := range []int{16, 32, 48, 64} {
		secret := make([]byte, size)
		for i := range secret {
			secret[i] = byte(i)
		}
		for _, format := range []string{"%x", "%x\n", "%X\r\n", "0x%x\n"} {
			set, err := Load(write(t, "ion.key", fmt.Appendf(nil, format, secret)))
			if all := set.All(); err != nil || len(all) != 1 || !bytes.Equal(all[0].Secret, secret) {
				t.Errorf("%d bytes as %q: got %v, %v", size, format, all, err)
			}
		}
	}
}

func TestBadFiles(t *testing.T) {
	for text, cause := range map[string]string{
		// A wrong-sized AES key names the sizes and not itself.
		`{"kty":"oct","alg":"A256GCM","k":"enp6"}`:            "16, 24 or 32",
		`{"kty":"oct","alg":"ES256","k":"enp6"}`:              "does not fit",
		`{"kty":"oct","alg":"HS256","cose_alg":6,"k":"enp6"}`: "cose_alg",
		`{"kty":"oct","key_ops":[],"k":"enp6"}`:               "allows nothing",
		`{"kty":"oct","eid":"","k":"enp6"}`:                   "eid",
		`{"kty":"oct","k":"enp6!"}`:                           "base64url",
		`{"kty":"oct"}`:                                       "missing",
		"{\"keys\":\n[enp6":                                   "line 2",
		"{\"keys\":[],\"note\":\"\xe9\"}":                     "UTF-8",
		"-----BEGIN PUBLIC KEY-----\nenp6":                    "cut short",
		"\x81\xa3\x01\x04\x20\x50zzz":                         "cut short",
		"node: ipn:1.0\nrules: []":                            "not a JWK Set",
		"// ours\n{\"kty\":\"oct\",\"k\":\"enp6\"}":           "text before the JSON",
		"abc": "odd number",
		"\n":  "empty",
	} {
		_, err := Parse([]byte(text))
		if !errors.Is(err, fault.ErrConfig) || !strings.Contains(err.Error(), cause) ||
			strings.Contains(err.Error(), "enp6") || strings.Contains(err.Error(), "zzz") {
			t.Errorf("%q: %v", text, err)
		}
	}
	if _, err := Load(filepath.Join(t.TempDir(), "absent")); !errors.Is(err, fs.ErrNotExist) || fault.Kind(err) != nil {
		t.Errorf("a missing file: %v", err)
	}
}

func TestCertificateJoinsItsKey(t *testing.T) {
	k := must(Generate("k", "ES256", eid.Pattern{}, nil))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), URIs: []*url.URL{must(url.Parse("dtn://a/"))}}
	cert := must(x509.CreateCertificate(rand.Reader, template, template, k.Public, k.Private))
	private := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(k.Private))})
	all := must(Load(write(t, "cert.der", cert), write(t, "a.pem", []byte(utf16LE(string(private)))))).All()
	if len(all) != 1 || all[0].Node.String() != "dtn://a/" || !all[0].Permits("ES256", Sign) || len(all[0].Certificates) != 1 {
		t.Errorf("got %v", all)
	}
	public := must(x509.MarshalPKIXPublicKey(k.Public))
	for n := 8; n < len(public); n++ {
		if _, err := Parse(public[:n]); err == nil {
			t.Errorf("%d bytes of a public key load as a secret", n)
		}
	}
}

func TestOtherStacksFiles(t *testing.T) {
	for _, dir := range []string{"corpus", "policies"} {
		err := filepath.WalkDir(testenv.Shared(t, dir), func(path string, _ fs.DirEntry, err error) error {
			name := filepath.Base(path)
			if name != "keys.jwks" && name != "keys.cbor" && filepath.Ext(name) != ".pem" {
				return err
			}
			if name == "ca.pem" {
				_, err := LoadTrust([]string{path}, nil)
				return err
			}
			set, loadErr := Load(path)
			if loadErr != nil || len(set.All())+len(set.Skipped()) == 0 && name != "keys.jwks" {
				t.Errorf("%s: no keys: %v", path, loadErr)
			}
			if len(set.Skipped()) > 0 {
				t.Errorf("skipped %v", set.Skipped())
			}
			if name == "keys.cbor" {
				twin := must(Load(filepath.Join(filepath.Dir(path), "keys.jwks")))
				for _, k := range set.All() {
					found, _ := twin.Find(nil, Query{ID: k.ID})
					if len(found) != 1 || !bytes.Equal(k.Secret, found[0].Secret) || k.Public != nil && !samePublic(k.Public, found[0].Public) {
						t.Errorf("%s: %v differs from its JWK", path, k)
					}
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("\x81\xa3\x01\x04\x02\x41k\x20\x42ab"))
	f.Add([]byte("0x0102"))
	f.Add(unhex(mldsa44PKCS8))
	for _, alg := range []string{"HS256", "ES256", "EdDSA", "ML-DSA-44"} {
		k := must(Generate("k", alg, pattern("ipn:1.0"), nil))
		f.Add(must(NewSet(k).MarshalJWKS()))
		f.Add(marshalCOSE(f, NewSet(k)))
		if der, err := x509.MarshalPKCS8PrivateKey(k.Private); err == nil {
			f.Add(der)
			f.Add(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		set, err := Parse(data)
		if err != nil && !errors.Is(err, fault.ErrConfig) {
			t.Fatalf("an error without its kind: %v", err)
		}
		for _, k := range set.All() {
			if (len(k.Secret) == 0) == (k.Public == nil) {
				t.Fatalf("%v is not exactly one of a secret and a pair", k)
			}
		}
	})
}
