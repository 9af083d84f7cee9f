package sbsp_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdsa"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
)

// peerConfig names no protocol, as the peer and the blocks should be enough to check.
func peerConfig(peer string, held ...*keys.Key) bpsec.Config {
	if held == nil {
		held = []*keys.Key{hopKey, macKey, encKey}
	}
	now := func() time.Time { return time.Date(2000, 1, 1, 0, 1, 40, 0, time.UTC) }
	c := bpsec.Config{Peer: peer, Keys: keys.NewSet(held...), Now: now, Strict: true}
	if peer != "ion-4" {
		c.Protocol = bpsec.SBSP01
	}
	return c
}

func peerNode(peer string, held ...*keys.Key) *bpsec.Node {
	return must(bpsec.New(peerConfig(peer, held...)))
}

func wantText(t *testing.T, got any, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(got), want) {
		t.Fatalf("got %q, want %q in it", fmt.Sprint(got), want)
	}
}

func flipped(b *bundle.Bundle) *bundle.Bundle {
	wire := wireOf(b)
	wire[len(wire)-1] ^= 1
	return must(bundle.Parse(wire))
}

func TestPeerBIB(t *testing.T) {
	long := secret("HS384", 48, 4)
	for _, c := range []struct {
		peer, other, suite string
		key                *keys.Key
		front, mac         []byte
	}{
		{"ion-3", "ion-4", "", macKey, []byte{5, 1}, tag(sha256.New, macKey, payload)},
		{"ion-4", "ion-3", "", macKey, []byte{5, 0}, tag(sha256.New, macKey, payload)},
		{"ion-3", "", "", long, []byte{0x81, 0x51, 1}, tag(sha512.New384, long, payload)},
		{"ion-4", "", "", long, []byte{6, 0}, tag(sha512.New384, long, payload)},
		{"ion-4", "", "hmac-sha384-d1", long, []byte{0x81, 0x51, 0}, tag(sha512.New384, long, payload)},
	} {
		n, b := peerNode(c.peer, c.key), plain()
		must(n.Sign(b, &bpsec.AddOptions{Suite: c.suite}))
		wantBytes(t, wireOf(b), cat(primary, block(3, 0, []byte{1, 0}, c.front, counted(tlv(5, c.mac))), payloadBlock))
		wantErr(t, errOf(n.Verify(flipped(b), nil)), bpsec.ErrFailed)
		if errOf(peerNode(c.other, c.key).Verify(b, nil)) == nil {
			t.Errorf("the BIB of %s passes for the peer %q", c.peer, c.other)
		}
		op := must(n.Accept(b, nil)).Operations[0]
		if wantText(t, op.Caveat, "no header"); !op.Authentic || op.Scope != 0 {
			t.Errorf("got %+v", op)
		}
	}
}

func TestPeerECDSA(t *testing.T) {
	sum256, sum384 := sha256.Sum256(payload), sha512.Sum384(payload)
	for alg, c := range map[string]struct {
		id  byte
		sum []byte
	}{"ES256": {0x52, sum256[:]}, "ES384": {0x53, sum384[:]}} {
		key, b := must(keys.Generate("k", alg, eid.Pattern{}, nil)), plain()
		must(peerNode("ion-4", key).Sign(b, nil))
		data := must(b.Blocks()[0].Data().Bytes())
		wantBytes(t, data[:5], []byte{1, 0, 0x81, c.id, 0})
		if public, _ := key.Public.(*ecdsa.PublicKey); !ecdsa.VerifyASN1(public, c.sum, data[8:]) {
			t.Errorf("%s: the result is not a DER signature of the payload", alg)
		}
		n := peerNode("ion-4", &keys.Key{ID: "k", Public: key.Public})
		must(n.Verify(b, nil))
		wantErr(t, errOf(n.Verify(flipped(b), nil)), bpsec.ErrFailed)
	}
}

func TestPeerBCB(t *testing.T) {
	session, iv, salt := bytes.Repeat([]byte{7}, 32), []byte("twelve bytes"), []byte("salt")
	seal := func(key, p []byte) []byte { return must(cipher.NewGCM(must(aes.NewCipher(key)))).Seal(nil, iv, p, nil) }
	sealed := seal(encKey.Secret, session)
	for peer, flags := range map[string]byte{"ion-3": 3, "ion-4": 1} {
		want := cat(primary, block(4, 0, []byte{1, 0, 0x81, 0x55, flags},
			counted(tlv(1, iv), tlv(7, salt), tlv(3, tlv(10, sealed[32:]))), counted(tlv(3, sealed[:32]))),
			block(1, 0x08, seal(session, payload)[:len(payload)]))
		for _, data := range []bundle.Data{bundle.Bytes(payload), bundle.Range(bytes.NewReader(payload), 0, int64(len(payload)))} {
			c, b := peerConfig(peer), plain()
			c.Rand = bytes.NewReader(cat(session, iv, salt))
			b.Payload().SetData(data)
			n := must(bpsec.New(c))
			must(n.Encrypt(b, nil))
			wantBytes(t, wireOf(b), want)
			if errOf(n.Accept(b, nil)) == nil {
				t.Fatal("a BCB without a tag has authenticated the payload")
			}
			report := must(n.Accept(b, none))
			wantPayload(t, b)
			wantText(t, report.Operations[0].Caveat, "no tag")
			if report.Authentic || report.Operations[0].Authentic || b.Payload().Data().InMemory() != data.InMemory() {
				t.Errorf("it is authentic, or was not streamed: %+v", report)
			}
		}
		wantErr(t, errOf(peerNode(peer, secret("A256GCM", 32, 9)).Accept(must(bundle.Parse(want)), none)), bpsec.ErrFailed)

		n, b := peerNode(peer), plain()
		must(n.Sign(b, nil))
		must(n.Encrypt(b, nil))
		wantTypes(t, b, 3, 4, 1)
		wantErr(t, errOf(n.Accept(flipped(b), nil)), bpsec.ErrFailed)
		must(n.Accept(b, nil))
		wantPayload(t, b)
	}
}

func TestPeerFragments(t *testing.T) {
	n, long := peerNode("ion-4"), bytes.Repeat(payload, 8)
	fresh := func() *bundle.Bundle {
		b := plain()
		b.Payload().SetData(bundle.Bytes(long))
		return b
	}
	wantWhole := func(parts []*bundle.Bundle, opts *bpsec.CheckOptions) {
		t.Helper()
		whole, _, err := n.AcceptFragments(parts, opts)
		wantBytes(t, must(must(whole, err).Payload().Data().Bytes()), long)
	}
	b := fresh()
	must(n.Sign(b, nil))
	parts := must(b.Fragment(400))
	for i, part := range parts {
		if i > 0 {
			part.Splice(0, 0, b.Blocks()[0])
		}
		must(n.Encrypt(part, nil))
		parts[i] = reread(part)
	}
	wantWhole(parts, nil)
	fromAnyone := strings.Replace(secrecyRule, "ipn:10.0", "*", 1)
	if _, _, err := policyNode(integrityRule, fromAnyone).ProcessFragments(parts, policy.Delivery, bpsec.Way{}); err != nil {
		t.Errorf("through a policy: %v", err)
	}

	for _, flags := range []bundle.BlockFlags{0, bundle.Replicate} {
		b = fresh()
		must(n.Encrypt(b, nil))
		k := b.Blocks()[0]
		b.Splice(0, 1, bundle.NewBlock(k.Type(), k.Number(), flags, k.Data()))
		parts = must(b.Fragment(400))
		_, _, err := n.AcceptFragments(parts, none)
		wantText(t, err, "fragmented after it was encrypted")
		wantWhole([]*bundle.Bundle{must(bundle.Reassemble(parts))}, none)
	}
}

func TestPeerRefusals(t *testing.T) {
	n := peerNode("ion-4")
	wantErr(t, errOf(n.Sign(extended(), on("type:192"))), bpsec.ErrConfig)
	wantErr(t, errOf(n.Encrypt(plain(), &bpsec.AddOptions{Range: bpsec.ContentRange{Length: 5}})), bpsec.ErrConfig)
	wantErr(t, errOf(n.Authenticate(plain(), nil)), bpsec.ErrConfig)
	wantText(t, errOf(node(bpsec.SBSP01).Encrypt(plain(), &bpsec.AddOptions{Suite: "aes256-ctr"})), "--peer")

	moved := block(3, 0, []byte{20, 0, 5, 0}, counted(tlv(5, tag(sha256.New, macKey, payload))))
	wantText(t, errOf(n.Verify(assemble(moved, block(20, 0, payload), payloadBlock), none)), "only the payload")
	for peer, front := range map[string][]byte{"ion-3": {1, 0, 6, 1}, "ion-4": {1, 0, 8, 0}} {
		b := assemble(block(4, 0, front, counted(tlv(3, []byte("key")))), payloadBlock)
		wantText(t, errOf(peerNode(peer).Accept(b, none)), "RC4")
	}
}

func TestPeerSource(t *testing.T) {
	c, b := peerConfig("ion-4"), plain()
	c.ID = eid.IPN(15, 0)
	must(must(bpsec.New(c)).Sign(b, nil))
	if got := must(peerNode("ion-4").Verify(reread(b), nil)).Operations[0].Source; got != c.ID {
		t.Errorf("the source is %v", got)
	}
}

func TestPeerBAB(t *testing.T) {
	front := cat(primary, block(2, 0, []byte{0, 0, 1, 0}), block(20, 0x20, []byte{0}), block(1, 0, payload), []byte{2, 8, 27, 0, 0, 1, 1, 22})
	b := must(bundle.Parse(cat(front, tlv(5, tag(sha1.New, hopKey, front)))))
	must(peerNode("ion-3").Verify(b, nil))
	wantErr(t, errOf(node(bpsec.SBSP01).Verify(b, nil)), bpsec.ErrFailed)
}

const (
	integrityRule = "role: acceptor, at: delivery, service: integrity, key: HS256, security-source: 'ipn:10.0'"
	secrecyRule   = "role: acceptor, at: delivery, service: confidentiality, key: A256GCM, security-source: 'ipn:10.0'"
)

func policyOf(rules ...string) *policy.Policy {
	text := "version: 1\nrules:\n"
	for i, rule := range rules {
		text += fmt.Sprintf("  - {name: r%d, protocol: sbsp-01, peer: ion-4, target: payload, %s}\n", i, rule)
	}
	return must(policy.Parse("policy", []byte(text)))
}

func policyNode(rules ...string) *bpsec.Node {
	c := peerConfig("")
	c.Protocol, c.Policy = "", policyOf(rules...)
	return must(bpsec.New(c))
}

func TestPeerInPolicy(t *testing.T) {
	const signs, encrypts = "role: source, at: origin, service: integrity, key: HS256", "role: source, at: origin, service: confidentiality, key: A256GCM"
	b := plain()
	must(policyNode(signs, encrypts).Process(b, policy.Origin))
	must(peerNode("ion-4").Accept(reread(b), nil))
	must(policyNode(integrityRule, secrecyRule).Process(b, policy.Delivery))
	wantPayload(t, b)

	must(policyNode(encrypts).Process(b, policy.Origin))
	wantText(t, errOf(policyNode(secrecyRule).Process(b, policy.Delivery)), "does not satisfy security-source")
}

// Section 2.2: the occurrence number of a singleton is 0, so no other fragment can hold another.
func TestFragmentHasNoSecondPayload(t *testing.T) {
	n, part := peerNode("ion-4"), must(plain().Fragment(80))[0]
	must(n.Encrypt(part, nil))
	bcb := must(part.Blocks()[0].Data().Bytes())
	part.Blocks()[0].SetData(bundle.Bytes(cat([]byte{1, 1}, bcb[2:])))
	wantErr(t, errOf(peerNode("ion-4").Accept(reread(part), none)), bpsec.ErrMalformed)
}

func TestSourceRuleEncryptsAFragmentForAPeer(t *testing.T) {
	const signs, encrypts = "role: source, at: egress, service: integrity, key: HS256", "role: source, at: egress, service: confidentiality, key: A256GCM"
	parts := must(plain().Fragment(80))
	wantErr(t, errOf(policyNode(signs, encrypts).Process(parts[0], policy.Egress)), bpsec.ErrFragment)
	for _, part := range parts {
		must(policyNode(encrypts).Process(part, policy.Egress))
		wantTypes(t, part, 4, 1)
	}
	whole, _, err := peerNode("ion-4").AcceptFragments(parts, none)
	wantPayload(t, must(whole, err))
}
