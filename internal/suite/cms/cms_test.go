package cms

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"
	"sync"
	"testing"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

var (
	form   = []byte("a canonical form")
	digest = func() []byte { sum := sha256.Sum256(form); return sum[:] }()
	secret = []byte("sixteen byte key")

	alice, bob = generated("alice"), generated("bob")
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// opaque hides a private key's type, as hardware does.
type opaque struct{ *rsa.PrivateKey }

// generated gives copies of one certified key that serves any algorithm.
func generated(name string) func() *keys.Key {
	once := sync.OnceValue(func() *keys.Key {
		var node eid.Pattern
		if err := node.UnmarshalText([]byte("dtn://" + name)); err != nil {
			panic(err)
		}
		return must(keys.Generate(name, "RS256", node, rand.Reader))
	})
	return func() *keys.Key {
		k := once()
		return &keys.Key{ID: name, Public: k.Public, Private: opaque{k.Private.(*rsa.PrivateKey)}, Certificates: k.Certificates}
	}
}

func bare(k *keys.Key) *keys.Key { k.Certificates = nil; return k }

func limited(k *keys.Key, alg string) *keys.Key { k.Algorithm = alg; return k }

func list(k ...*keys.Key) []*keys.Key { return k }

func wantKind(t *testing.T, what string, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Errorf("%s: got %v, want %v", what, err, kind)
	}
}

func wantSecret(t *testing.T, message []byte, candidates ...*keys.Key) {
	t.Helper()
	opened, err := Open(nil, message, candidates, len(secret))
	if err != nil || len(opened) != 1 || !bytes.Equal(opened[0].Secret, secret) || opened[0].Key != candidates[len(candidates)-1] {
		t.Errorf("opened %v, %v", opened, err)
	}
}

func TestToDER(t *testing.T) {
	for ber, want := range map[string]string{
		"30800201010000":                    "3003020101",
		"308400000003020101":                "3003020101",
		"24800401aa24800401bb00000000":      "0402aabb",
		"3080a08000000000":                  "3002a000",
		"048180" + strings.Repeat("0", 256): "048180" + strings.Repeat("0", 256),
		"3080020101":                        "", // no end
		"04800000":                          "", // indefinite but primitive
		"2403020101":                        "", // a piece that is no string
		"30020000":                          "",
		"050000":                            "",
		"0488ffffffffffffffff":              "",
		strings.Repeat("3080", 40) + strings.Repeat("0000", 40): "",
	} {
		der, ok := toDER(must(hex.DecodeString(ber)))
		if ok != (want != "") || ok && hex.EncodeToString(der) != want {
			t.Errorf("%s: got %x, %v; want %q", ber, der, ok, want)
		}
	}
}

func TestVerifyRefuses(t *testing.T) {
	message := must(Sign(nil, alice(), digest))
	_, err := Verify(message, make([]byte, 32), list(alice()))
	wantKind(t, "another digest", err, fault.ErrFailed)
	_, err = Verify(message, digest, list(bob(), nil, &keys.Key{Secret: secret}, limited(alice(), "PS256")))
	wantKind(t, "other keys", err, fault.ErrFailed)
	for n := range message {
		_, err = Verify(message[:n], digest, list(alice()))
		wantKind(t, "cut short", err, fault.ErrFailed)
	}
	// A signature over the form is not one over attached content.
	signature := must(alice().Private.(crypto.Signer).Sign(rand.Reader, digest, crypto.SHA256))
	_, err = Verify(must(buildSignedData(identifier{keyID: secret}, signedContent{attached: digest}, signature)), digest, list(alice()))
	wantKind(t, "hashed once", err, fault.ErrFailed)
}

func TestOpenChoosesKeys(t *testing.T) {
	message := must(Seal(nil, bob(), secret))
	wantSecret(t, message, alice(), bob())
	wantSecret(t, message, bare(bob()))
	wantSecret(t, must(Seal(nil, bare(bob()), secret)), alice(), bob())
	public := bob()
	public.Private = nil
	for _, key := range list(nil, alice(), public, limited(bob(), "RSA1_5"), limited(bob(), "RS256")) {
		_, err := Open(nil, message, list(key), 16)
		wantKind(t, "Open", err, fault.ErrNoKey)
	}
}

// wantNoOracle damages each part of an envelope whose failure must stay hidden.
func wantNoOracle(t *testing.T, der []byte) {
	t.Helper()
	e := must(parseEnvelopedData(der))
	flip := func(part []byte, at int) []byte {
		damaged := bytes.Clone(der)
		damaged[bytes.Index(der, part)+at] ^= 1
		return damaged
	}
	for name, c := range map[string]struct {
		message []byte
		size    int
	}{
		"RSA padding":     {flip(e.recipients[0].encryptedKey, 100), 16},
		"CBC padding":     {flip(e.content, 15), 16},
		"length in block": {der, 17},
		"length":          {der, 32},
	} {
		a, b := must(Open(nil, c.message, list(bob()), c.size)), must(Open(nil, c.message, list(bob()), c.size))
		if len(a[0].Secret) != c.size || bytes.Equal(a[0].Secret, b[0].Secret) {
			t.Errorf("bad %s gave %x, then %x; want random secrets", name, a[0].Secret, b[0].Secret)
		}
	}
}

func TestNoOracle(t *testing.T) { wantNoOracle(t, must(Seal(nil, bob(), secret))) }

func TestUnfitKeys(t *testing.T) {
	short := &keys.Key{Private: must(rsa.GenerateKey(rand.Reader, 1024))}
	if Shortfall(short) == "" || Shortfall(alice()) != "" {
		t.Errorf("shortfalls: %q and %q", Shortfall(short), Shortfall(alice()))
	}
	for _, key := range list(short, nil, &keys.Key{Secret: secret}, limited(alice(), "RSA1_5")) {
		_, err := Sign(nil, key, digest)
		wantKind(t, "Sign", err, fault.ErrConfig)
		_, err = Seal(nil, key, secret)
		wantKind(t, "Seal", err, fault.ErrConfig)
	}
}

func TestCheckIdentity(t *testing.T) {
	node := eid.MustParse("dtn://alice/inbox")
	wantKind(t, "own node", CheckIdentity(alice(), node), nil)
	wantKind(t, "no certificate", CheckIdentity(bare(bob()), node), nil)
	wantKind(t, "another node", CheckIdentity(bob(), node), fault.ErrFailed)
}

func FuzzMessages(f *testing.F) {
	f.Add(must(Sign(nil, alice(), digest)))
	f.Add(must(Seal(nil, alice(), secret)))
	f.Add(must(hex.DecodeString("308024800401aa00000000")))
	f.Fuzz(func(t *testing.T, message []byte) {
		if der, ok := toDER(message); ok && len(der) <= maxMessageSize {
			if again, ok := toDER(der); !ok || !bytes.Equal(der, again) {
				t.Errorf("%x changed again, to %x", der, again)
			}
		}
		if _, err := Verify(message, digest, list(bob())); fault.Kind(err) == nil {
			t.Errorf("Verify with a key that signed nothing: %v", err)
		}
		opened, err := Open(nil, message, list(bare(alice())), 16)
		if err != nil && fault.Kind(err) == nil || err == nil && len(opened[0].Secret) != 16 {
			t.Errorf("Open: %v, %v", opened, err)
		}
	})
}

// BenchmarkVerify sets the whole of Verify beside its RSA operation.
func BenchmarkVerify(b *testing.B) {
	candidates := list(alice())
	message := must(Sign(nil, candidates[0], digest))
	b.Run("cms", func(b *testing.B) {
		for b.Loop() {
			must(Verify(message, digest, candidates))
		}
	})
	b.Run("rsa", func(b *testing.B) {
		hashed, public := sha256.Sum256(digest), PublicKey(candidates[0])
		for b.Loop() {
			must(0, rsa.VerifyPKCS1v15(public, crypto.SHA256, hashed[:], message[len(message)-public.Size():]))
		}
	})
}
