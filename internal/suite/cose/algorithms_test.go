package cose_test

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/rand"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/suite/cose"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
)

func TestEveryAlgorithm(t *testing.T) {
	try := func(add verb, algorithm string, result uint64) {
		t.Run(fmt.Sprint(result, "/", algorithm), func(t *testing.T) {
			key := newKey("k", algorithm, source)
			sender, receiver, authentic := []*keys.Key{key}, []*keys.Key{key}, true
			switch {
			case result == 18:
				receiver[0] = public(key)
			case key.Secret == nil:
				key = newKey("k", algorithm, destination)
				own := newKey("own", algorithm, source)
				sender, receiver = []*keys.Key{public(key), own}, []*keys.Key{key, public(own)}
				authentic = strings.HasPrefix(algorithm, "ECDH-SS+HKDF")
			}
			b := plain()
			must(add(nodeWith(sender...), b, under(key)))
			if got := firstBlock(b).results[0][0].ID; got != result {
				t.Errorf("result %d", got)
			}
			if encrypts := result == 16 || result == 96; encrypts == bytes.Contains(payloadOf(b), []byte(text)) {
				t.Errorf("the payload is %q", payloadOf(b))
			}
			node := must(bpsec.New(bpsec.Config{Keys: keys.NewSet(receiver...), Strict: true}))
			wantError(t, errorOf(node.Accept(altered(b, 1), anonymous)), bpsec.ErrFailed, "does not match")
			if err := errorOf(node.Verify(sent(b), nil)); (err == nil) != authentic {
				t.Errorf("where the sender must be proven: %v", err)
			}
			b = sent(b)
			op := must(node.Accept(b, anonymous)).Operations[0]
			if string(payloadOf(b)) != text || op.Authentic != authentic || (op.Caveat == "") != authentic || op.KeyID != "k" {
				t.Errorf("payload %q after %+v", payloadOf(b), op)
			}
		})
	}
	for _, name := range cose.IntegrityAlgorithms {
		if strings.HasPrefix(name, "HS") {
			try(sign, name, 17)
		} else {
			try(sign, name, 18)
		}
	}
	for _, name := range cose.SecretCarriers {
		try(sign, name, 97)
	}
	for _, name := range cose.Ciphers {
		try(encrypt, name, 16)
	}
	for _, name := range cose.Carriers {
		try(encrypt, name, 96)
	}
}

func TestEveryCurve(t *testing.T) {
	for _, curve := range []ecdh.Curve{ecdh.P256(), ecdh.P384(), ecdh.P521(), ecdh.X25519()} {
		private := must(curve.GenerateKey(rand.Reader))
		key := &keys.Key{ID: "k", Public: private.PublicKey(), Private: private}
		b := secured(encrypt, public(key))
		if curve != ecdh.X25519() {
			b = rewritten(b, func(_ *asb, m []any) {
				point := unprotected(layer(m, 0))[int64(-1)].(map[any]any)
				y := point[int64(-3)].([]byte)
				point[int64(-3)] = y[len(y)-1]&1 == 1 // compressed
			})
		}
		if err := errorOf(nodeWith(key).Accept(b, anonymous)); err != nil || string(payloadOf(b)) != text {
			t.Errorf("%v: %v", curve, err)
		}
	}
}

func TestKeyPicksTheSuite(t *testing.T) {
	mac, pair, wrap := newKey("mac", "HS256", source), newKey("pair", "ES256", source), newKey("wrap", "A256KW", source)
	cipher := newKey("cipher", "A256GCM", source)
	for _, c := range []struct {
		add  verb
		keys []*keys.Key
		want string
	}{
		{sign, []*keys.Key{mac}, "hmac-sha2"},
		{sign, []*keys.Key{pair, wrap}, "hmac-sha2"},
		{encrypt, []*keys.Key{cipher}, "aes-gcm"},
		{sign, []*keys.Key{pair}, "cose"},
		{sign, []*keys.Key{with(mac, func(k *keys.Key) { k.COSEAlgorithm = 5 })}, "cose"},
		{encrypt, []*keys.Key{with(cipher, func(k *keys.Key) { k.BaseIV = make([]byte, 12) })}, "cose"},
	} {
		if got := must(c.add(nodeWith(c.keys...), plain(), nil)).Operations[0].Suite; got != c.want {
			t.Errorf("%v picks %s, want %s", c.keys, got, c.want)
		}
	}
}

func TestKeyIDNarrowsTheKeys(t *testing.T) {
	var many []*keys.Key
	for i := range 40 { // more than are tried
		many = append(many, newKey(fmt.Sprint(i), "HS256", source))
	}
	b := secured(sign, many[39])
	must(nodeWith(many...).Verify(b, nil))
	wantError(t, errorOf(nodeWith(with(many[39], func(k *keys.Key) { k.ID = "x" })).Verify(b, nil)), bpsec.ErrNoKey, `asks for key "39"`)
	must(nodeWith(many[0], many[39]).Verify(rewritten(b, func(_ *asb, m []any) { m[1] = map[int]int{} }), nil))

	pair := newKey("private", "ES256", source)
	must(nodeWith(with(public(pair), func(k *keys.Key) { k.ID = "public" })).Verify(secured(sign, pair), nil))
	wantError(t, errorOf(nodeWith(newKey("other", "ES256", source)).Verify(secured(sign, pair), nil)), bpsec.ErrNoKey, "asks for")
}

func TestPartialIVsDoNotRepeat(t *testing.T) {
	key := with(newKey("k", "A256GCM", source), func(k *keys.Key) { k.BaseIV = []byte("twelve bytes") })
	seen := map[string]bool{}
	var b *bundle.Bundle
	for range 500 { // each under a node that has just started
		b = secured(encrypt, key)
		partial := unprotected(firstBlock(b).message())[uint64(6)].([]byte)
		if seen[string(partial)] || len(partial) < 7 {
			t.Fatalf("partial IV %x", partial)
		}
		seen[string(partial)] = true
	}
	must(nodeWith(key).Verify(b, nil))
	wantError(t, errorOf(nodeWith(with(key, func(k *keys.Key) { k.BaseIV = nil })).Verify(b, nil)), bpsec.ErrNoKey, "base_iv")
}

func TestSeveralSignatures(t *testing.T) {
	classic, quantum := newKey("classic", "ES384", source), newKey("quantum", "ML-DSA-87", source)
	b := secured(sign, classic, quantum)
	for _, known := range [][]*keys.Key{{classic, quantum}, {classic}, {quantum}} {
		op := must(nodeWith(known...).Verify(b, nil)).Operations[0]
		if op.KeyID != known[0].ID || strings.Contains(op.Caveat, "1 of its 2") != (len(known) == 1) {
			t.Errorf("under %v: %+v", known, op)
		}
	}
	spoiled := rewritten(b, func(_ *asb, m []any) { layer(m, 1)[2].([]byte)[0] ^= 1 })
	wantError(t, errorOf(nodeWith(classic, quantum).Verify(spoiled, nil)), bpsec.ErrFailed, "signature 2 of 2")
	must(nodeWith(classic).Verify(spoiled, nil))
	future := rewritten(b, func(_ *asb, m []any) { layer(m, 1)[0] = encode(map[int]int{1: -999}) })
	must(nodeWith(classic, quantum).Verify(future, nil))

	both := must(bpsec.New(bpsec.Config{Keys: keys.NewSet(classic, quantum), Policy: must(policy.Parse("policy", []byte(`rules:
- {at: ingress, role: verifier, service: integrity, key: classic, algorithm: ES384}
- {at: ingress, role: verifier, service: integrity, key: quantum}`)))}))
	must(both.Process(sent(b), bpsec.Ingress))
	for _, list := range [][]int{{0}, {1}, {0, 0}} {
		stripped := rewritten(b, func(_ *asb, m []any) {
			var kept []any
			for _, i := range list {
				kept = append(kept, layer(m, i))
			}
			m[3] = kept
		})
		wantError(t, errorOf(both.Process(stripped, bpsec.Ingress)), bpsec.ErrFailed, "and not under")
	}
}

func TestSeveralRecipients(t *testing.T) {
	var wraps []*keys.Key
	for i := range 10 {
		wraps = append(wraps, newKey(fmt.Sprint(i), "A256KW", source))
	}
	for _, add := range []verb{sign, encrypt} {
		b := secured(add, wraps...)
		for _, key := range wraps {
			if op := must(nodeWith(key).Verify(b, nil)).Operations[0]; !strings.Contains(op.Caveat, "any of them") {
				t.Errorf("%+v", op)
			}
		}
		few := must(bpsec.New(bpsec.Config{Keys: keys.NewSet(wraps...), Limits: bpsec.Limits{Recipients: 9}}))
		wantError(t, errorOf(few.Verify(b, nil)), bpsec.ErrLimit, "limit of 9")
		wantError(t, errorOf(add(few, plain(), under(wraps...))), bpsec.ErrLimit, "limit of 9")
	}

	last, middle := newKey("last", "RSA-OAEP-512", destination), newKey("middle", "ECDH-ES+A256KW", relay)
	b := secured(encrypt, public(last), public(middle))
	for _, node := range []*bpsec.Node{nodeWith(last), relayWith(middle)} {
		if op := must(node.Verify(b, anonymous)).Operations[0]; op.Outcome != bpsec.Verified || op.Authentic {
			t.Errorf("%+v", op)
		}
	}
}

func TestStaticSenderMustBeBoundToTheSource(t *testing.T) {
	own, theirs := newKey("own", "ECDH-SS+HKDF-512", source), newKey("theirs", "ECDH-SS+HKDF-512", destination)
	b := plain()
	wantError(t, errorOf(nodeWith(public(theirs)).Encrypt(b, nil)), bpsec.ErrConfig, "bound to ipn:10.0")
	must(nodeWith(own, public(theirs)).Encrypt(b, nil))
	point := must(own.Public.(*ecdsa.PublicKey).ECDH()).Bytes()
	carried := rewritten(b, func(_ *asb, m []any) {
		header := unprotected(layer(m, 0))
		delete(header, int64(-3))
		header[int64(-2)] = map[int]any{1: 2, -1: 2, -2: point[1:49], -3: point[49:]}
	})
	for _, b := range []*bundle.Bundle{b, carried} {
		must(nodeWith(theirs, public(own)).Verify(b, nil))
		for _, node := range []eid.Pattern{{}, must(eid.ParsePattern(relay))} {
			elsewhere := with(public(own), func(k *keys.Key) { k.Node = node })
			wantError(t, errorOf(nodeWith(theirs, elsewhere).Verify(b, anonymous)), bpsec.ErrNoKey, "bound to ipn:10.0")
		}
	}
}

func TestLargePayloadsStream(t *testing.T) {
	const size = 24 << 20
	for _, name := range []string{"HS384", "A256GCM", "ESP256", "PS256"} {
		node, add := nodeWith(newKey("k", name, source)), sign
		if slices.Contains(cose.Ciphers, name) {
			add = encrypt
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		b := newBundle(bundle.Range(zeros{}, 0, size))
		must(add(node, b, &bpsec.AddOptions{Suite: "cose"}))
		must(node.Accept(b, nil))
		runtime.ReadMemStats(&after)
		end := must(b.Payload().Data().Slice(size-4, 4).Bytes())
		if took := after.TotalAlloc - before.TotalAlloc; took > size*3/4 || b.Payload().Data().Len() != size || !bytes.Equal(end, make([]byte, 4)) {
			t.Errorf("%s took %d bytes, and the payload ends in %x", name, took, end)
		}
	}
}

func TestUnstreamedInputIsLimitedBeforeItIsRead(t *testing.T) {
	for _, name := range []string{"Ed25519", "ML-DSA-44"} {
		key := newKey("k", name, source)
		huge := bundle.Range(unreadable{}, 0, 64<<20)
		wantError(t, errorOf(nodeWith(key).Sign(newBundle(huge), nil)), bpsec.ErrLimit, "which stream")
		b := secured(sign, key)
		b.Payload().SetData(huge)
		wantError(t, errorOf(nodeWith(key).Verify(b, nil)), bpsec.ErrLimit, "in memory")
	}
}
