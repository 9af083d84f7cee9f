package cose_test

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
)

const (
	source, destination, relay = "ipn:10.0", "ipn:20.0", "ipn:15.0"
	text                       = "the rover has found water"
)

var anonymous = &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.None}}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var rsaKey = sync.OnceValue(func() *keys.Key { return must(keys.Generate("rsa", "PS384", eid.Pattern{}, nil)) })

// newKey makes a key that is bound to owner. All RSA keys are the same, for speed.
func newKey(id, algorithm, owner string) *keys.Key {
	node := must(eid.ParsePattern(owner))
	if strings.HasPrefix(algorithm, "PS") || strings.HasPrefix(algorithm, "RS") {
		return &keys.Key{ID: id, Algorithm: algorithm, Node: node, Public: rsaKey().Public, Private: rsaKey().Private}
	}
	return must(keys.Generate(id, algorithm, node, nil))
}

func public(key *keys.Key) *keys.Key { return keys.NewSet(key).Public().All()[0] }

func with(key *keys.Key, change func(*keys.Key)) *keys.Key {
	changed := *key
	change(&changed)
	return &changed
}

func nodeWith(list ...*keys.Key) *bpsec.Node {
	return must(bpsec.New(bpsec.Config{Keys: keys.NewSet(list...)}))
}

func relayWith(list ...*keys.Key) *bpsec.Node {
	return must(bpsec.New(bpsec.Config{ID: must(eid.Parse(relay)), Keys: keys.NewSet(list...)}))
}

func newBundle(payload bundle.Data) *bundle.Bundle {
	b := must(bundle.New(bundle.V7, bundle.Primary{
		CRC: bundle.CRC32, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1), ReportTo: eid.IPN(10, 1),
		Created: bundle.V7.Timestamp(time.Now()), Lifetime: 1e6,
	}, payload))
	b.Payload().SetCRC(bundle.NoCRC)
	return b
}

func plain() *bundle.Bundle { return newBundle(bundle.Bytes([]byte(text))) }

// sent returns the bundle as its next node has it.
func sent(b *bundle.Bundle) *bundle.Bundle { return must(bundle.Parse(must(b.AppendBinary(nil)))) }

func payloadOf(b *bundle.Bundle) []byte { return must(b.Payload().Data().Bytes()) }

func altered(b *bundle.Bundle, number uint64) *bundle.Bundle {
	b = sent(b)
	data := bytes.Clone(must(b.Block(number).Data().Bytes()))
	data[0] ^= 1
	b.Block(number).SetData(bundle.Bytes(data))
	return b
}

type verb func(*bpsec.Node, *bundle.Bundle, *bpsec.AddOptions) (bpsec.Report, error)

var sign, encrypt verb = (*bpsec.Node).Sign, (*bpsec.Node).Encrypt

func under(list ...*keys.Key) *bpsec.AddOptions {
	options := &bpsec.AddOptions{Suite: "cose", KeyID: list[0].ID}
	for _, key := range list[1:] {
		options.ExtraKeyIDs = append(options.ExtraKeyIDs, key.ID)
	}
	return options
}

func secured(add verb, list ...*keys.Key) *bundle.Bundle {
	b := plain()
	must(add(nodeWith(list...), b, under(list...)))
	return sent(b)
}

func wantError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v; want %q, as %v", err, words, kind)
	}
}

func errorOf(_ bpsec.Report, err error) error { return err }

var deterministic = must(cbor.EncOptions{Sort: cbor.SortCoreDeterministic}.EncMode())

func encode(items ...any) (sequence []byte) {
	for _, item := range items {
		sequence = append(sequence, must(deterministic.Marshal(item))...)
	}
	return sequence
}

type field struct {
	_     struct{} `cbor:",toarray"`
	ID    uint64
	Value any
}

// An asb is a security block as another CBOR library reads it.
type asb struct {
	targets        []uint64
	context, flags int
	source         any
	parameters     []field
	results        [][]field
}

func (a *asb) items() []any {
	return []any{&a.targets, &a.context, &a.flags, &a.source, &a.parameters, &a.results}
}

// firstBlock reads the bundle's first block.
func firstBlock(b *bundle.Bundle) *asb {
	a := new(asb)
	decoder := cbor.NewDecoder(bytes.NewReader(must(b.Blocks()[0].Data().Bytes())))
	for _, item := range a.items() {
		must(0, decoder.Decode(item))
	}
	return a
}

func (a *asb) message() (items []any) {
	must(0, cbor.Unmarshal(a.results[0][0].Value.([]byte), &items))
	return items
}

// rewritten returns a copy of b with its first block's first message changed.
func rewritten(b *bundle.Bundle, change func(a *asb, message []any)) *bundle.Bundle {
	b = sent(b)
	a := firstBlock(b)
	message := a.message()
	change(a, message)
	a.results[0][0].Value = encode(message)
	b.Blocks()[0].SetData(bundle.Bytes(encode(a.items()...)))
	return b
}

func layers(message []any) []any { return message[len(message)-1].([]any) }

func layer(message []any, i int) []any { return layers(message)[i].([]any) }

func unprotected(layer []any) map[any]any { return layer[1].(map[any]any) }

// externalAAD is that of the payload, under the default scope, for a block numbered 2.
func externalAAD(b *bundle.Bundle, blockType int, additional []byte) []byte {
	aad := encode([]any{2, []int{10, 0}}, map[int]int{0: 1, -1: 1, -2: 1})
	return append(b.AppendPrimary(aad), encode(1, 1, 0, blockType, 2, 0, append([]byte{}, additional...))...)
}

// zeros is a payload of any size that takes no memory.
type zeros struct{}

func (zeros) ReadAt(p []byte, _ int64) (int, error) {
	clear(p)
	return len(p), nil
}

type unreadable struct{}

func (unreadable) ReadAt([]byte, int64) (int, error) { return 0, io.ErrClosedPipe }
