package cose_test

import (
	"crypto"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"encoding/pem"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
)

var today = certs.Period{From: time.Now().Add(-time.Hour), Until: time.Now().Add(time.Hour)}

type authority struct{ *certs.Authority }

func newAuthority() authority {
	return authority{must(certs.NewAuthority("CA", newKey("ca", "ES256", relay).Private.(crypto.Signer), today))}
}

// issue returns a key that serves the source, with a certificate for the named node.
func (a authority) issue(id, algorithm, named string, use certs.Use) *keys.Key {
	key := newKey(id, algorithm, source)
	key.Certificates = must(a.Issue(must(eid.Parse(named)), key.Public, use, today))
	return key
}

func (a authority) trustingNode(list ...*keys.Key) *bpsec.Node {
	return must(bpsec.New(a.config(list...)))
}

func (a authority) config(list ...*keys.Key) bpsec.Config {
	anchor := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.Chain[0].Raw})
	return bpsec.Config{Keys: keys.NewSet(list...), Trust: must(keys.ParseTrust(anchor, nil))}
}

func TestChainIsSentAndValidated(t *testing.T) {
	ca := newAuthority()
	key := ca.issue("a", "ES384", source, certs.Signing)
	for _, signers := range [][]*keys.Key{{key}, {key, ca.issue("b", "Ed25519", source, certs.Signing)}} {
		b := secured(sign, signers...)
		if op := must(ca.trustingNode().Verify(b, nil)).Operations[0]; op.Caveat != "" {
			t.Error(op.Caveat)
		}
		must(nodeWith(with(public(key), func(k *keys.Key) { k.ID, k.Certificates = "pinned", nil })).Verify(b, nil))
		wantError(t, errorOf(nodeWith().Verify(b, nil)), bpsec.ErrNoKey, "trust anchor")
		wantError(t, errorOf(newAuthority().trustingNode().Verify(b, nil)), bpsec.ErrFailed, "certificate")
		wantError(t, errorOf(ca.trustingNode().Verify(altered(b, 1), nil)), bpsec.ErrFailed, "does not match")
	}
	impostor := ca.issue("c", "ES384", relay, certs.Signing)
	wantError(t, errorOf(ca.trustingNode().Verify(secured(sign, impostor), nil)), bpsec.ErrFailed, source)
}

func TestThumbprints(t *testing.T) {
	ca := newAuthority()
	key, other := ca.issue("a", "ES256", source, certs.Signing), ca.issue("b", "ES256", source, certs.Signing)
	b := secured(sign, with(key, func(k *keys.Key) { k.Certificates = nil }))
	der, bag := key.Certificates[0].Raw, [][]byte{other.Certificates[0].Raw, key.Certificates[0].Raw}
	s256, s384, s512, s512256 := sha256.Sum256(der), sha512.Sum384(der), sha512.Sum512(der), sha512.Sum512_256(der)
	for id, sum := range map[int][]byte{-15: s256[:8], -16: s256[:], -17: s512256[:], -43: s384[:], -44: s512[:]} {
		alone := rewritten(b, func(_ *asb, m []any) { m[1] = labels{34: []any{id, sum}} })
		must(nodeWith(other, key).Verify(alone, nil))
		wantError(t, errorOf(ca.trustingNode().Verify(alone, nil)), bpsec.ErrNoKey, "thumbprint")
		must(ca.trustingNode().Verify(rewritten(b, func(_ *asb, m []any) { m[1] = labels{34: []any{id, sum}, 32: bag} }), nil))
	}
	for words, c := range map[string]struct {
		header labels
		kind   error
	}{
		"no key":                 {labels{32: bag}, bpsec.ErrNoKey},
		"different certificates": {labels{33: bag, 34: []any{-16, s256[:]}}, bpsec.ErrFailed},
		"cannot be read":         {labels{33: der[1:]}, bpsec.ErrFailed},
		"has 0 bytes":            {labels{34: []any{-16, []byte{}}}, bpsec.ErrFailed},
		"hash algorithm -14":     {labels{34: []any{-14, s256[:20]}}, bpsec.ErrUnknownSuite},
	} {
		wantError(t, errorOf(ca.trustingNode().Verify(rewritten(b, func(_ *asb, m []any) { m[1] = c.header }), nil)), c.kind, words)
	}
}

func TestStaticSenderByCertificate(t *testing.T) {
	ca, theirs := newAuthority(), newKey("theirs", "ECDH-SS+HKDF-512", destination)
	own := ca.issue("own", "ECDH-SS+HKDF-512", source, certs.Encryption)
	stolen := ca.issue("own", "ECDH-SS+HKDF-512", relay, certs.Encryption)
	for _, chain := range [][]*x509.Certificate{own.Certificates, stolen.Certificates} {
		b := plain()
		must(nodeWith(with(own, func(k *keys.Key) { k.Certificates = chain }), public(theirs)).Encrypt(b, nil))
		wantError(t, errorOf(nodeWith(theirs).Verify(b, nil)), bpsec.ErrNoKey, "trust anchor")
		if err := errorOf(ca.trustingNode(theirs).Verify(b, nil)); (err == nil) != (chain[0] == own.Certificates[0]) {
			t.Errorf("got %v", err)
		}
		config := ca.config(theirs)
		config.Policy = must(policy.Parse("policy", []byte("rules: [{at: ingress, role: acceptor, service: confidentiality, key: theirs}]")))
		if err := errorOf(must(bpsec.New(config)).Process(b, bpsec.Ingress)); (err == nil) != (chain[0] == own.Certificates[0]) {
			t.Errorf("under a rule that names the recipient's key: %v", err)
		}
	}
}
