package gateway

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/tcpcl4"
)

func listening(c *Config) {
	c.Links[0].Layer, c.Links[0].Listens, c.Links[0].Address = tcpcl4.Layer, true, "127.0.0.1:0"
}

func TestPeersShareAListeningLink(t *testing.T) {
	r := newRig(t, passAll, listening)
	var sessions []link.Session
	for node := range uint64(3) {
		s := sure(tcpcl4.Layer.Dial(t.Context(), link.Config{Address: r.Address("in"), Node: eid.IPN(node+1, 0)}, nil))
		defer func() { _ = s.Close(context.Background()) }()
		sessions = append(sessions, s)
		for i, s := range sessions {
			outcome := make(chan error, 1)
			s.Send(t.Context(), newBundle(bundle.V7), func(err error) { outcome <- err })
			err := <-outcome
			expect(t, err == nil, "peer %d of %d: %v", i+1, len(sessions), err)
		}
	}
}

func TestDenyListShutsOutATLSPeer(t *testing.T) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	cert := sure(x509.ParseCertificate(sure(x509.CreateCertificate(rand.Reader, template, template, public, private))))
	own := &link.TLS{Certificate: tls.Certificate{Certificate: [][]byte{cert.Raw}, PrivateKey: private}, Roots: x509.NewCertPool()}
	own.Roots.AddCert(cert)
	r := newRig(t, passAll, listening, func(c *Config) {
		c.Links[0].TLS, c.Deny = own, []string{c.Policy + ".deny"}
		sure(0, os.WriteFile(c.Deny[0], nil, 0o600))
	})
	sure(0, os.WriteFile(r.c.Deny[0], []byte(certs.Fingerprint(cert)), 0o600))
	sure(0, r.Reload())
	_, err := tcpcl4.Layer.Dial(t.Context(), link.Config{Address: r.Address("in"), Node: eid.IPN(10, 0), TLS: own}, nil)
	expect(t, err != nil, "a session was opened")
	eventually(t, "the reason", func() bool { return strings.Contains(r.logged(), "on the deny list") })
}

func TestPeerIsThatOfTheFarSide(t *testing.T) {
	const rules = "rules:\n- {at: origin, role: source, service: integrity}\n- {at: delivery, role: acceptor, service: integrity}\n"
	ion := sure(bpsec.New(bpsec.Config{Keys: testKeys, Peer: "ion-4"}))
	fresh := func() *bundle.Bundle { return newBundle(bundle.V7, func(p *bundle.Primary) { p.CRC = bundle.CRC16 }) }
	t.Run("an ION agent behind the gateway", func(t *testing.T) {
		r := newRig(t, rules, func(c *Config) { c.Links[0].Local, c.Links[0].Peer = true, "ion-4" })
		opens(t, "", r.takes(fresh()).out.next(t))
	})
	t.Run("to ION", func(t *testing.T) {
		r := newRig(t, rules, func(c *Config) { c.Links[0].Local, c.Links[1].Peer = true, "ion-4" })
		sure(ion.Accept(r.takes(fresh()).out.next(t), nil))
	})
	t.Run("from ION", func(t *testing.T) {
		r := newRig(t, rules, func(c *Config) { c.Links[0].Peer, c.Links[1].Local = "ion-4", true })
		b := fresh()
		sure(ion.Sign(b, nil))
		r.takes(b).out.next(t)
	})
}
