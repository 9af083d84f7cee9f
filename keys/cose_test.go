package keys

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/testenv"
)

var allOps = []Op{Sign, Verify, Encrypt, Decrypt, Wrap, Unwrap, Derive}

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

func marshalCOSE(tb testing.TB, set *Set) []byte {
	tb.Helper()
	data, _, err := set.MarshalCOSE()
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// wantSameKey compares all that a COSE_Key carries.
func wantSameKey(t *testing.T, got, want *Key) {
	t.Helper()
	if !reflect.DeepEqual(must(materialOf(got)), must(materialOf(want))) ||
		!bytes.Equal(got.COSEID(), want.COSEID()) || !bytes.Equal(got.BaseIV, want.BaseIV) {
		t.Fatalf("%v came back as %v, with other material", want, got)
	}
	for _, a := range algorithms {
		for _, op := range allOps {
			if got.Permits(a.name, op) != want.Permits(a.name, op) {
				t.Fatalf("%v came back with another answer for %s under %s", want, op, a.name)
			}
		}
	}
}

func TestEveryKindSurvivesCOSE(t *testing.T) {
	rsaKey := must(Generate("k", "PS384", eid.Pattern{}, nil))
	made := []*Key{{ID: "x", Private: must(ecdh.X25519().GenerateKey(rand.Reader))}}
	for _, a := range algorithms {
		k := &Key{ID: "k", Algorithm: a.name, Private: rsaKey.Private}
		if a.family != rsaSignature && a.family != rsaTransport {
			k = must(Generate("k", a.name, eid.Pattern{}, nil))
		}
		k.Ops = a.family.ops()[:1]
		made = append(made, k)
	}
	for _, set := range []*Set{NewSet(made...), NewSet(made...).Public()} {
		data, lost, err := set.MarshalCOSE()
		if err != nil || lost != nil {
			t.Fatal(err, lost)
		}
		read := must(Parse(data))
		if len(read.All()) != len(set.All()) || read.Skipped() != nil {
			t.Fatalf("got %v, and skipped %v", read, read.Skipped())
		}
		for i, k := range read.All() {
			wantSameKey(t, k, set.All()[i])
		}
	}
}

func TestWritesTheDraftsKeySets(t *testing.T) {
	paths := must(filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "cose", "*", "keys.cbor")))
	for _, path := range paths {
		viaJWK := must(Parse(must(must(Load(path)).MarshalJWKS())))
		var got, want any
		if err := errors.Join(cbor.Unmarshal(marshalCOSE(t, viaJWK), &got), cbor.Unmarshal(must(os.ReadFile(path)), &want)); err != nil {
			t.Fatal(err)
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s is written differently", path)
		}
	}
}

func TestBinaryKID(t *testing.T) {
	for kid, id := range map[string]string{"\xff\x00": "ff00", "\x01": "01", "ff00": "ff00", `"kty"`: `"kty"`} {
		wire := fmt.Appendf(nil, "\x81\xa3\x01\x04\x02%c%s\x20\x42ab", 0x40+len(kid), kid)
		set := must(Parse(must(must(Parse(wire)).MarshalJWKS())))
		found, _ := set.Find(nil, Query{ID: idFromCOSE([]byte(kid))})
		if len(found) != 1 || found[0].ID != id || !bytes.Equal(marshalCOSE(t, set), wire) {
			t.Errorf("kid %q came back as %v", kid, set.All())
		}
	}
	for _, kid := range []string{"", "xyz", "FF00", "6162"} {
		if _, err := Parse([]byte(`{"kty":"oct","k":"enp6","kid_hex":true,"kid":"` + kid + `"}`)); !errors.Is(err, fault.ErrConfig) {
			t.Errorf("kid_hex with %q: %v", kid, err)
		}
	}
}

func TestNothingIsLostSilently(t *testing.T) {
	for want, k := range map[string]Key{
		"":                 {ID: "ipn:1.0", Node: pattern("ipn:1.0")},
		"serve any node":   {ID: "k", Node: pattern("ipn:1.0")},
		"bind it to ipn:2": {ID: "ipn:2.0", Node: pattern("ipn:1.0")},
		"certificates":     {Certificates: []*x509.Certificate{{}}},
		"only the number":  {Algorithm: "Acme", COSEAlgorithm: -70000},
	} {
		k.Secret = []byte("zzz")
		_, lost, err := NewSet(&k).MarshalCOSE()
		if err != nil || len(lost) != min(len(want), 1) || !strings.Contains(fmt.Sprint(lost), want) {
			t.Errorf("want %q, got %v, %v", want, lost, err)
		}
	}
	set := must(Parse(unhex("81 a4 0104 04820918 63 20426162 1864 00")))
	if got := fmt.Sprint(set.Skipped()); len(set.All()) != 1 || !strings.Contains(got, "without operation 99, parameter 100") {
		t.Errorf("got %v, and skipped %s", set, got)
	}
}

func TestBadPairs(t *testing.T) {
	ec := must(Generate("k", "ES256", eid.Pattern{}, nil))
	p, two := must(materialOf(ec)), append([]byte{2}, make([]byte, 31)...)
	x, y := []byte(p.X), []byte(p.Y)
	pq := []byte(must(materialOf(must(Generate("k", "ML-DSA-44", eid.Pattern{}, nil)))).Pub)
	for _, c := range []struct {
		cause string
		key   map[int]any
	}{
		{"not on curve P-256", map[int]any{1: 2, -1: 1, -2: x, -3: x}},
		{"not on curve P-256", map[int]any{1: 2, -1: 1, -2: bytes.Repeat([]byte{0xff}, 32), -3: true}},
		{"not on curve Ed25519", map[int]any{1: 1, -1: 6, -2: two}},
		{"curve P-384 takes 48", map[int]any{1: 2, -1: 2, -2: x, -3: y}},
		{"P-256, does not fit ESP384", map[int]any{1: 2, 3: -51, -1: 1, -2: x, -3: y}},
		{"does not go with key type", map[int]any{1: 2, -1: 6, -2: x}},
		{"not a byte string", map[int]any{1: 2, -1: 1, -2: x, -3: y, -4: "zzz"}},
		{`needs an "alg"`, map[int]any{1: 7, -1: pq}},
		{"does not fit ES256", map[int]any{1: 7, 3: -7, -1: pq}},
		{"ML-DSA-87 takes 2592", map[int]any{1: 7, 3: -50, -1: pq}},
		{"32-byte seed", map[int]any{1: 7, 3: -48, -1: pq, -2: pq}},
		{"do not belong together", map[int]any{1: 7, 3: -48, -1: pq, -2: two}},
	} {
		if _, err := Parse(must(cbor.Marshal([]any{c.key}))); !errors.Is(err, fault.ErrConfig) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("want %q, got %v", c.cause, err)
		}
	}
	der := must(x509.MarshalPKIXPublicKey(ec.Public.(*ecdsa.PublicKey)))
	der[len(der)-1] ^= 1
	if _, err := Parse(der); err == nil || !strings.Contains(err.Error(), "not on curve P-256") {
		t.Errorf("DER off its curve: %v", err)
	}
}

// The seed 00 01 ... 1f, under the OID 2.16.840.1.101.3.4.3.17.
const mldsa44PKCS8 = "3034 020100 300b 0609608648016503040311 0422 8020 000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"

func TestMLDSAInDER(t *testing.T) {
	pair := must(Parse(unhex(mldsa44PKCS8))).All()[0]
	spki := append(unhex("30820532 300b 0609608648016503040311 03820521 00"), must(materialOf(pair)).Pub...)
	half := must(Parse(spki)).All()[0]
	if !pair.Permits("ML-DSA-44", Sign) || pair.Permits("ML-DSA-65", Sign) || half.Algorithm != "ML-DSA-44" ||
		half.Permits("ML-DSA-44", Sign) || !half.Permits("ML-DSA-44", Verify) || !samePublic(half.Public, pair.Public) {
		t.Errorf("got %v and %v", pair, half)
	}
}

// Whatever loads and can be written must load again as the same keys.
func FuzzCOSERoundTrip(f *testing.F) {
	for _, alg := range []string{"A128GCM", "ESP256", "Ed25519", "ECDH-SS+A128KW", "ML-DSA-44"} {
		k := must(Generate("k", alg, eid.Pattern{}, nil))
		k.Ops = k.algorithm().family.ops()
		f.Add(marshalCOSE(f, NewSet(k)))
		f.Add(must(NewSet(k).MarshalJWKS()))
	}
	f.Add(unhex("81 a4 0104 0241ff 054101 20426162"))
	f.Fuzz(func(t *testing.T, data []byte) {
		set, _ := Parse(data)
		written, lost, err := set.MarshalCOSE()
		if err != nil || lost != nil {
			return
		}
		read, err := Parse(written)
		if err != nil || len(read.All()) != len(set.All()) {
			t.Fatalf("%v came back as %v: %v", set, read, err)
		}
		for i, k := range read.All() {
			wantSameKey(t, k, set.All()[i])
		}
	})
}
