package protocol

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A pki is a root, an intermediate and a leaf about to be made, and how they are then met.
type pki struct {
	root, middle, leaf x509.Certificate
	format             bundle.Format
	created, now       time.Time
	op                 keys.Op
	decision           Decision
	copies             int                                         // of the intermediate that are sent
	trust              func(chain [3][]byte) (anchor, deny []byte) // the root comes first
}

func (p *pki) Decide(_ *bundle.Bundle, op *Operation) { op.Decision = p.decision }
func (*pki) Approve(*Operation) error                 { return nil }

func names(node string) []pkix.Extension {
	e := must(certs.AltNames([]eid.EID{eid.MustParse(node)}))
	e.Critical = true
	return []pkix.Extension{e}
}

func newPKI() *pki {
	from := time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	cert := func(name string, isCA bool, usage x509.KeyUsage) x509.Certificate {
		return x509.Certificate{
			Subject: pkix.Name{CommonName: name}, NotBefore: from, NotAfter: from.AddDate(1, 0, 0), KeyUsage: usage,
			BasicConstraintsValid: true, IsCA: isCA, UnknownExtKeyUsage: []asn1.ObjectIdentifier{{1, 3, 6, 1, 5, 5, 7, 3, 35}},
		}
	}
	p := &pki{
		root: cert("root", true, x509.KeyUsageCertSign), middle: cert("middle", true, x509.KeyUsageCertSign),
		leaf: cert("leaf", false, x509.KeyUsageDigitalSignature), created: from.Add(time.Hour), now: from.AddDate(5, 0, 0),
		op: keys.Verify, decision: Decision{Role: Verifier}, copies: 1,
		trust: func(chain [3][]byte) (_, _ []byte) { return chain[0], nil },
	}
	p.leaf.ExtraExtensions = names("ipn:10.0")
	return p
}

// meet makes the certificates, and has a job judge them for ipn:10.1.
func (p *pki) meet() (*Job, *keys.Key, error) {
	var chain [3][]byte
	var signer ed25519.PrivateKey
	issuer := &p.root
	for i, template := range []*x509.Certificate{&p.root, &p.middle, &p.leaf} {
		public, private, _ := ed25519.GenerateKey(nil)
		if i == 0 {
			signer = private
		}
		chain[i] = must(x509.CreateCertificate(rand.Reader, template, issuer, public, signer))
		issuer, signer = template, private
	}
	leaf, source := must(x509.ParseCertificate(chain[2])), eid.IPN(10, 1)
	stranger, _, _ := ed25519.GenerateKey(nil)
	j := &Job{
		Trust: must(keys.ParseTrust(p.trust(chain))), Judge: p, Now: func() time.Time { return p.now },
		Finder: keys.NewSet(&keys.Key{ID: "same", Public: leaf.PublicKey}, &keys.Key{ID: "other", Public: stranger}),
	}
	b := must(bundle.New(p.format, bundle.Primary{Source: source, Destination: eid.IPN(20, 1), Created: p.format.Timestamp(p.created)}, bundle.Data{}))
	j.Begin(b, j.New())
	key, err := j.Certified(b, source, p.op, leaf, slices.Repeat([]*x509.Certificate{must(x509.ParseCertificate(chain[1]))}, p.copies))
	return j, key, err
}

func denying(i int) func(*pki) {
	return func(p *pki) { p.trust = func(chain [3][]byte) (_, _ []byte) { return chain[0], chain[i] } }
}

func namedByURI(p *pki) {
	p.leaf.ExtraExtensions, p.leaf.URIs = nil, []*url.URL{{Scheme: "ipn", Opaque: "10.0"}}
}

func TestCertifiedAccepts(t *testing.T) {
	for name, c := range map[string]struct {
		change   func(*pki)
		findings int
	}{
		"expired since":    {func(*pki) {}, 0},
		"its last instant": {func(p *pki) { p.created = p.leaf.NotAfter.Add(999 * time.Millisecond) }, 0},
		"by local time":    {func(p *pki) { p.now, p.created, p.decision.LocalTime = p.created, time.Time{}, true }, 0},
		"no subject":       {func(p *pki) { p.leaf.Subject = pkix.Name{} }, 0},
		"no usages":        {func(p *pki) { p.leaf.KeyUsage, p.leaf.UnknownExtKeyUsage = 0, nil }, 0},
		"key agreement":    {func(p *pki) { p.leaf.KeyUsage, p.op = x509.KeyUsageKeyAgreement, keys.Derive }, 0},
		"pinned":           {func(p *pki) { p.trust = func(chain [3][]byte) (_, _ []byte) { return chain[2], nil } }, 0},
		"named by rule":    {func(p *pki) { p.decision.Keys = KeyChoice{[]string{"same"}, NoOtherKeys} }, 0},
		"URI in version 6": {func(p *pki) { namedByURI(p); p.format = bundle.V6 }, 0},
		"lax extensions":   {func(p *pki) { p.leaf.BasicConstraintsValid, p.leaf.ExtraExtensions[0].Critical = false, false }, 2},
	} {
		p := newPKI()
		c.change(p)
		j, key, err := p.meet()
		if err != nil || len(j.Findings) != c.findings {
			t.Errorf("%s: %v, with findings %v", name, err, j.Findings)
		} else if key.ID != "same" && (!key.Node.MatchNode(eid.IPN(10, 7)) || key.Node.MatchNode(eid.IPN(11, 0))) {
			t.Errorf("%s: got %v", name, key)
		}
	}
}

func TestCertifiedRefuses(t *testing.T) {
	forWeb := func(c *x509.Certificate) {
		c.UnknownExtKeyUsage, c.ExtKeyUsage = nil, []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	}
	for why, change := range map[string]func(*pki){
		`"CN=leaf" is valid from`:           func(p *pki) { p.created = p.leaf.NotAfter.Add(time.Second) },
		"not at 2019":                       func(p *pki) { p.created = p.leaf.NotBefore.Add(-time.Second) },
		`"CN=middle", which is valid from`:  func(p *pki) { p.middle.NotAfter = p.created.Add(-time.Minute) },
		`"CN=root", which is valid from`:    func(p *pki) { p.root.NotAfter = p.created.Add(-time.Minute) },
		"--no-clock local-time":             func(p *pki) { p.created = time.Time{} },
		"not at 2025":                       func(p *pki) { p.created, p.decision.LocalTime = time.Time{}, true },
		`is for "ipn:11.0"`:                 func(p *pki) { p.leaf.ExtraExtensions = names("ipn:11.0") },
		`is for "ipn:10.2"`:                 func(p *pki) { p.leaf.ExtraExtensions = names("ipn:10.2") },
		"names no node":                     namedByURI,
		"lacks digitalSignature":            func(p *pki) { p.leaf.KeyUsage = x509.KeyUsageKeyAgreement },
		"lacks keyAgreement":                func(p *pki) { p.op = keys.Derive },
		"is not for bundle security":        func(p *pki) { forWeb(&p.leaf) },
		"whose extended key usage lacks":    func(p *pki) { forWeb(&p.middle) },
		`"CN=middle", which is not a trust`: func(p *pki) { p.copies = 0 },
		"may not issue":                     func(p *pki) { p.middle.IsCA = false },
		"path length":                       func(p *pki) { p.root.MaxPathLenZero = true },
		"limit of 16":                       func(p *pki) { p.copies = 16 },
		`"CN=leaf" is on the deny list`:     denying(2),
		`"CN=middle", which is on the deny`: denying(1),
		`"CN=root", which is on the deny`:   denying(0),
		`takes only the key "other"`:        func(p *pki) { p.decision.Keys = KeyChoice{[]string{"other"}, NoOtherKeys} },
		"unhandled critical extension": func(p *pki) {
			p.leaf.ExtraExtensions = append(p.leaf.ExtraExtensions, pkix.Extension{Id: asn1.ObjectIdentifier{2, 999}, Critical: true})
		},
		"name constraints": func(p *pki) {
			p.leaf.ExtraExtensions[0].Value = []byte("\x30\x18\xa0\x16\x06\x08\x2b\x06\x01\x05\x05\x07\x08\x0b\xa0\x0a\x16\x08ipn:10.0") // no URI
			p.middle.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 30}, Value: []byte("\x30\x06\xa0\x04\x30\x02\xa0\x00")}}
		},
		"another authority of that name": func(p *pki) {
			p.trust = func([3][]byte) (_, _ []byte) {
				public, private, _ := ed25519.GenerateKey(nil)
				return must(x509.CreateCertificate(rand.Reader, &p.root, &p.root, public, private)), nil
			}
		},
	} {
		p := newPKI()
		change(p)
		if _, key, err := p.meet(); key != nil || !errors.Is(err, fault.ErrFailed) || !strings.Contains(err.Error(), why) {
			t.Errorf("want a failure with %q, got %v", why, err)
		}
	}
}

func TestNoAnchorsIsNoKey(t *testing.T) {
	p := newPKI()
	p.trust = func([3][]byte) (_, _ []byte) { return nil, nil }
	if _, _, err := p.meet(); !errors.Is(err, fault.ErrNoKey) || !strings.Contains(err.Error(), "--trust") {
		t.Error(err)
	}
}

func TestPathsForOneBundleAreLimited(t *testing.T) {
	p := newPKI()
	j, key, err := p.meet()
	if err != nil {
		t.Fatal(err)
	}
	// Another creation time takes another validation.
	for n := 2; n <= 33; n++ {
		primary := bundle.Primary{Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1), Created: p.format.Timestamp(p.created) + uint64(n)}
		_, err := j.Certified(must(bundle.New(p.format, primary, bundle.Data{})), primary.Source, p.op, key.Certificates[0], key.Certificates[1:2])
		if (err != nil) != (n > 32) {
			t.Fatalf("path %d: got %v", n, err)
		}
	}
}
