package cose_test

import (
	"crypto/ecdsa"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/keys"
)

type labels = map[any]any

// TestHeaders gives each COSE_Mac0 a correct tag, so that only its headers decide.
func TestHeaders(t *testing.T) {
	key := newKey("k", "HS256", source)
	usual, id := labels{1: 5}, labels{4: []byte("k")}
	for name, c := range map[string]struct {
		protected, unprotected any
		additional, loose      labels
		kind                   error
		words                  string
	}{
		"plain":                    {protected: usual, unprotected: id},
		"unknown labels":           {protected: labels{1: 5, 900: []int{1}}, unprotected: labels{"note": 1, 3: 0, 10: []byte{1}}},
		"map of no set length":     {protected: usual, unprotected: cbor.RawMessage{0xbf, 4, 0x41, 'k', 0xff}},
		"known critical":           {protected: labels{1: 5, 2: []int{1}}, unprotected: id},
		"additional protected":     {protected: usual, unprotected: labels{}, additional: id},
		"empty additional":         {protected: usual, unprotected: id, additional: labels{}, loose: labels{}},
		"own header wins":          {protected: usual, unprotected: id, loose: labels{4: []byte("x")}},
		"additional applies":       {usual, labels{}, nil, labels{4: []byte("x")}, bpsec.ErrNoKey, `key "x"`},
		"twice in additional":      {usual, labels{}, id, id, bpsec.ErrFailed, "label 4 is given twice"},
		"twice in a layer":         {usual, usual, nil, nil, bpsec.ErrFailed, "label 1 is given twice"},
		"unknown critical":         {labels{1: 5, 2: []int{900}, 900: 1}, id, nil, nil, bpsec.ErrUnknownSuite, "header 900 as critical"},
		"critical text":            {labels{1: 5, 2: []string{"\x1b"}}, id, nil, nil, bpsec.ErrUnknownSuite, `"\x1b" as critical`},
		"critical in additional":   {usual, id, labels{2: []int{900}, 900: 1}, nil, bpsec.ErrUnknownSuite, "header 900"},
		"critical but unprotected": {labels{1: 5, 2: []int{4}}, id, nil, nil, bpsec.ErrFailed, "no such protected header"},
		"unprotected list":         {usual, labels{2: []int{1}}, nil, nil, bpsec.ErrFailed, "not protected"},
		"empty list":               {labels{1: 5, 2: []int{}}, id, nil, nil, bpsec.ErrFailed, "not a list of labels"},
		"unprotected algorithm":    {id, usual, nil, nil, bpsec.ErrFailed, "not in a protected header"},
		"no algorithm":             {id, labels{}, nil, nil, bpsec.ErrFailed, "names no algorithm"},
		"truncated MAC":            {labels{1: 4}, id, nil, nil, bpsec.ErrUnknownSuite, "algorithm 4 is unknown"},
		"cipher as MAC":            {labels{1: 3}, id, nil, nil, bpsec.ErrUnknownSuite, "A256GCM cannot serve"},
		"party information":        {usual, labels{-21: []byte("u")}, nil, nil, bpsec.ErrFailed, "PartyU"},
		"key ID as text":           {usual, labels{4: "k"}, nil, nil, bpsec.ErrFailed, "not a byte string"},
	} {
		t.Run(name, func(t *testing.T) {
			b := secured(sign, key)
			b = rewritten(b, func(a *asb, m []any) {
				var additional []byte
				if a.parameters = []field{}; c.additional != nil { // and the scope is the default
					additional = encode(c.additional)
					a.parameters = append(a.parameters, field{ID: 3, Value: additional})
				}
				if c.loose != nil {
					a.parameters = append(a.parameters, field{ID: 4, Value: encode(c.loose)})
				}
				h := hmac.New(sha256.New, key.Secret)
				h.Write(encode([]any{"MAC0", encode(c.protected), externalAAD(b, 11, additional), []byte(text)}))
				m[0], m[1], m[3] = encode(c.protected), c.unprotected, h.Sum(nil)
			})
			if err := errorOf(nodeWith(key).Accept(b, nil)); c.kind != nil {
				wantError(t, err, c.kind, c.words)
			} else if err != nil {
				t.Error(err)
			}
		})
	}
}

func TestDirectRecipient(t *testing.T) {
	key := newKey("k", "HS256", source)
	b := secured(sign, key)
	a, h := firstBlock(b), hmac.New(sha256.New, key.Secret)
	h.Write(encode([]any{"MAC", encode(labels{1: 5}), externalAAD(b, 11, nil), []byte(text)}))
	recipient := []any{[]byte{}, labels{1: -6, 4: []byte("k")}, []byte{}}
	a.results[0][0] = field{ID: 97, Value: encode([]any{encode(labels{1: 5}), labels{}, nil, h.Sum(nil), []any{recipient}})}
	b.Blocks()[0].SetData(bundle.Bytes(encode(a.items()...)))
	must(nodeWith(key).Verify(b, nil))
	wantError(t, errorOf(nodeWith(key).Verify(altered(b, 1), nil)), bpsec.ErrFailed, "does not match")
}

func TestRefusedMessages(t *testing.T) {
	all := map[string]*keys.Key{"ECDH-ES+HKDF-512": newKey("k", "ECDH-ES+HKDF-512", destination), "RSA-OAEP": newKey("k", "RSA-OAEP", destination)}
	for _, name := range []string{"HS256", "A256GCM", "A256KW", "direct+HKDF-SHA-512", "ES256"} {
		all[name] = newKey("k", name, source)
	}
	scope := func(value any) func(*asb, []any) { return func(a *asb, _ []any) { a.parameters[0].Value = value } }
	point := func(change func(labels)) func(*asb, []any) {
		return func(_ *asb, m []any) { change(unprotected(layer(m, 0))[int64(-1)].(labels)) }
	}
	small := must(newKey("p", "ES256", source).Public.(*ecdsa.PublicKey).Bytes())
	for _, c := range []struct {
		add    verb
		key    string
		change func(*asb, []any)
		kind   error
		words  string
	}{
		{sign, "HS256", func(_ *asb, m []any) { m[2] = []byte(text) }, bpsec.ErrFailed, "not detached"},
		{sign, "HS256", func(_ *asb, m []any) { m[3] = m[3].([]byte)[:8] }, bpsec.ErrFailed, "its MAC has 8 bytes"},
		{sign, "HS256", func(a *asb, _ []any) { a.results[0][0].ID = 19 }, bpsec.ErrUnknownSuite, "result 19"},
		{sign, "HS256", func(a *asb, _ []any) { a.results[0] = append(a.results[0], field{ID: 18}) }, bpsec.ErrFailed, "exactly one"},
		{sign, "HS256", func(a *asb, _ []any) { a.parameters[0].ID = 6 }, bpsec.ErrUnknownSuite, "parameter 6"},
		{sign, "HS256", func(a *asb, _ []any) { a.parameters = append(a.parameters, a.parameters[0]) }, bpsec.ErrMalformed, "twice"},
		{sign, "HS256", func(a *asb, _ []any) { a.source = []any{2, []int{10, 7}} }, bpsec.ErrFailed, "does not match"},
		{sign, "HS256", scope(labels{}), bpsec.ErrFailed, "does not match"},
		{sign, "HS256", scope(labels{9: 1}), bpsec.ErrFailed, "block 9, which is not in the bundle"},
		{sign, "HS256", scope(labels{-3: 1}), bpsec.ErrUnknownSuite, "special key -3"},
		{sign, "HS256", scope(labels{-2: 3}), bpsec.ErrFailed, "only the header"},
		{sign, "HS256", scope(cbor.RawMessage{0xa2, 0, 1, 0, 1}), bpsec.ErrFailed, "a key twice"},
		{sign, "ES256", func(_ *asb, m []any) { m[0] = encode(labels{1: -51}) }, bpsec.ErrNoKey, "no ESP384 key"},
		{sign, "ES256", func(_ *asb, m []any) { m[3] = []byte{} }, bpsec.ErrFailed, "does not match"},
		{sign, "A256KW", func(_ *asb, m []any) { unprotected(layer(m, 0))[uint64(1)] = -42 }, bpsec.ErrUnknownSuite, "RSA-OAEP-512 cannot serve"},
		{encrypt, "A256GCM", func(_ *asb, m []any) { unprotected(m)[6] = []byte{1} }, bpsec.ErrFailed, "both or neither"},
		{encrypt, "A256GCM", func(_ *asb, m []any) { unprotected(m)[uint64(5)] = []byte{1} }, bpsec.ErrFailed, "its IV has 1 bytes"},
		{encrypt, "A256KW", func(_ *asb, m []any) { m[3] = []any{} }, bpsec.ErrFailed, "no signature or recipient"},
		{encrypt, "A256KW", func(_ *asb, m []any) { layer(m, 0)[2] = make([]byte, 40) }, bpsec.ErrFailed, "does not unwrap"},
		{encrypt, "A256KW", func(_ *asb, m []any) { m[0] = encode(labels{1: 1}) }, bpsec.ErrFailed, "A128GCM takes 16"},
		{encrypt, "A256KW", func(_ *asb, m []any) { layer(m, 0)[0] = encode(labels{3: 0}) }, bpsec.ErrFailed, "cannot have a protected"},
		{encrypt, "A256KW", func(_ *asb, m []any) { layers(m)[0] = append(layer(m, 0), []any{}) }, bpsec.ErrUnknownSuite, "two layers"},
		{encrypt, "direct+HKDF-SHA-512", func(_ *asb, m []any) { m[3] = append(layers(m), layer(m, 0)) }, bpsec.ErrFailed, "the only one"},
		{encrypt, "RSA-OAEP", func(_ *asb, m []any) { layer(m, 0)[2].([]byte)[9] ^= 1 }, bpsec.ErrFailed, "the tag does not match"},
		{encrypt, "ECDH-ES+HKDF-512", point(func(k labels) { k[int64(-3)].([]byte)[9] ^= 1 }), bpsec.ErrFailed, "not a point on P-384"},
		{encrypt, "ECDH-ES+HKDF-512", point(func(k labels) { k[int64(-1)] = 8 }), bpsec.ErrUnknownSuite, "curve 8"},
		{encrypt, "ECDH-ES+HKDF-512", point(func(k labels) { k[-4] = []byte{1} }), bpsec.ErrFailed, "private half"},
		{encrypt, "ECDH-ES+HKDF-512", point(func(k labels) {
			k[int64(-1)], k[int64(-2)], k[int64(-3)] = 1, small[1:33], small[33:]
		}), bpsec.ErrFailed, "another curve"},
	} {
		b := rewritten(secured(c.add, all[c.key]), c.change)
		wantError(t, errorOf(nodeWith(all[c.key]).Accept(b, anonymous)), c.kind, c.words)
	}

	b := secured(sign, all["HS256"])
	bib := b.Blocks()[0]
	b.Splice(0, 1, bundle.NewBlock(12, bib.Number(), 0, bib.Data()))
	wantError(t, errorOf(nodeWith(all["HS256"]).Accept(b, nil)), bpsec.ErrFailed, "does not provide confidentiality")
}

func TestRefusedRequests(t *testing.T) {
	weak := must(rsa.GenerateKey(rand.Reader, 1024))
	node := nodeWith(newKey("mac", "HS256", source), newKey("wrap", "A256KW", source), newKey("pair", "ES256", source),
		newKey("kdf", "direct+HKDF-SHA-512", source), &keys.Key{ID: "weak", Private: weak},
		&keys.Key{ID: "long", Algorithm: "HS256", Secret: make([]byte, 40)})
	for words, options := range map[string]bpsec.AddOptions{
		"give one key":             {KeyID: "wrap", ExtraKeyIDs: []string{"mac"}},
		"only the suite cose":      {KeyID: "mac", Bind: []bpsec.Target{"primary"}},
		"name only other blocks":   {KeyID: "pair", Bind: []bpsec.Target{"payload"}},
		`no block "age" to bind`:   {KeyID: "pair", Bind: []bpsec.Target{"age"}},
		"a signature and a MAC":    {KeyID: "pair", ExtraKeyIDs: []string{"wrap"}},
		"is given twice":           {KeyID: "pair", ExtraKeyIDs: []string{"pair"}},
		`no key "gone"`:            {KeyID: "pair", ExtraKeyIDs: []string{"gone"}},
		"beside other keys":        {KeyID: "wrap", ExtraKeyIDs: []string{"kdf"}, Suite: "cose"},
		"integrity with ES384":     {KeyID: "pair", Algorithm: "ES384"},
		`no algorithm "RC4"`:       {KeyID: "pair", Algorithm: "RC4"},
		"make a longer key":        {KeyID: "weak"},
		"HS256 asks for 32, exact": {KeyID: "long", Suite: "cose"},
	} {
		wantError(t, errorOf(node.Sign(plain(), &options)), bpsec.ErrConfig, words)
	}
}
