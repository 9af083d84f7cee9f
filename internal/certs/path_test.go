package certs

import (
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/eid"
)

// below makes an authority under parent, or a root if that is nil.
func below(parent *Authority, name string, template x509.Certificate) *Authority {
	key := newKey()
	template.Subject, template.NotBefore, template.NotAfter = pkix.Name{CommonName: name}, today.From, today.Until
	template.BasicConstraintsValid, template.IsCA, template.KeyUsage = true, true, x509.KeyUsageCertSign
	if parent == nil {
		return &Authority{[]*x509.Certificate{must(create(&template, &template, key.Public(), key))}, key}
	}
	return &Authority{slices.Insert(slices.Clone(parent.Chain), 0, must(create(&template, parent.Chain[0], key.Public(), parent.Key))), key}
}

// RFC 5280, section 4.2.1.10: a constraint applies only to names of its own form.
func TestNameConstraints(t *testing.T) {
	dns := x509.Certificate{PermittedDNSDomainsCritical: true, PermittedDNSDomains: []string{"example.org"}}
	uri := x509.Certificate{PermittedDNSDomainsCritical: true, PermittedURIDomains: []string{".example.org"}}
	for _, c := range []struct {
		root          x509.Certificate
		node, refusal string
	}{
		{dns, "ipn:10.0", ""},
		{dns, "dtn://rover/", ""},
		{uri, "dtn://rover.example.org/", ""},
		{uri, "dtn://rover/", "not permitted"},
		{uri, "ipn:10.0", "has no domain"},
		{x509.Certificate{ExcludedURIDomains: []string{".example.org"}}, "ipn:10.0", "has no domain"},
	} {
		root, node := below(nil, "root", c.root), eid.MustParse(c.node)
		middle := below(root, "middle", x509.Certificate{})
		expect := func(what string, err error) {
			t.Helper()
			if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
				t.Errorf("%s for %s: want %q, got %v", what, c.node, c.refusal, err)
			}
		}
		for _, ca := range []*Authority{root, middle} {
			_, err := ca.Issue(node, newKey().Public(), Signing, today)
			expect("issuing", err)
		}
		unaware := Authority{middle.Chain[:1], middle.Key}
		chain := must(unaware.Issue(node, newKey().Public(), Signing, today))
		_, err := storeOf(t, root.Chain[0].Raw, "").Path(chain[0], chain[1:], time.Now())
		if expect("validating", err); err == nil {
			t.Run("OpenSSL agrees", func(t *testing.T) {
				openssl(t, map[string]string{
					"root": asPEM("CERTIFICATE", root.Chain[0].Raw), "middle": asPEM("CERTIFICATE", chain[1].Raw), "leaf": asPEM("CERTIFICATE", chain[0].Raw),
				}, "verify -no-CApath -CAfile root -untrusted middle leaf")
			})
		}
	}
}

func TestOnlyDescendantsOfAnAnchorAreSearched(t *testing.T) {
	root := below(nil, "root", x509.Certificate{})
	low := below(below(root, "middle", x509.Certificate{}), "low", x509.Certificate{})
	impostor := below(below(below(nil, "root", x509.Certificate{}), "middle", x509.Certificate{}), "low", x509.Certificate{})
	s, sent := storeOf(t, root.Chain[0].Raw, ""), slices.Concat(impostor.Chain, low.Chain, low.Chain)
	if got := s.descendants(sent); !slices.Equal(got, []*x509.Certificate{low.Chain[1], low.Chain[0]}) {
		t.Errorf("%d certificates descend from the anchor", len(got))
	}
	for ca, valid := range map[*Authority]bool{low: true, impostor: false} {
		if _, err := s.Path(must(ca.Issue(rover, newKey().Public(), Signing, today))[0], sent, time.Now()); (err == nil) != valid {
			t.Errorf("valid is %v, and got %v", valid, err)
		}
	}
}

func TestDenyingACompressedKey(t *testing.T) {
	ca, _ := issued()
	key := newKey()
	leaf := must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, ca.Chain[0], key.Public(), ca.Key))))
	point := must(key.PublicKey.Bytes())
	const p256 = "\x30\x39\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x22\x00" // RFC 5480
	s := storeOf(t, ca.Chain[0].Raw, asPEM("PUBLIC KEY", slices.Concat([]byte(p256), []byte{2 | point[64]&1}, point[1:33])))
	if !s.denied.has(leaf) || !s.DeniesKey(key.Public(), nil) {
		t.Error("the key is not denied")
	}
}
