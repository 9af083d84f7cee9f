package cose

import (
	"bytes"
	"encoding/hex"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// A keyring is a node that offers all its keys to any source.
type keyring []*keys.Key

func (keyring) Self() eid.EID         { return eid.None() }
func (keyring) Limits() Limits        { return Limits{Layers: 16, Nesting: 16, Unstreamed: 1 << 20} }
func (keyring) Note(_, _ string)      {}
func (keyring) Random(p []byte) error { copy(p, bytes.Repeat([]byte{1}, len(p))); return nil }

func (keyring) Reread(*bundle.Bundle, int64) error { return nil }

func (keyring) AppendSource(dst []byte, blk *suite.Block) []byte {
	return wire.AppendEID(dst, blk.Source, 0)
}

func (keyring) Keys(eid.EID, keys.Op, ...string) ([]*keys.Key, error) { return nil, fault.ErrNoKey }

func (r keyring) KeysMatching(_ eid.EID, op keys.Op, algorithm string, match func(*keys.Key) bool) ([]*keys.Key, error) {
	return slices.DeleteFunc(slices.Clone(r), func(k *keys.Key) bool { return !match(k) || !k.Permits(algorithm, op) }), nil
}

func (r keyring) KeysBound(node eid.EID, op keys.Op, algorithm string, match func(*keys.Key) bool) ([]*keys.Key, error) {
	return r.KeysMatching(node, op, algorithm, match)
}

func unhex(tb testing.TB, text string) []byte {
	p, err := hex.DecodeString(text)
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

// exampleBlock is an empty security block in the bundle of the draft's examples.
func exampleBlock(tb testing.TB, r keyring, service suite.Service) *suite.Block {
	b, err := bundle.Parse(unhex(tb, "9f890700028201692f2f6473742f7376638201692f2f7372632f7376638201662f2f7372632f821b000000bd5128"+
		"1400001a000f42404482a081c98601010002466568656c6c6f444ec359d2ff"))
	if err != nil {
		tb.Fatal(err)
	}
	return &suite.Block{
		Host: r, Bundle: b, Service: service, Number: 3, Source: b.Source().Node(), Scope: suite.PrimaryBlock | suite.TargetHeader,
		Targets: []suite.Target{{Number: 1, Data: b.Payload().Data()}},
	}
}

// Example A.12 puts the key ID where a source here does only for several targets.
func TestDraftExampleWithAdditionalHeader(t *testing.T) {
	r := keyring{{ID: "ExampleA.1", Secret: unhex(t, "3a5c74e32ab4558a99581ec3a816576812aabe895db04494"+
		"cda25b711d7b5ed4077466e677860648412f1bf8c91d0624")}}
	s, blk := New(r), exampleBlock(t, r, suite.Integrity)
	for _, err := range []error{s.planned.prepare(blk.Service, "", r), s.scope.set(blk.Scope, nil), s.protect(blk, encodeIdentity(r[0]))} {
		if err != nil {
			t.Fatal(err)
		}
	}
	want := []suite.Field{
		{ID: 3, Value: unhex(t, "4da1044a4578616d706c65412e31")},
		{ID: 5, Value: unhex(t, "a200012001")},
		{ID: 17, Value: unhex(t, "58398443a10106a0f6583073d54e469fcc5e66f4a3dd81a1486012f08c4d662a15eaba7516d1aa2ed6d237"+
			"85659682317543ba5fc7e7dd19d46d98")},
	}
	got := slices.Concat(blk.Parameters, blk.Targets[0].Results)
	if !slices.EqualFunc(got, want, func(a, b suite.Field) bool { return a.ID == b.ID && bytes.Equal(a.Value, b.Value) }) {
		t.Errorf("got\n%x, want\n%x", got, want)
	}
}

func FuzzMessage(f *testing.F) {
	var r keyring
	for _, name := range []string{
		"HS256", "A128GCM", "A128KW", "A256KW", "direct+HKDF-SHA-256", "ES256", "Ed25519", "ECDH-ES+A128KW", "ECDH-SS+HKDF-256",
	} {
		key, err := keys.Generate(name, name, eid.Pattern{}, nil)
		if err != nil {
			f.Fatal(err)
		}
		r = append(r, key)
	}
	for _, service := range []suite.Service{suite.Integrity, suite.Confidentiality} {
		for i := range r {
			for _, list := range []keyring{r[i : i+1], r[i:min(i+2, len(r))]} {
				if blk := exampleBlock(f, r, service); New(r).ProtectAll(blk, list, nil) == nil {
					t := &blk.Targets[0]
					message, _ := t.Results[0].Bytes()
					data, _ := t.Data.Bytes()
					f.Add(uint8(t.Results[0].ID), message, blk.Parameters[0].Value, []byte(emptyMap), data)
				}
			}
		}
	}
	s := New(r)
	f.Fuzz(func(t *testing.T, result uint8, message, scope, additional, data []byte) {
		blk := exampleBlock(t, r, suite.Integrity)
		if result == 16 || result == 96 {
			blk.Service = suite.Confidentiality
		}
		blk.Parameters = []suite.Field{suite.BytesField(paramUnprotected, additional), {ID: paramScope, Value: scope}}
		target := &blk.Targets[0]
		target.Data, target.Results = bundle.Bytes(data), []suite.Field{suite.BytesField(uint64(result), message)}
		if err := s.Check(blk, target); err != nil {
			if fault.Kind(err) == nil || target.Key != nil {
				t.Fatalf("%v, under %v", err, target.Key)
			}
			return
		}
		if err := cbor.Wellformed(message); err != nil {
			t.Errorf("it holds, but: %v", err)
		}
		if got, _ := target.Data.Bytes(); string(got) != "ehello" {
			t.Errorf("it holds for %q", got)
		}
	})
}
