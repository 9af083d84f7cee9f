package tcpcl4

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
)

// secure runs the TLS handshake (section 4.4.3).
func secure(conn net.Conn, c link.Config, active bool) (*tls.Conn, error) {
	config := &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{c.TLS.Certificate},
		ClientAuth:   tls.RequireAnyClientCert,
		// The built-in check wants a host name and the web's key purposes.
		InsecureSkipVerify:     true, //nolint:gosec // VerifyConnection checks the chain
		SessionTicketsDisabled: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if err := verify(state.PeerCertificates, c.TLS); err != nil {
				return fault.Errorf(fault.ErrFailed, "the peer's certificate: %w", err)
			}
			return nil
		},
	}
	side := tls.Server
	if active {
		side = tls.Client
		config.ServerName, _, _ = net.SplitHostPort(c.Address)
	}
	secured := side(conn, config)
	if err := secured.Handshake(); err != nil { //nolint:noctx // the caller closes conn when its context ends
		return nil, fmt.Errorf("TLS: %w", err)
	}
	return secured, nil
}

// verify checks the path and the purpose (sections 4.4.4.1 and 4.4.5).
func verify(chain []*x509.Certificate, trust *link.TLS) error {
	if len(chain) == 0 {
		return errors.New("there is none")
	}
	if trust.Roots == nil { // which x509 would take for the system's
		return errors.New("this link trusts no authority")
	}
	leaf := chain[0]
	switch {
	case leaf.Version < 3:
		return errors.New("it is older than X.509 version 3")
	case leaf.KeyUsage != 0 && leaf.KeyUsage&x509.KeyUsageDigitalSignature == 0:
		return errors.New("its key usage lacks digitalSignature")
	case len(leaf.ExtKeyUsage)+len(leaf.UnknownExtKeyUsage) > 0 && !certs.IsForBundles(leaf):
		return errors.New("its extended key usage lacks id-kp-bundleSecurity (1.3.6.1.5.5.7.3.35)")
	}
	options := x509.VerifyOptions{Roots: trust.Roots, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	paths, err := certs.Verify(leaf, options)
	if trust.Denies != nil && slices.ContainsFunc(paths, trust.Denies) {
		return errors.New("it, or an authority behind it, is on the deny list")
	}
	return err
}

// authenticate checks the node ID that the peer gave (section 4.4.4.3).
func authenticate(cert *x509.Certificate, peer eid.EID) error {
	nodes := certs.NodeIDs(cert)
	switch {
	case peer.IsZero():
		return fault.Errorf(fault.ErrFailed, "the peer gives no node ID, which TLS on this link requires")
	case len(nodes) == 0:
		return fault.Errorf(fault.ErrFailed, "the peer's certificate has no node ID as an id-on-bundleEID name; a URI name does not count")
	case !slices.Contains(nodes, peer.Node()):
		return fault.Errorf(fault.ErrFailed, "the peer says it is %q, and its certificate is for %q", peer, nodes)
	}
	return nil
}
