package rfc9172_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/draft06"
	"github.com/bundleseal/bpsec/internal/protocol/rfc9172"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

type verifier struct{}

func (verifier) Decide(_ *bundle.Bundle, op *protocol.Operation) {
	op.Decision.Role = protocol.Verifier
}
func (verifier) Approve(*protocol.Operation) error { return nil }

// zeros makes every IV known.
type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newJob(list ...*keys.Key) *protocol.Job {
	return &protocol.Job{
		Finder: keys.NewSet(list...), Rand: zeros{}, Judge: verifier{},
		Limits: protocol.Limits{Targets: 8, Nesting: 8, TrialKeys: 8},
	}
}

var (
	macKey = &keys.Key{ID: "mac", Algorithm: "HS256", Secret: bytes.Repeat([]byte{1}, 32)}
	encKey = &keys.Key{ID: "enc", Algorithm: "A128GCM", Secret: bytes.Repeat([]byte{2}, 16)}
)

// The standard library must get the block's result from the traced fields.
func TestTrace(t *testing.T) {
	for _, d := range []struct {
		def  *protocol.Definition
		peer string
	}{{&rfc9172.Definition, ""}, {&rfc9172.Definition, "ion-4"}, {&draft06.Definition, ""}} {
		for scope := range suite.FullScope + 1 {
			for _, target := range []string{"primary", "age", "payload"} {
				for _, service := range d.def.Services {
					if service == suite.Integrity || target != "primary" {
						t.Run(fmt.Sprint(d.def.Name, d.peer, "/", scope, "/", target, "/", service), func(t *testing.T) {
							p := d.def.New(d.peer, nil)
							checkTrace(t, p, p, d.def.Format, target, &protocol.Request{Service: service, Scope: scope})
						})
					}
				}
			}
		}
	}
}

// ION writes the primary block bare, which a conforming reader takes as erratum 9192.
func TestTraceShowsTheFormThatHeld(t *testing.T) {
	def := &rfc9172.Definition
	checkTrace(t, def.New("ion-4", nil), def.New("", nil), def.Format, "primary", &protocol.Request{Service: suite.Integrity})
}

func checkTrace(t *testing.T, writer, reader protocol.Protocol, f bundle.Format, target string, req *protocol.Request) {
	req.Source = eid.IPN(1, 0)
	b := must(bundle.New(f, bundle.Primary{Source: req.Source, Destination: eid.IPN(2, 1)}, bundle.Bytes([]byte("secret"))))
	if err := b.SetAge(1e9); err != nil {
		t.Fatal(err)
	}
	req.Targets, _ = protocol.AppendTargets(nil, b, target)
	var data []byte
	if k := b.Block(req.Targets[0]); k != nil {
		data = must(k.Data().Bytes())
	}
	if err := newJob(macKey, encKey).Add(writer, b, req); err != nil {
		t.Fatal(err)
	}
	jobs := []*protocol.Job{newJob(macKey, encKey)}
	if reader == writer { // with no key the check fails, and is traced all the same
		jobs = append(jobs, newJob())
	}
	for _, j := range jobs {
		var inputs []protocol.Input
		j.Trace = func(in protocol.Input) { inputs = append(inputs, in) }
		ops := must(j.Receive(reader, b))
		if len(inputs) != 1 || inputs[0].Block != ops[0].Block || inputs[0].Target != req.Targets[0] {
			t.Fatalf("traced %+v", inputs)
		}
		var input []byte
		for _, field := range inputs[0].Fields {
			if (field.Name == "target data") != (field.Bytes == nil) {
				t.Fatalf("%s has the bytes %x", field.Name, field.Bytes)
			}
			if field.Bytes == nil {
				field.Bytes = data[:field.Len]
			}
			input = append(input, field.Bytes...)
		}
		if !bytes.HasSuffix(must(b.Block(ops[0].Block).Data().Bytes()), result(inputs[0].Use, input, data)) {
			t.Errorf("%+v is not what the block's result is over", inputs[0])
		}
	}
}

func result(use string, input, plaintext []byte) []byte {
	if use == "additional data" {
		aead := must(cipher.NewGCM(must(aes.NewCipher(encKey.Secret))))
		return aead.Seal(nil, make([]byte, aead.NonceSize()), plaintext, input)[len(plaintext):]
	}
	h := hmac.New(sha256.New, macKey.Secret)
	h.Write(input)
	return h.Sum(nil)
}
