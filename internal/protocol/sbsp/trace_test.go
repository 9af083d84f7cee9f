package sbsp_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/sbsp"
	"github.com/bundleseal/bpsec/keys"
)

type verifier struct{}

func (verifier) Approve(*protocol.Operation) error { return nil }
func (verifier) Decide(_ *bundle.Bundle, op *protocol.Operation) {
	op.Decision.Role = protocol.Verifier
}

// traced returns the input of b's one check, made without keys, with the given
// data in the fields that are only a length.
func traced(t *testing.T, peer string, b *bundle.Bundle, data ...[]byte) (input []byte, fields map[string][]byte) {
	t.Helper()
	fields = map[string][]byte{}
	j := protocol.Job{Finder: keys.NewSet(), Judge: verifier{}, Limits: protocol.Limits{Targets: 8}, Trace: func(in protocol.Input) {
		for _, f := range in.Fields {
			if fields[f.Name] = f.Bytes; f.Bytes == nil {
				f.Bytes, data = data[0][:f.Len], data[1:]
			}
			input = append(input, f.Bytes...)
		}
	}}
	must(j.Receive(sbsp.Definition01.New(peer, nil), b))
	if len(data) > 0 {
		t.Fatal("a block's data is shown, or left out")
	}
	return input, fields
}

func TestTraceIsTheRealInput(t *testing.T) {
	dataOf := func(b *bundle.Bundle, typ bundle.BlockType) []byte {
		return must(b.Blocks()[slices.IndexFunc(b.Blocks(), func(k bundle.Block) bool { return k.Type() == typ })].Data().Bytes())
	}
	wantMAC := func(block, input []byte) {
		t.Helper()
		wantBytes(t, tag(sha256.New, macKey, input), block[len(block)-sha256.Size:])
	}
	for _, c := range []struct {
		peer   string
		target bpsec.Target
		data   [][]byte
		field  string
		value  []byte
	}{
		{"", "primary", nil, "report-to", []byte("dtn:none")},
		{"", "payload", [][]byte{payload}, "target length", u64(100)},
		{"", "2", [][]byte{[]byte("first")}, "target EID references", []byte("ipn:1.0")},
		{"ion-4", "payload", [][]byte{payload}, "target type", nil},
	} {
		b := extended()
		must(must(bpsec.New(bpsec.Config{Protocol: bpsec.SBSP01, Peer: c.peer, Keys: keys.NewSet(macKey)})).Sign(b, on(c.target)))
		input, fields := traced(t, c.peer, b, c.data...)
		wantMAC(dataOf(b, 3), input)
		wantBytes(t, fields[c.field], c.value)
	}

	b := plain()
	must(node(bpsec.SBSP01, macKey).Authenticate(b, nil))
	input, _ := traced(t, "", b, dataOf(b, 2), payload)
	wantMAC(dataOf(b, 2), input)

	b = plain()
	must(node(bpsec.SBSP01).Encrypt(b, nil))
	input, fields := traced(t, "", b)
	wantBytes(t, fields["ciphersuite"], u64(0xE5))
	sealed := must(cipher.NewGCM(must(aes.NewCipher(encKey.Secret)))).Seal(nil, fields["parameters"][3:], payload, input)
	if !bytes.HasSuffix(dataOf(b, 4), sealed[len(payload):]) {
		t.Error("the traced additional data gives another tag")
	}
}
