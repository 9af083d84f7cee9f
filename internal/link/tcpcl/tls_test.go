package tcpcl_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"net/url"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/tcpcl4"
)

type authority struct {
	cert  *x509.Certificate
	key   ed25519.PrivateKey
	roots *x509.CertPool
}

func template() (*x509.Certificate, ed25519.PrivateKey) {
	_, key, _ := ed25519.GenerateKey(nil)
	return &x509.Certificate{NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour)}, key
}

func newAuthority() authority {
	cert, key := template()
	cert.Subject.CommonName, cert.IsCA, cert.BasicConstraintsValid = "authority", true, true
	cert = must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, cert, cert, key.Public(), key))))
	roots := x509.NewCertPool()
	roots.AddCert(cert)
	return authority{cert, key, roots}
}

// issue makes a certificate with an empty subject, for node unless that is empty.
func (a authority) issue(node string, changes ...func(*x509.Certificate)) *link.TLS {
	cert, key := template()
	if n := len(node); n > 0 { // laid out as in appendix C
		name := unhex(fmt.Sprintf("30%02x a0%02x 0608 2b0601050507080b a0%02x 16%02x %x", n+16, n+14, n+2, n, node))
		cert.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 17}, Critical: true, Value: name}}
	}
	for _, change := range changes {
		change(cert)
	}
	der := must(x509.CreateCertificate(rand.Reader, cert, a.cert, key.Public(), a.key))
	return &link.TLS{Certificate: tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, Roots: a.roots}
}

// wantShutOut tries the credentials on each side in turn, against good ones.
func wantShutOut(t *testing.T, ca authority, bad func(node string) *link.TLS, text string) {
	t.Helper()
	far := serve(t, v4, link.Config{TLS: bad("ipn:2.0")})
	_, err := dial(t, v4, far.address, link.Config{TLS: ca.issue("ipn:1.0")}, nil)
	if wantError(t, err, text); !errors.Is(err, fault.ErrFailed) {
		t.Errorf("%v is of the wrong kind", err)
	}
	far = serve(t, v4, link.Config{TLS: ca.issue("ipn:2.0")})
	if _, err := dial(t, v4, far.address, link.Config{TLS: bad("ipn:1.0")}, nil); err == nil || len(far.sessions) > 0 {
		t.Error("the listener took the certificate")
	}
}

func TestTLSCarriesBundles(t *testing.T) {
	t.Parallel()
	ca := newAuthority()
	far := serve(t, v4, link.Config{TLS: ca.issue("ipn:2.0", func(c *x509.Certificate) {
		c.KeyUsage = x509.KeyUsageDigitalSignature
		c.UnknownExtKeyUsage = []asn1.ObjectIdentifier{{1, 3, 6, 1, 5, 5, 7, 3, 35}}
	})})
	r := record(t, far.address)
	s := must(dial(t, v4, r.address, link.Config{TLS: ca.issue("ipn:1.0"), PeerNode: node2}, nil))
	data := string(noise(200_000))
	outcome := send(s, data)
	far.want(t, data, false).done(nil)
	wantOutcome(t, outcome, nil)
	if err := errors.Join(s.Close(t.Context()), next(t, far.sessions).Close(t.Context())); err != nil {
		t.Error(err)
	}
	stream := r.stream(active)
	if !bytes.HasPrefix(stream, unhex(contact4TLS)) || bytes.Contains(stream, []byte(data[:32])) || bytes.Contains(stream, []byte("ipn:1.0")) {
		t.Error("the session is not in TLS")
	}
	if _, err := collect(tcpcl4.Transfers, stream, 1<<20); !errors.Is(err, fault.ErrNoKey) {
		t.Errorf("reading the recording: %v", err)
	}
}

func TestTLSBadCertificates(t *testing.T) {
	t.Parallel()
	ca := newAuthority()
	for text, change := range map[string]func(*x509.Certificate){
		"expired":              func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) },
		"digitalSignature":     func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageKeyAgreement },
		"id-kp-bundleSecurity": func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth} },
		"unhandled critical": func(c *x509.Certificate) {
			c.ExtraExtensions = append(c.ExtraExtensions, pkix.Extension{Id: asn1.ObjectIdentifier{2, 999}, Critical: true})
		},
	} {
		wantShutOut(t, ca, func(node string) *link.TLS { return ca.issue(node, change) }, text)
	}
	wantShutOut(t, ca, func(node string) *link.TLS {
		stranger := newAuthority().issue(node)
		stranger.Roots = ca.roots
		return stranger
	}, "unknown authority")

	trustless := ca.issue("ipn:1.0")
	trustless.Roots = nil
	_, err := dial(t, v4, serve(t, v4, link.Config{TLS: ca.issue("ipn:2.0")}).address, link.Config{TLS: trustless}, nil)
	wantError(t, err, "trusts no authority")
}

func TestFaultF29(t *testing.T) {
	t.Parallel()
	ca := newAuthority()
	far := serve(t, v4, link.Config{TLS: ca.issue("ipn:2.0")})
	if s := must(dial(t, v4, far.address, link.Config{TLS: ca.issue("ipn:1.0")}, nil)); s.Peer() != node2 || next(t, far.sessions).Peer() != node1 {
		t.Error("the nodes do not know each other")
	}
	wantShutOut(t, ca, func(string) *link.TLS { return ca.issue("ipn:3.0") }, `its certificate is for ["ipn:3.0"]`)
	wantShutOut(t, ca, func(node string) *link.TLS { return ca.issue(node[:6] + "1") }, "has no node ID")
	wantShutOut(t, ca, func(node string) *link.TLS {
		return ca.issue("", func(c *x509.Certificate) { c.URIs = []*url.URL{must(url.Parse(node))} })
	}, "a URI name does not count")
}

// startTLS offers TLS and returns the client's end, with its handshake still to do.
func (p peer) startTLS(version uint16, certificates ...tls.Certificate) *tls.Conn {
	p.say(contact4TLS)
	p.hear(contact4TLS)
	return tls.Client(p, &tls.Config{InsecureSkipVerify: true, MaxVersion: version, Certificates: certificates})
}

func TestTLSIsNeverDowngraded(t *testing.T) {
	t.Parallel()
	ca := newAuthority()
	far, own := serve(t, v4, link.Config{TLS: ca.issue("ipn:2.0")}), ca.issue("ipn:1.0")

	p := far.call(t)
	p.say(contact4, init4(0, 9, 9, "ipn:1.0", ""), segment4(whole, 0, "a"))
	p.hear(contact4TLS, "05 00 04")
	p.hearLast()

	p = far.call(t) // offers TLS, and goes on without
	p.say(contact4TLS, init4(0, 9, 9, "ipn:1.0", ""), segment4(whole, 0, "a"))
	must(io.ReadAll(p))

	wantError(t, far.call(t).startTLS(tls.VersionTLS12, own.Certificate).HandshakeContext(t.Context()), "protocol version")

	_, err := io.ReadAll(far.call(t).startTLS(tls.VersionTLS13))
	wantError(t, err, "certificate required")

	nameless := far.call(t).startTLS(tls.VersionTLS13, own.Certificate)
	must(nameless.Write(unhex(init4(0, 9, 9, "", ""))))
	if got := must(io.ReadAll(nameless)); !bytes.Equal(got, unhex("05 00 04")) {
		t.Errorf("a peer without a node ID heard %x", got)
	}
	if len(far.sessions)+len(far.inbox) > 0 {
		t.Error("a session was opened")
	}

	_, err = dial(t, v4, serve(t, v4, link.Config{}).address, link.Config{TLS: own}, nil)
	wantError(t, err, "does not offer TLS")
	_, err = dial(t, v4, far.address, link.Config{}, nil)
	wantError(t, err, "agree on TLS")
	_, err = dial(t, v3, far.address, link.Config{TLS: own}, nil)
	wantError(t, err, "has no TLS")
	_, err = v3.Listen(link.Config{Address: loopback, TLS: own})
	wantError(t, err, "has no TLS")
}
