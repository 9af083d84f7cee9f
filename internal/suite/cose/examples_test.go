package cose_test

import (
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"testing"

	gocose "github.com/veraison/go-cose"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/testenv"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// TestDraftExamples makes each security block and its target byte for byte. The
// bundles differ in what the examples' scope leaves free: the new block's number
// and flags, and the target's CRC.
func TestDraftExamples(t *testing.T) {
	const (
		cek       = "13bf9cead057c0aca2c9e52471ca4b19ddfaf4c0784e3f3e8e3999dbae4ce45c"
		iv        = "6f3093eba5d85143c3dc484a"
		salt      = "2fa8c8352aea17faf7407271a5e90eb8"
		ephemeral = "c4fff15193b8bceff5e221cc37b919fa8d33581a37c08d3e8520a658b4040a443f8fb3b54fb4ce882510e76017b66261"
	)
	scope := suite.PrimaryBlock | suite.TargetHeader
	for name, c := range map[string]struct {
		add     verb
		random  string
		options bpsec.AddOptions
	}{
		"a01-mac0":                    {add: sign},
		"a04-encrypt0-cek":            {add: encrypt, random: "00000000000000000000484a"},
		"a05-encrypt-keywrap":         {add: encrypt, random: cek + iv},
		"a06-encrypt-hkdf":            {add: encrypt, random: salt + iv},
		"a07-encrypt-ecdh-es-keywrap": {add: encrypt, random: cek + ephemeral + iv},
		"a08-encrypt-ecdh-ss-hkdf":    {add: encrypt, random: salt + iv},
		"a11-mac0-aad-scope": {add: sign, options: bpsec.AddOptions{
			Targets: []bpsec.Target{"previous-node"}, Bind: []bpsec.Target{bpsec.Payload},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			file := func(f string) []byte {
				return must(os.ReadFile(filepath.Join(testenv.Shared(t, "corpus", "cose", name), f)))
			}
			random := bytes.NewReader(must(hex.DecodeString(c.random)))
			node := must(bpsec.New(bpsec.Config{Keys: must(keys.Parse(file("keys.jwks"))), Rand: random}))
			got, want := must(bundle.Parse(file("original.bin"))), must(bundle.Parse(file("bundle.bin")))
			c.options.Scope = &scope
			must(c.add(node, got, &c.options))
			for i, k := range want.Blocks() {
				if got, want := must(got.Blocks()[i].Data().Bytes()), must(k.Data().Bytes()); !bytes.Equal(got, want) {
					t.Errorf("block %d is\n%x, want\n%x", k.Number(), got, want)
				}
			}
			if random.Len() > 0 {
				t.Errorf("%d random bytes were not used", random.Len())
			}
		})
	}
}

func TestGoCOSEAgreesOnSignatures(t *testing.T) {
	for name, id := range map[string]gocose.Algorithm{
		"ES256": gocose.AlgorithmES256, "ES384": gocose.AlgorithmES384, "ES512": gocose.AlgorithmES512, "EdDSA": gocose.AlgorithmEdDSA,
		"PS256": gocose.AlgorithmPS256, "PS384": gocose.AlgorithmPS384, "PS512": gocose.AlgorithmPS512,
	} {
		t.Run(name, func(t *testing.T) {
			key := with(newKey("a", name, source), func(k *keys.Key) { k.COSEAlgorithm = int64(id) })
			verifier := must(gocose.NewVerifier(id, key.Public))

			b := secured(sign, key)
			var one gocose.UntaggedSign1Message
			must(0, one.UnmarshalCBOR(firstBlock(b).results[0][0].Value.([]byte)))
			one.Payload = []byte(text)
			if err := one.Verify(externalAAD(b, 11, nil), verifier); err != nil {
				t.Errorf("COSE_Sign1: %v", err)
			}

			b = secured(sign, key, with(key, func(k *keys.Key) { k.ID = "b" }))
			var many gocose.SignMessage
			must(0, many.UnmarshalCBOR(append([]byte{0xd8, 98}, firstBlock(b).results[0][0].Value.([]byte)...)))
			many.Payload = []byte(text)
			if err := many.Verify(externalAAD(b, 11, nil), verifier, verifier); err != nil {
				t.Errorf("COSE_Sign: %v", err)
			}
		})
	}
}
