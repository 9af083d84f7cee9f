package bsp_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
)

// The bundles go from a, by the gateways g1 and g2, to z.
const (
	a  = "dtn://a"
	g1 = "dtn://g1"
	g2 = "dtn://g2"
	z  = "dtn://z"
)

var (
	message = bytes.Repeat([]byte("the rover is fine. "), 200)
	secret  = []byte("twenty bytes of key.")
	anyone  = &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.None}}

	rsaKeys = sync.OnceValue(func() (pair [2]*rsa.PrivateKey) {
		for i := range pair {
			pair[i] = must(rsa.GenerateKey(rand.Reader, 2048))
		}
		return pair
	})
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func rsaKey(id, owner string, n int) *keys.Key {
	private := rsaKeys()[n]
	return &keys.Key{ID: id, Node: must(eid.ParsePattern(owner)), Public: &private.PublicKey, Private: private}
}

func macKey(id, owner string, secret []byte) *keys.Key {
	return &keys.Key{ID: id, Algorithm: "HS1", Node: must(eid.ParsePattern(owner)), Secret: secret}
}

func nodeWith(id string, list ...*keys.Key) *bpsec.Node {
	return must(bpsec.New(bpsec.Config{ID: eid.MustParse(id), Protocol: bpsec.BSP, Keys: keys.NewSet(list...)}))
}

func allKeys() (list []*keys.Key) {
	for i, id := range []string{a, g1, g2, z} {
		list = append(list, rsaKey("rsa "+id, id, i/2), macKey("mac "+id, id, slices.Concat(secret, []byte(id))))
	}
	return list
}

func node(id string) *bpsec.Node { return nodeWith(id, allKeys()...) }

func to(id string) *bpsec.AddOptions { return &bpsec.AddOptions{Destination: eid.MustParse(id)} }

func plain() *bundle.Bundle {
	return must(bundle.New(bundle.V6, bundle.Primary{
		Source: eid.MustParse(a + "/app"), Destination: eid.MustParse(z + "/in"), Created: 800000000, Sequence: 7, Lifetime: 4000000000,
	}, bundle.Bytes(message)))
}

// withExtension adds a private block that refers to an endpoint.
func withExtension(b *bundle.Bundle) *bundle.Bundle {
	k := bundle.NewBlock(200, b.FreeNumber(), 0, bundle.Bytes([]byte("private note")))
	b.Splice(0, 0, k.WithRefs([]eid.EID{eid.MustParse("dtn://elsewhere/x")}))
	return b
}

func encode(b *bundle.Bundle) []byte         { return must(b.AppendBinary(nil)) }
func resend(b *bundle.Bundle) *bundle.Bundle { return must(bundle.Parse(encode(b))) }
func data(k *bundle.Block) []byte            { return must(k.Data().Bytes()) }

func wantLayout(t *testing.T, b *bundle.Bundle, want string) {
	t.Helper()
	var types []string
	for _, k := range b.Blocks() {
		name := map[bundle.BlockType]string{1: "payload", 2: "BAB", 3: "PIB", 4: "PCB", 9: "ESB"}[k.Type()]
		if name == "" {
			name = fmt.Sprint(uint64(k.Type()))
		}
		types = append(types, name)
	}
	if got := strings.Join(types, " "); got != want {
		t.Fatalf("blocks are %q, want %q", got, want)
	}
}

func wantMessage(t *testing.T, b *bundle.Bundle) {
	t.Helper()
	if !bytes.Equal(data(b.Payload()), message) {
		t.Fatal("the payload is not the message")
	}
}

// expect returns a function that takes the results of a call.
func expect(t *testing.T, kind error) func(bpsec.Report, error) bpsec.Report {
	return func(r bpsec.Report, err error) bpsec.Report {
		t.Helper()
		if !errors.Is(err, kind) {
			t.Fatalf("got error %v, want %v", err, kind)
		}
		return r
	}
}

func flip(k *bundle.Block, at int) {
	changed := bytes.Clone(data(k))
	changed[(at+len(changed))%len(changed)] ^= 1
	k.SetData(bundle.Bytes(changed))
}

// relay forwards b as a node without security might: it takes custody, lays out
// a new dictionary in which no string is where it was, marks private blocks as
// forwarded, and adds a last block.
func relay(b *bundle.Bundle) *bundle.Bundle {
	dictionary := []byte("unused\x00")
	ref := func(dst []byte, id eid.EID) []byte {
		for _, text := range []string{id.Scheme(), id.SSP()} {
			dst, dictionary = wire.AppendSDNV(dst, uint64(len(dictionary))), append(append(dictionary, text...), 0)
		}
		return dst
	}
	var blocks []byte
	for _, k := range b.Blocks() {
		flags := uint64(k.Flags())
		if k.Type() >= 192 || k.Type() == 9 {
			flags |= 0x20
		}
		blocks = wire.AppendSDNV(append(blocks, byte(k.Type())), flags)
		if refs := k.Refs(); len(refs) > 0 {
			blocks = append(blocks, byte(len(refs)))
			for _, id := range refs {
				blocks = ref(blocks, id)
			}
		}
		blocks = wire.AppendCounted(blocks, data(&k))
	}
	blocks = append(blocks, 222, 0x18, 0) // any node that does not know it removes it

	p := b.Primary()
	var body []byte
	for _, id := range []eid.EID{p.Destination, p.Source, p.ReportTo, eid.MustParse("dtn://relay")} {
		body = ref(body, id)
	}
	for _, n := range []uint64{p.Created, p.Sequence, p.Lifetime} {
		body = wire.AppendSDNV(body, n)
	}
	head := wire.AppendSDNV([]byte{6}, uint64(p.Flags))
	return must(bundle.Parse(append(wire.AppendCounted(head, wire.AppendCounted(body, dictionary)), blocks...)))
}
