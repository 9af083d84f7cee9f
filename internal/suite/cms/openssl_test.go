package cms

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/testenv"
)

// openssl returns a way to run "openssl cms" beside the files alice and bob,
// each a key with its certificate, and alice.ski and bob.ski, whose certificates
// have a subject key identifier.
func openssl(t *testing.T) func(input []byte, args string) []byte {
	tool, dir := testenv.Tool(t, "openssl"), t.TempDir()
	for _, k := range list(alice(), bob()) {
		private := k.Private.(opaque).PrivateKey
		template := &x509.Certificate{Subject: pkix.Name{CommonName: k.ID}, SubjectKeyId: subjectKeyID(&private.PublicKey)}
		for name, cert := range map[string][]byte{
			k.ID:          k.Certificates[0].Raw,
			k.ID + ".ski": must(x509.CreateCertificate(rand.Reader, template, template, k.Public, private)),
		} {
			text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}),
				pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})...)
			must(0, os.WriteFile(filepath.Join(dir, name), text, 0o600))
		}
	}
	return func(input []byte, args string) []byte {
		t.Helper()
		var stderr bytes.Buffer
		cmd := exec.Command(tool, strings.Fields("cms -binary "+args)...)
		cmd.Dir, cmd.Stdin, cmd.Stderr = dir, bytes.NewReader(input), &stderr
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("openssl cms %s: %v\n%s", args, err, &stderr)
		}
		return out
	}
}

func TestOpenSSLReadsOurs(t *testing.T) {
	run := openssl(t)
	for _, file := range []string{"alice", "alice.ski"} {
		key := alice()
		if file != key.ID {
			key = bare(key)
		}
		signed := must(Sign(nil, key, digest))
		if size := must(SignedSize(key)); size != len(signed) {
			t.Errorf("%s: promised %d bytes, made %d", file, size, len(signed))
		}
		if got := run(signed, "-verify -inform DER -noverify -certfile "+file); !bytes.Equal(got, digest) {
			t.Errorf("%s: verified content is %x", file, got)
		}
		for _, alg := range []string{"", "RSA-OAEP", "RSA-OAEP-256", "RSA-OAEP-512"} {
			sealed := must(Seal(nil, limited(key, alg), secret))
			if got := run(sealed, "-decrypt -inform DER -recip "+file); !bytes.Equal(got, secret) {
				t.Errorf("%s, %q: decrypted %x", file, alg, got)
			}
		}
	}
}

func TestVerifyOpenSSL(t *testing.T) {
	run := openssl(t)
	const sign = "-sign -outform DER -md sha256 -signer alice.ski "
	for _, options := range []string{"", "-noattr", "-keyid -nocerts", "-signer bob"} {
		for _, c := range []struct {
			content []byte
			options string
		}{{digest, " -nodetach"}, {digest, " -nodetach -stream"}, {digest, ""}, {form, ""}} {
			args := sign + options + c.options
			message, key := run(c.content, args), alice()
			if got, err := Verify(message, digest, list(nil, key)); got != key {
				t.Errorf("%s: %v", args, err)
			}
			_, err := Verify(message, make([]byte, 32), list(key))
			wantKind(t, args+", another digest", err, fault.ErrFailed)
			want := fault.ErrFailed // though the signer's certificate is inside
			if options == "-signer bob" {
				want = nil
			}
			_, err = Verify(message, digest, list(bob()))
			wantKind(t, args+", bob", err, want)
		}
	}
	for _, options := range []string{"-md sha512", "-keyopt rsa_padding_mode:pss"} {
		_, err := Verify(run(digest, sign+options), digest, list(alice()))
		wantKind(t, options, err, fault.ErrUnknownSuite)
	}
}

func TestOpenOpenSSL(t *testing.T) {
	run := openssl(t)
	const encrypt, oaep = "-encrypt -outform DER ", "-aes128 -recip bob -keyopt rsa_padding_mode:oaep "
	for _, options := range []string{
		"-des3 -recip bob", "-aes192 -recip alice.ski -recip bob", "-aes256 -keyid -recip bob.ski", oaep,
		oaep + "-keyopt rsa_oaep_md:sha256",
		oaep + "-keyopt rsa_oaep_md:sha512 -keyopt rsa_mgf1_md:sha1 -keyopt rsa_oaep_label:0102",
	} {
		t.Run(options, func(t *testing.T) {
			der := run(secret, encrypt+options)
			wantSecret(t, der, alice(), bob())
			wantSecret(t, run(secret, encrypt+"-stream "+options), alice(), bob())
			if !strings.Contains(options, "alice") {
				wantNoOracle(t, der)
			}
		})
	}
	_, err := Open(nil, run(secret, encrypt+"-aes128 -recip bob"), list(limited(bob(), "RSA-OAEP-256")), 16)
	wantKind(t, "PKCS #1 v1.5 to an OAEP key", err, fault.ErrNoKey)
	for _, options := range []string{"-camellia128 -recip bob", oaep + "-keyopt rsa_oaep_md:sha224"} {
		_, err := Open(nil, run(secret, encrypt+options), list(bob()), 16)
		wantKind(t, options, err, fault.ErrUnknownSuite)
	}
}

func TestOpenSSLOpensLegacyTransport(t *testing.T) {
	sealed := must(SealLegacy(nil, bob(), secret))
	if got := openssl(t)(sealed, "-decrypt -inform DER -recip bob"); !bytes.Equal(got, secret) {
		t.Errorf("decrypted %x", got)
	}
	_, err := SealLegacy(nil, limited(bob(), "RSA-OAEP-256"), secret)
	wantKind(t, "an OAEP key", err, fault.ErrConfig)
}
