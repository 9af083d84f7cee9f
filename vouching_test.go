package bpsec_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/keys"
)

// Each operation here is sound, but not by the node or the key that it must be by.

var sourceID = eid.IPN(10, 0)

func TestOnlyTheSourceVouchesByDefault(t *testing.T) {
	b := applySteps(t, nodeWith(t, bpsec.Config{ID: waypointID}, macKey), securedBy(t), signing())
	bound := boundTo("ipn:15.0", macKey)
	stops(t, ruled(t, "", bound, checkMAC), b, bpsec.Ingress, bpsec.ErrMissing)
	passes(t, ruled(t, "", bound, checkMAC+", security-source: ipn:15.0"), b, bpsec.Ingress)
}

func TestAnotherNodesSignatureProvesNoSender(t *testing.T) {
	at := func(id eid.EID) *bpsec.Node { return nodeWith(t, bpsec.Config{ID: id, Protocol: bpsec.BSP}, rsaKey) }
	const rule = ", protocol: bsp, key: rsa, security-source: "
	n := ruled(t, "", []*keys.Key{rsaKey}, checkCipher+rule+"ipn:10.0", checkMAC+rule+`"*"`)
	for signer, want := range map[eid.EID]error{sourceID: nil, waypointID: bpsec.ErrFailed} {
		b := applySteps(t, at(sourceID), plainBundle(t, bundle.V6, bundle.Bytes(testPayload)), encrypting())
		_, err := n.Process(applySteps(t, at(signer), b, signing()), bpsec.Ingress)
		expect(t, errors.Is(err, want), "signed by %v: got %v, want %v", signer, err, want)
	}
}

func TestAnotherNodesSignatureProvesNoTime(t *testing.T) {
	n := ruled(t, "", boundTo("ipn:10.0|ipn:15.0", macKey), checkMAC+", max-age: 2d", checkMAC+`, target: hop-count, security-source: "*"`)
	for signer, want := range map[eid.EID]error{sourceID: nil, waypointID: bpsec.ErrFailed} {
		b := applySteps(t, nodeWith(t, bpsec.Config{ID: signer}, macKey), securedBy(t, signing().scoped(6)), signing("hop-count"))
		_, err := n.Process(b, bpsec.Ingress)
		expect(t, errors.Is(err, want), "primary block bound by %v: got %v, want %v", signer, err, want)
	}
}

func TestKeyThatOneRuleNamesServesNoOther(t *testing.T) {
	rules := []string{checkMAC + ", key: HS256", checkMAC}
	stops(t, ruled(t, "", []*keys.Key{macKey}, rules...), securedBy(t, signing()), bpsec.Ingress, bpsec.ErrFailed)
	passes(t, receiver(t, rules...), securedBy(t, signing()), bpsec.Ingress)
}

func TestRuleTakesOnlyItsSuite(t *testing.T) {
	n, underCOSE := receiver(t, checkMAC+", suite: cose"), signing()
	underCOSE.options.Suite = "cose"
	stops(t, n, securedBy(t, signing()), bpsec.Ingress, bpsec.ErrFailed)
	passes(t, n, securedBy(t, underCOSE), bpsec.Ingress)
}

func TestSignatureOverAPartMeetsNoRule(t *testing.T) {
	for length, want := range map[uint64]error{0: nil, 10: bpsec.ErrFailed} {
		add := signing()
		add.options.Range.Length = length
		b := setup{protocol: bpsec.SBSP01, format: bundle.V6, keys: []*keys.Key{macKey}, steps: []step{add}}.secure(t, bundle.Bytes(testPayload))
		_, err := receiver(t, checkMAC+", protocol: sbsp-01").Process(b, bpsec.Ingress)
		expect(t, errors.Is(err, want), "a range of %d bytes: got %v, want %v", length, err, want)
	}
}

// certifiedFor returns rsaKey with a certificate for the node, and that of its issuer.
func certifiedFor(t *testing.T, node eid.EID) (key *keys.Key, issuer []byte) {
	t.Helper()
	valid := certs.Period{From: testTime.Add(-time.Hour), Until: testTime.Add(time.Hour)}
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	succeed(t, err)
	ca, err := certs.NewAuthority("CA", private, valid)
	succeed(t, err)
	chain, err := ca.Issue(node, rsaKey.Public, certs.Signing, valid)
	succeed(t, err)
	return &keys.Key{ID: "rsa", Public: rsaKey.Public, Private: rsaKey.Private, Certificates: chain[:1]}, ca.Chain[0].Raw
}

func TestLoadedCertificateServesOnlyItsNode(t *testing.T) {
	own, _ := certifiedFor(t, sourceID)
	other, _ := certifiedFor(t, waypointID)
	for _, p := range []bpsec.Protocol{bpsec.BSP, bpsec.SBSP00} {
		t.Run(string(p), func(t *testing.T) {
			holding := func(key *keys.Key) *bpsec.Node { return nodeWith(t, bpsec.Config{Protocol: p}, key) }
			b := plainBundle(t, bundle.V6, bundle.Bytes(testPayload))
			_, err := holding(other).Sign(b, nil)
			expect(t, errors.Is(err, bpsec.ErrConfig), "signing with another node's certificate: got %v", err)
			applySteps(t, holding(rsaKey), b, signing())
			expectRefused(t, holding(other), b, nil, bpsec.ErrFailed)
			expectRestored(t, holding(own), b, testPayload)
		})
	}
}

func TestDenyListAppliesToLoadedKeys(t *testing.T) {
	key, issuer := certifiedFor(t, sourceID)
	_, namesake := certifiedFor(t, sourceID)
	b := setup{protocol: bpsec.BSP, format: bundle.V6, keys: []*keys.Key{key}, steps: []step{signing()}}.secure(t, bundle.Bytes(testPayload))
	for name, c := range map[string]struct {
		denied []byte
		want   error
	}{
		"its certificate":                {key.Certificates[0].Raw, bpsec.ErrFailed},
		"its issuer":                     {issuer, bpsec.ErrFailed},
		"another authority of that name": {namesake, nil},
	} {
		trust, err := keys.ParseTrust(nil, c.denied)
		succeed(t, err)
		_, err = nodeWith(t, bpsec.Config{Protocol: bpsec.BSP, Trust: trust}, key).Verify(b, nil)
		expect(t, errors.Is(err, c.want), "denying %s: got %v, want %v", name, err, c.want)
	}
}
