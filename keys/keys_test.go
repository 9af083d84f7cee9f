package keys

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/eid"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func pattern(s string) eid.Pattern { return must(eid.ParsePattern(s)) }

func ExampleSet_Find() {
	set, _ := Parse([]byte(`{"kty": "oct", "kid": "mac", "alg": "HS256", "eid": "ipn:10.0", "k": "c2VjcmV0"}`))
	found, _ := set.Find(nil, Query{Node: eid.MustParse("ipn:10.7")})
	fmt.Println(found[0], found[0].Permits("HS256", Verify))
	// Output: key "mac" (HS256) for ipn:10.0 true
}

func TestFind(t *testing.T) {
	set := NewSet(&Key{ID: "free"}, &Key{ID: "wide", Node: pattern("ipn:*.*")},
		&Key{ID: "one", Node: pattern("ipn:1.0")}, &Key{ID: "a", Node: pattern("dtn://a/x")})
	for q, want := range map[Query]string{
		{}: "free wide one a", {ID: "a"}: "a", {Node: eid.IPN(1, 7)}: "one wide free", {Node: eid.IPN(2, 0), ID: "one"}: "",
		{Node: eid.MustParse("dtn://a")}: "a free", {Node: eid.None()}: "free", {Node: eid.IPN(2, 0), ID: "wide"}: "wide",
	} {
		found := make([]*Key, 0, 4)
		allocs := testing.AllocsPerRun(5, func() { found, _ = set.Find(found[:0], q) })
		var ids []string
		for _, k := range found {
			ids = append(ids, k.ID)
		}
		if strings.Join(ids, " ") != want || allocs != 0 {
			t.Errorf("%v: got %v with %v allocations, want %s", q, ids, allocs, want)
		}
	}
}

func BenchmarkFind(b *testing.B) {
	for _, n := range []int{10, 10000} {
		keys := make([]*Key, n)
		for i := range keys {
			keys[i] = &Key{Node: pattern(fmt.Sprintf("ipn:%d.0", i+1))}
		}
		set, dst := NewSet(keys...), make([]*Key, 0, 1)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				_, _ = set.Find(dst, Query{Node: eid.IPN(7, 1)})
			}
		})
	}
}

func TestPermits(t *testing.T) {
	for _, c := range []struct {
		members, alg string
		op           Op
		want         bool
	}{
		{``, "HS512", Sign, true}, {``, "A128GCM", Decrypt, true}, {``, "A256GCM", Decrypt, false},
		{``, "RS256", Verify, false}, {``, "HS256", Encrypt, false}, {``, "none", Verify, false},
		{`"alg":"hs256",`, "HS256", Sign, true}, {`"alg":"HS256",`, "HS384", Sign, false},
		{`"alg":"future",`, "HS256", Sign, false}, {`"cose_alg":-10,`, "HS256", Sign, false},
		{`"cose_alg":999,`, "HS256", Sign, false}, {`"use":"sig",`, "A128GCM", Encrypt, false},
		{`"key_ops":["verify"],`, "HS256", Sign, false}, {`"key_ops":["encrypt"],`, "A128KW", Wrap, false},
		{`"alg":"A128KW","key_ops":["encrypt"],`, "A128KW", Wrap, true},
	} {
		k := must(Parse([]byte(`{` + c.members + `"kty":"oct","k":"YWJjZGVmZ2hpamtsbW5vcA"}`))).All()[0]
		var got bool
		if allocs := testing.AllocsPerRun(5, func() { got = k.Permits(c.alg, c.op) }); got != c.want || allocs != 0 {
			t.Errorf("%v: got %v with %v allocations", c, got, allocs)
		}
	}
}

func TestSecretIsNeverShown(t *testing.T) {
	k := &Key{ID: "k", Secret: []byte("zzzzzz")}
	var out bytes.Buffer
	for _, v := range []any{k, *k, []*Key{k}, NewSet(k), *NewSet(k)} {
		for _, verb := range "vsqxXdcb" {
			fmt.Fprintf(&out, "%"+string(verb)+" %#"+string(verb), v, v)
		}
		out.Write(must(json.Marshal(v)))
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "key", v)
	}
	for _, leak := range []string{"zzz", "7a7a7a", "0x7a,", "122 122", "enp6"} {
		if strings.Contains(out.String(), leak) {
			t.Errorf("%s shows in %s", leak, &out)
		}
	}
}

func TestGenerate(t *testing.T) {
	for _, a := range algorithms {
		if (a.family == rsaSignature || a.family == rsaTransport) && a.name != "RS256" {
			continue
		}
		made := must(Generate("k", strings.ToLower(a.name), pattern("ipn:10.1"), nil))
		set := must(Parse(must(NewSet(made).MarshalJWKS())))
		k, op := set.All()[0], a.family.ops()[0]
		if !k.Permits(a.name, op) || !bytes.Equal(k.Secret, made.Secret) || k.Node.String() != "ipn:10.1" {
			t.Errorf("%s came back as %v", a.name, k)
		}
		public := must(set.Public().MarshalJWKS())
		if bytes.Contains(public, []byte(`"d":`)) || bytes.Contains(public, []byte(`"k":`)) {
			t.Errorf("%s: the public set has a secret", a.name)
		}
		if op == Sign && !a.family.symmetric() {
			half := must(Parse(public)).All()[0]
			if half.Permits(a.name, Sign) || !half.Permits(a.name, Verify) || !samePublic(half.Public, made.Public) {
				t.Errorf("%s: wrong public half", a.name)
			}
		}
		if a.name == "RS256" {
			cert := k.Certificates[0]
			if fmt.Sprint(cert.URIs) != "[ipn:10.0]" || !bytes.Contains(cert.Raw, []byte("\x08\x0b\xa0\x0a\x16\x08ipn:10.0")) {
				t.Error("the certificate does not name its node both ways")
			}
		}
	}
}

func TestOwnAlgorithm(t *testing.T) {
	secret := must(Parse([]byte(`{"kty":"oct","alg":"Acme","key_ops":["verify"],"k":"YWJjZGVmZ2hpamtsbW5vcA"}`))).All()[0]
	pair := must(Generate("pair", "Ed25519", pattern("ipn:1.0"), nil))
	pair.Algorithm, pair.COSEAlgorithm = "Acme", 0
	set := must(Parse(must(NewSet(pair).MarshalJWKS())))
	private, public := set.All()[0], set.Public().All()[0]
	for i, c := range []struct {
		key  *Key
		alg  string
		op   Op
		want bool
	}{
		{secret, "Acme", Verify, true}, {secret, "Acme", Sign, false}, {secret, "acme", Verify, false},
		{secret, "HS256", Verify, false}, {private, "Acme", Sign, true}, {private, "EdDSA", Sign, false},
		{public, "Acme", Verify, true}, {public, "Acme", Sign, false}, {&Key{Algorithm: "Acme"}, "Acme", Verify, false},
		{&Key{Secret: secret.Secret}, "Acme", Verify, false}, {&Key{Secret: secret.Secret}, "", Verify, false},
		{&Key{Secret: secret.Secret, Algorithm: "Acme", COSEAlgorithm: 5}, "Acme", Verify, false},
	} {
		if got := c.key.Permits(c.alg, c.op); got != c.want {
			t.Errorf("case %d: %v may %s under %q: got %v", i, c.key, c.op, c.alg, got)
		}
	}
}
