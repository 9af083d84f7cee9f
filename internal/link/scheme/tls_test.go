package scheme

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
)

func selfSigned(t *testing.T) (cert, key string) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(private)
	if err := errors.Join(err, keyErr); err != nil {
		t.Fatal(err)
	}
	return armor("CERTIFICATE", certDER), armor("PRIVATE KEY", keyDER)
}

func armor(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func load(t *testing.T, cert, key, trust string) (*link.TLS, error) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{"cert": cert, "key": key, "trust": trust} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return LoadTLS("cert", "key", "trust")
}

func TestLoadTLS(t *testing.T) {
	cert, key := selfSigned(t)
	other, _ := selfSigned(t)
	for name, text := range map[string]string{
		"one file":   cert + other + key,
		"CRLF":       strings.ReplaceAll(cert+other+key, "\n", "\r\n"),
		"indented":   strings.ReplaceAll("subject=x\n"+cert+other+key, "\n", "\n    "),
		"marks":      "\ufeff" + cert + "\ufeff" + other + "\ufeff" + key,
		"UTF-16":     "\xff\xfe" + strings.Join(strings.Split(cert+other+key, ""), "\x00") + "\x00",
		"no newline": strings.TrimSpace(cert) + strings.TrimSpace(other) + strings.TrimSpace(key),
	} {
		got, err := load(t, text, text, text)
		if err != nil || len(got.Certificate.Certificate) != 2 {
			t.Errorf("%s: %v; want a chain of two", name, err)
		} else if _, err := got.Certificate.Leaf.Verify(x509.VerifyOptions{Roots: got.Roots}); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestLoadTLSSaysWhatIsWrong(t *testing.T) {
	cert, key := selfSigned(t)
	_, otherKey := selfSigned(t)
	for want, files := range map[string][3]string{
		"cert holds no certificate":     {key, cert, cert},
		"key holds no private key":      {cert, cert, cert},
		"trust holds no certificate":    {cert, key, ""},
		"not a certificate and its key": {cert, otherKey, cert},
		"under a passphrase":            {cert, armor("ENCRYPTED PRIVATE KEY", []byte("x")), cert},
		"damaged or cut short":          {cert, key, cert[:100] + "\n" + cert},
		"trust: certificate 2":          {cert, key, cert + armor("CERTIFICATE", []byte("x"))},
		"too large":                     {strings.Repeat("x", maxPEM+1), key, cert},
	} {
		_, err := load(t, files[0], files[1], files[2])
		if !errors.Is(err, fault.ErrConfig) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), strings.Split(key, "\n")[1]) {
			t.Errorf("%v; want %q", err, want)
		}
	}
	absent := filepath.Join(t.TempDir(), "absent")
	for _, key := range []string{"", absent} {
		if _, err := LoadTLS(absent, key, absent); !errors.Is(err, fault.ErrConfig) {
			t.Errorf("key file %q: %v", key, err)
		}
	}
	if got, err := LoadTLS("", "", ""); got != nil || err != nil {
		t.Errorf("no files: %v, %v", got, err)
	}
}
