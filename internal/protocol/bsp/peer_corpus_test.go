package bsp_test

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"encoding/binary"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/pkcs1"
	"github.com/bundleseal/bpsec/internal/testenv"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
)

// itemsOf returns the parameters and the result of a security block.
func itemsOf(k *bundle.Block) (params, result item.List) {
	c := wire.NewCursor(data(k))
	c.SDNV("suite")
	flags := c.SDNV("flags")
	if flags&2 != 0 {
		c.SDNV("correlator")
	}
	if flags&4 != 0 {
		params = c.Counted("parameters")
	}
	if flags&1 != 0 {
		result = c.Counted("result")
	}
	return params, result
}

func itemOf(k *bundle.Block, t item.Type) []byte {
	params, result := itemsOf(k)
	value, _ := slices.Concat(params, result).Get(t)
	return value
}

func firstOf(b *bundle.Bundle, t bundle.BlockType) *bundle.Block {
	return &b.Blocks()[slices.IndexFunc(b.Blocks(), func(k bundle.Block) bool { return k.Type() == t })]
}

// A recordedSigner stands in for a private key that the corpus lacks. PKCS #1
// v1.5 has one signature for a digest, so the key would give the same answer.
type recordedSigner struct {
	public    *rsa.PublicKey
	signature []byte
}

func (s recordedSigner) Public() crypto.PublicKey { return s.public }

func (s recordedSigner) Sign(_ io.Reader, digest []byte, _ crypto.SignerOpts) ([]byte, error) {
	return s.signature, rsa.VerifyPKCS1v15(s.public, crypto.SHA256, digest, s.signature)
}

type recording struct {
	*bundle.Bundle
	keys []*keys.Key
}

func record(t *testing.T, name string) recording {
	dir := filepath.Join(testenv.Shared(t, "corpus"), name)
	set := must(keys.Load(filepath.Join(dir, "keys.jwks")))
	return recording{must(bundle.Parse(must(os.ReadFile(filepath.Join(dir, "bundle.bin"))))), must(set.Find(nil, keys.Query{}))}
}

func (r recording) node(c bpsec.Config) *bpsec.Node {
	c.Protocol, c.Keys = bpsec.BSP, keys.NewSet(r.keys...)
	return must(bpsec.New(c))
}

func TestWritesThePeersPIBs(t *testing.T) {
	for _, c := range []struct{ name, peer, source, destination string }{
		{"ibrdtn/pib", "ibrdtn", "", ""},
		{"ibrdtn/pib-cbhe-empty", "ibrdtn", "", ""},
		{"ibrdtn/pib-fragment", "ibrdtn", "", ""},
		{"ibrdtn/pcb-then-pib", "ibrdtn", "", ""},
		{"ibrdtn/pib-secsrc-secdst", "ibrdtn", "dtn://gw1", "dtn://gw2"},
		{"ibrdtn/pib-twice-70000", "ibrdtn", "dtn://gw1", ""},
		{"dtn2/r290-pib", "dtn2", "dtn://alice", ""},
		{"dtn2/r290-pib-fragment", "dtn2", "dtn://alice", ""},
		{"ion6/v322-pib", "ion-3", "", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := record(t, c.name)
			signature := itemOf(firstOf(r.Bundle, 3), item.Signature)
			for i, key := range r.keys {
				if public, ok := key.Public.(*rsa.PublicKey); ok && key.Private == nil {
					signer := *key
					signer.Private, r.keys[i] = recordedSigner{public, signature[len(signature)-public.Size():]}, &signer
				}
			}
			config, opts := bpsec.Config{Peer: c.peer}, new(bpsec.AddOptions)
			if _, after, ok := bytes.Cut(signature, []byte("\x09\x05\x31\x0f\x17\x0d")); ok { // signingTime
				config.Now = func() time.Time { return must(time.Parse("060102150405Z", string(after[:13]))) }
			}
			if c.source != "" {
				config.ID = eid.MustParse(c.source)
			}
			if c.destination != "" {
				opts = to(c.destination)
			}
			b := r.Clone()
			at := b.Index(firstOf(b, 3).Number())
			b.Splice(at, at+1)
			expect(t, nil)(r.node(config).Sign(b, opts))
			if !bytes.Equal(encode(b), encode(r.Bundle)) {
				t.Errorf("the bundle differs:\n got %.300x\nwant %.300x", encode(b), encode(r.Bundle))
			}
		})
	}
}

func TestWritesThePeersBABs(t *testing.T) {
	for _, c := range []struct{ name, peer, source string }{
		{"dtn2/r290-bab", "dtn2", "dtn://alice"},
		{"ion6/v322-bab", "ion-3", "ipn:1.0"},
		{"ion6/v322-bab-pib-pcb", "ion-3", "ipn:1.0"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := record(t, c.name)
			b := r.Clone()
			for range 2 {
				at := b.Index(firstOf(b, 2).Number())
				b.Splice(at, at+1)
			}
			r.keys = r.keys[:1]
			expect(t, nil)(r.node(bpsec.Config{Peer: c.peer, ID: eid.MustParse(c.source)}).Authenticate(b, nil))
			if !bytes.Equal(encode(b), encode(r.Bundle)) {
				t.Errorf("the bundle differs:\n got %.300x\nwant %.300x", encode(b), encode(r.Bundle))
			}
		})
	}
}

func TestWritesIBRsBABs(t *testing.T) {
	for _, name := range []string{"ibrdtn/bab", "ibrdtn/bab-fragment", "ibrdtn/all"} {
		t.Run(name, func(t *testing.T) {
			r := record(t, name)
			c := wire.NewCursor(data(firstOf(r.Bundle, 2))[2:])
			random := binary.BigEndian.AppendUint32(nil, uint32(c.SDNV("correlator")))
			b := r.Clone()
			b.Splice(0, 1)
			b.Splice(len(b.Blocks())-1, len(b.Blocks()))
			expect(t, nil)(r.node(bpsec.Config{Peer: "ibrdtn", Rand: bytes.NewReader(random)}).Authenticate(b, nil))
			if !bytes.Equal(encode(b), encode(r.Bundle)) {
				t.Errorf("the bundle differs:\n got %.300x\nwant %.300x", encode(b), encode(r.Bundle))
			}
		})
	}
}

func TestWritesThePeersCiphertext(t *testing.T) {
	for _, c := range []struct {
		name, peer string
		block      bundle.BlockType
		target     bpsec.Target
	}{
		{"ibrdtn/pcb", "ibrdtn", 4, bpsec.Payload},
		{"ibrdtn/pcb-fragment", "ibrdtn", 4, bpsec.Payload},
		{"dtn2/r290-pcb", "dtn2", 4, bpsec.Payload},
		{"dtn2/r290-esb", "dtn2", 9, "type:200"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r, open := record(t, c.name), cms.Open
			if c.peer == "ibrdtn" {
				open = pkcs1.Open
			}
			theirs := firstOf(r.Bundle, c.block)
			random := slices.Concat(must(open(rand.Reader, itemOf(theirs, item.KeyInfo), r.keys, 16))[0].Secret, itemOf(theirs, item.Salt))
			random = binary.BigEndian.AppendUint64(random, binary.BigEndian.Uint64(itemOf(theirs, item.IV))-1) // IVs count up
			b := r.Clone()
			expect(t, nil)(r.node(bpsec.Config{Peer: c.peer}).Accept(b, anyone))
			n := r.node(bpsec.Config{Peer: c.peer, Rand: io.MultiReader(bytes.NewReader(random), rand.Reader)})
			expect(t, nil)(n.Encrypt(b, &bpsec.AddOptions{Targets: []bpsec.Target{c.target}}))
			ours := firstOf(b, c.block)
			for _, kind := range []item.Type{item.IV, item.Salt, item.Range, item.Tag, item.Encapsulated} {
				if got, want := itemOf(ours, kind), itemOf(theirs, kind); !bytes.Equal(got, want) {
					t.Errorf("item %d is %x, want %x", kind, got, want)
				}
			}
			if got, want := itemTypes(ours), itemTypes(theirs); got != want {
				t.Errorf("the items are %s, want %s", got, want)
			}
			if !bytes.Equal(data(b.Payload()), data(r.Payload())) {
				t.Error("the payload differs")
			}
		})
	}
}
