package bsp_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/bsp"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/pkcs1"
	"github.com/bundleseal/bpsec/keys"
)

type verifier struct{}

func (verifier) Decide(_ *bundle.Bundle, op *protocol.Operation) {
	op.Decision.Role, op.Decision.OnFailure = protocol.Verifier, protocol.Keep
}
func (verifier) Approve(*protocol.Operation) error { return nil }

// traced returns the inputs of b's checks, all of which fail for want of keys.
func traced(peer string, b *bundle.Bundle) (inputs []protocol.Input) {
	j := protocol.Job{
		Rand: rand.Reader, Judge: verifier{}, Limits: protocol.Limits{Targets: 16, Nesting: 4, TrialKeys: 4},
		Trace: func(in protocol.Input) { inputs = append(inputs, in) },
	}
	must(j.Receive(bsp.Definition.New(peer, nil), b.Clone()))
	return inputs
}

// assemble joins the fields, and takes those that are only a length from b.
func assemble(t *testing.T, in protocol.Input, b *bundle.Bundle) (whole []byte) {
	for _, f := range in.Fields {
		value := f.Bytes
		if value == nil {
			var number uint64
			must(fmt.Sscanf(f.Name, "block %d", &number))
			if value = data(b.Block(number)); strings.HasSuffix(f.Name, "parameters") {
				value, _ = itemsOf(b.Block(number))
			}
		} else if bytes.Contains(value, message[:10]) || strings.Contains(f.Name, " data") {
			t.Errorf("field %q shows data", f.Name)
		}
		whole = append(whole, value[:f.Len]...)
	}
	return whole
}

func TestTraceIsTheCanonicalInput(t *testing.T) {
	for _, peer := range append([]string{""}, peers...) {
		t.Run(peer, func(t *testing.T) {
			n, b := peerNode(peer), withExtension(plain())
			checks := 2
			if peer != "ion-3" {
				checks++
				must(n.Encrypt(b, nil))
			}
			must(n.Sign(b, nil))
			must(n.Authenticate(b, nil))
			inputs := traced(peer, b)
			if len(inputs) != checks {
				t.Fatalf("%d checks were traced, want %d", len(inputs), checks)
			}

			h := hmac.New(sha1.New, secret)
			h.Write(assemble(t, inputs[0], b))
			if !bytes.HasSuffix(encode(b), h.Sum(nil)) {
				t.Error("the BAB's MAC is not that of its trace")
			}

			signed, signature := assemble(t, inputs[1], b), itemOf(firstOf(b, 3), item.Signature)
			digest, signer := sha256.Sum256(signed), []*keys.Key{rsaKey("a", a, 0)}
			switch peer {
			case "ion-3":
				if !bytes.Equal(signed, message) {
					t.Error("the PIB's trace is not the payload")
				}
			case "ibrdtn":
				must(pkcs1.Verify(signature, digest[:], signer))
			default:
				must(cms.Verify(signature, digest[:], signer))
			}
			if checks == 3 && len(inputs[2].Fields) > 0 {
				t.Errorf("the PCB has additional data: %v", inputs[2])
			}
		})
	}
}
