package bsp_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
)

var (
	peers      = []string{"ibrdtn", "dtn2", "ion-3"}
	longSecret = bytes.Repeat([]byte("32 bytes"), 4)
)

func peerKeys() *keys.Set {
	recipient, template := rsaKey("z", z, 1), &x509.Certificate{SerialNumber: big.NewInt(7)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, recipient.Public, recipient.Private))
	recipient.Certificates = []*x509.Certificate{must(x509.ParseCertificate(der))}
	return keys.NewSet(rsaKey("a", a, 0), recipient, macKey("hop", a, secret),
		&keys.Key{ID: "pib", Algorithm: "HS256", Node: must(eid.ParsePattern(a)), Secret: longSecret})
}

func peerNode(peer string) *bpsec.Node {
	return must(bpsec.New(bpsec.Config{Protocol: bpsec.BSP, Peer: peer, Keys: peerKeys()}))
}

// itemTypes spells the types of the parameters, and then those of the result.
func itemTypes(k *bundle.Block) string {
	types := func(l item.List) (list []int) {
		for c := wire.NewCursor(l); c.Left() > 0; c.Counted("item") {
			list = append(list, int(c.Byte("item")))
		}
		return list
	}
	params, result := itemsOf(k)
	return fmt.Sprint(types(params), types(result))
}

func wantCaveat(t *testing.T, r bpsec.Report, kind, text string) {
	t.Helper()
	if !slices.ContainsFunc(r.Operations, func(op bpsec.Operation) bool { return op.Kind == kind && strings.Contains(op.Caveat, text) }) {
		t.Errorf("no %s has a caveat with %q: %+v", kind, text, r.Operations)
	}
}

func wantError(t *testing.T, text string) func(bpsec.Report, error) {
	return func(_ bpsec.Report, err error) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got error %v, want one with %q", err, text)
		}
	}
}

func TestPeerPIBs(t *testing.T) {
	for _, peer := range peers {
		t.Run(peer, func(t *testing.T) {
			n, b := peerNode(peer), plain()
			must(n.Sign(b, nil))
			if _, err := peerNode("").Verify(b, nil); err == nil {
				t.Error("it verifies without the peer")
			}
			changed := resend(b)
			flip(changed.Payload(), 0)
			expect(t, bpsec.ErrFailed)(n.Verify(changed, nil))

			whole, r, err := n.AcceptFragments(must(b.Fragment(1500)), nil)
			wantCaveat(t, expect(t, nil)(r, err), "PIB", "signs")
			wantMessage(t, whole)
			expect(t, bpsec.ErrRefused)(n.Accept(must(b.Fragment(1500))[0], nil))
		})
	}
}

func TestPeersDoNotSignAFragmentsPlace(t *testing.T) {
	for _, peer := range peers {
		t.Run(peer, func(t *testing.T) {
			n, parts := peerNode(peer), must(plain().Fragment(2500))
			for _, part := range parts {
				must(n.Sign(part, nil))
			}
			wantCaveat(t, expect(t, nil)(n.Verify(parts[1], nil)), "PIB", "where in the payload")
			_, r, err := n.AcceptFragments(parts, nil)
			expect(t, bpsec.ErrMissing)(r, err)
			whole, r, err := n.AcceptFragments(parts, anyone)
			if expect(t, nil)(r, err).Authentic {
				t.Error("parts that could be in any order count as authentic")
			}
			wantMessage(t, whole)
		})
	}
}

func TestIBRGetsNothingEncapsulated(t *testing.T) {
	n, b := peerNode("ibrdtn"), withExtension(plain())
	wantError(t, "encapsulated")(n.Encrypt(b, &bpsec.AddOptions{Targets: []bpsec.Target{"type:200"}}))
	must(n.Sign(b, nil))
	wantError(t, "sign after")(n.Encrypt(b, nil))
}

func TestIBRsBAB(t *testing.T) {
	n, b := peerNode("ibrdtn"), plain()
	must(n.Sign(b, nil))
	b = relay(withExtension(b))
	b.Blocks()[0].SetFlags(0)
	must(n.Authenticate(b, nil))
	if firstOf(b, 200).Flags()&0x20 == 0 || bytes.Contains(encode(b), []byte("unused")) {
		t.Errorf("the bundle is not as IBR-DTN would encode it: %.200x", encode(b))
	}
	wantCaveat(t, expect(t, nil)(n.Verify(resend(b), nil)), "BAB", "leaves out the results")
	flip(firstOf(b, 3), -1)
	if r := expect(t, bpsec.ErrFailed)(n.Verify(b, nil)); r.Operations[0].Err != nil {
		t.Errorf("the BAB covers the PIB's result: %v", r.Operations[0].Err)
	}

	unsorted := plain()
	must(peerNode("").Encrypt(unsorted, nil))
	wantError(t, "sort")(n.Authenticate(unsorted, nil))
}

func TestPeersHaveNoPaddingOracle(t *testing.T) {
	for _, peer := range []string{"ibrdtn", "dtn2"} {
		n, b := peerNode(peer), plain()
		must(n.Encrypt(b, nil))
		badKey, badTag := resend(b), resend(b)
		flip(firstOf(badKey, 4), bytes.Index(data(firstOf(b, 4)), itemOf(firstOf(b, 4), item.KeyInfo))+200)
		flip(firstOf(badTag, 4), -1)
		_, keyErr := n.Accept(badKey, anyone)
		if _, tagErr := n.Accept(badTag, anyone); keyErr == nil || tagErr == nil || keyErr.Error() != tagErr.Error() {
			t.Errorf("%s: bad padding gives %v, and a bad tag %v", peer, keyErr, tagErr)
		}
		if expect(t, nil)(n.Accept(b, anyone)).Authentic {
			t.Errorf("%s: a PCB counts as authentic", peer)
		}
	}
}

func TestDTN2Layout(t *testing.T) {
	n, b := peerNode("dtn2"), withExtension(plain())
	must(n.Sign(b, nil))
	must(n.Encrypt(b, &bpsec.AddOptions{Targets: []bpsec.Target{bpsec.Payload, "type:200"}}))
	for i, want := range []string{"[7 1] [3 8]", "[1] [8 10]", "[7 1 3] [8 10]"} {
		if got := itemTypes(&b.Blocks()[i]); got != want {
			t.Errorf("block %d has the items %s, want %s", i, got, want)
		}
	}
	esb := firstOf(b, 9)
	b.Splice(2, 3, esb.WithRefs(esb.Refs()[:len(esb.Refs())-1]))
	r := expect(t, nil)(n.Accept(b, nil))
	wantCaveat(t, r, "ESB", "EID references")
	wantCaveat(t, r, "PCB", "v1.5")
	wantLayout(t, b, "200 payload")
	wantMessage(t, b)
}

func TestDTN2Refusals(t *testing.T) {
	with := func(key *keys.Key) *bpsec.Node {
		return must(bpsec.New(bpsec.Config{Protocol: bpsec.BSP, Peer: "dtn2", Keys: keys.NewSet(key)}))
	}
	wantError(t, "BAB keys of 20")(with(macKey("long", a, longSecret)).Authenticate(plain(), nil))
	wantError(t, "certificate")(with(rsaKey("z", z, 1)).Encrypt(plain(), nil))
	compressed := must(bundle.New(bundle.V6, bundle.Primary{Source: eid.IPN(1, 1), Destination: eid.IPN(2, 1), Created: 1}, bundle.Bytes(message)))
	wantError(t, "CBHE")(with(rsaKey("one", "ipn:1.0", 0)).Sign(compressed, nil))
}

func TestKeyForDTN2IsPassedOverWithoutThePeer(t *testing.T) {
	legacy := rsaKey("legacy", z, 0)
	legacy.Algorithm = "RSA1_5"
	for _, p := range []bpsec.Protocol{bpsec.BSP, bpsec.SBSP01} {
		n := must(bpsec.New(bpsec.Config{Protocol: p, Keys: keys.NewSet(legacy, rsaKey("any", z, 1))}))
		if id := expect(t, nil)(n.Encrypt(plain(), nil)).Operations[0].KeyID; id != "any" {
			t.Errorf("%s encrypts to the key %q", p, id)
		}
	}
}

func TestIONsPIBAndRC4(t *testing.T) {
	n, b := peerNode("ion-3"), withExtension(plain())
	wantError(t, "RC4")(n.Encrypt(b, nil))
	wantError(t, "only the payload")(n.Sign(b, &bpsec.AddOptions{Targets: []bpsec.Target{"primary"}}))
	must(n.Sign(b, nil))
	h := hmac.New(sha256.New, longSecret)
	h.Write(message)
	if got, want := data(firstOf(b, 3)), h.Sum([]byte{5, 1, 34, 5, 32}); !bytes.Equal(got, want) {
		t.Errorf("the PIB is %x, want %x", got, want)
	}
	expect(t, bpsec.ErrMissing)(n.Verify(b, &bpsec.CheckOptions{Require: []bpsec.Target{"primary"}}))

	flip(b.Payload(), 0)
	b.Splice(2, 2, bundle.NewBlock(4, b.FreeNumber(), 0, bundle.Bytes([]byte{6, 1, 3, 3, 1, 0})))
	must(n.Authenticate(b, nil))
	wantLayout(t, b, "200 PIB PCB BAB payload BAB")
	wantError(t, "RC4")(n.Accept(b, anyone))
}

func TestIONsPreviousHopMadeTheBAB(t *testing.T) {
	config, b := bpsec.Config{Protocol: bpsec.BSP, Peer: "ion-3", Keys: keys.NewSet(macKey("hop", g1, secret))}, plain()
	b.Splice(0, 0, bundle.NewBlock(5, b.FreeNumber(), 0, bundle.Bytes([]byte(g1+"\x00"))))
	unbound := config
	unbound.Keys = keys.NewSet(&keys.Key{ID: "hop", Secret: secret})
	must(must(bpsec.New(unbound)).Authenticate(b, nil)) // names no source, as ION never does
	expect(t, nil)(must(bpsec.New(config)).Accept(b, nil))
}

func TestPeerInAPolicy(t *testing.T) {
	for peer, c := range map[string]struct {
		services []string
		layout   string
	}{
		"ibrdtn": {[]string{"integrity", "confidentiality"}, "PIB PCB payload"},
		"dtn2":   {[]string{"integrity", "confidentiality"}, "PCB PCB payload"},
		"ion-3":  {[]string{"integrity"}, "PIB payload"},
	} {
		t.Run(peer, func(t *testing.T) {
			set := peerKeys()
			withRules := func(id, at, role string) *bpsec.Node {
				text := "node: " + id + "\nrules:\n"
				for _, service := range c.services {
					text += fmt.Sprintf("- {at: %s, role: %s, service: %s, protocol: bsp, peer: %s}\n", at, role, service, peer)
				}
				return must(bpsec.New(bpsec.Config{Keys: set, Policy: must(policy.Parse("test.yaml", []byte(text)))}))
			}
			b := plain()
			expect(t, nil)(withRules(a, "origin", "source").Process(b, policy.Origin))
			wantLayout(t, b, c.layout)
			b = resend(b)
			expect(t, nil)(withRules(z, "delivery", "acceptor").Process(b, policy.Delivery))
			wantLayout(t, b, "payload")
			wantMessage(t, b)
		})
	}
}

func TestIBRsESBThatNamesANode(t *testing.T) {
	content, salt, iv := longSecret[:16], []byte("salt"), []byte("eight by")
	inner := []byte{200, 0x40, 1, 0, 9, 2, 'h', 'i'}
	sealed := must(cipher.NewGCM(must(aes.NewCipher(content)))).Seal(nil, slices.Concat(salt, iv), inner, nil)
	wrapped := must(rsa.EncryptOAEP(sha1.New(), rand.Reader, &rsaKeys()[1].PublicKey, content, nil))
	body := wire.AppendCounted([]byte{4, 0x15}, item.List(nil).Append(item.IV, iv).Append(item.KeyInfo, wrapped).Append(item.Salt, salt))
	body = wire.AppendCounted(body, item.List(nil).Append(item.Encapsulated, sealed))
	b := plain()
	b.Splice(0, 0, bundle.NewBlock(9, b.FreeNumber(), 0, bundle.Bytes(body)).WithRefs([]eid.EID{eid.MustParse(g1)}))

	wantCaveat(t, expect(t, nil)(peerNode("ibrdtn").Accept(b, anyone)), "ESB", "EID references")
	if k := firstOf(b, 200); string(data(k)) != "hi" || len(k.Refs()) > 0 {
		t.Errorf("the block within is %q, with references %v", data(k), k.Refs())
	}
}

// A longestRead notes the most that was asked of it at once.
type longestRead struct {
	*bytes.Reader
	longest int
}

func (r *longestRead) ReadAt(p []byte, off int64) (int, error) {
	r.longest = max(r.longest, len(p))
	return r.Reader.ReadAt(p, off)
}

func TestPeersStream(t *testing.T) {
	const size = 8 << 20
	for _, peer := range peers {
		n, b, source := peerNode(peer), plain(), &longestRead{Reader: bytes.NewReader(make([]byte, size))}
		b.Payload().SetData(bundle.Range(source, 0, size))
		if peer != "ion-3" {
			must(n.Encrypt(b, nil))
		}
		must(n.Sign(b, nil))
		must(n.Authenticate(b, nil))
		if expect(t, nil)(n.Accept(b, nil)); b.Payload().Data().InMemory() || source.longest > size/4 {
			t.Errorf("%s: the payload was loaded; the longest read had %d bytes", peer, source.longest)
		}
	}
}
