package cms

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/bundleseal/bpsec/internal/testenv"
	"github.com/bundleseal/bpsec/keys"
)

// messagesIn finds the CMS messages of one type in a bundle without decoding it.
func messagesIn(data []byte, id oid) (found [][]byte) {
	for start := range data {
		for _, head := range []int{2, 4} {
			rest := data[start:]
			if rest[0] != 0x30 || len(rest) < head || !bytes.HasPrefix(rest[head:], []byte("\x06\x09"+id)) {
				continue
			}
			for end := range rest {
				if _, ok := toDER(rest[:end+1]); ok {
					found = append(found, rest[:end+1])
					break
				}
			}
		}
	}
	return found
}

func TestDTN2(t *testing.T) {
	var signed, sealed int
	for _, path := range must(filepath.Glob(filepath.Join(testenv.Shared(t, "corpus", "dtn2"), "*", "bundle.bin"))) {
		data := must(os.ReadFile(path))
		load := func() []*keys.Key { return must(keys.Load(filepath.Join(filepath.Dir(path), "keys.jwks"))).All() }
		for _, message := range messagesIn(data, oidSignedData) {
			signed++
			m, ok := parseSignedData(message)
			if !ok {
				t.Fatalf("%s: unreadable SignedData", path)
			}
			claimed, _ := messageDigest(m.signers[0].attributes)
			if _, err := Verify(message, claimed, load()); err != nil {
				t.Errorf("%s: %v", path, err)
			}
		}
		for _, message := range messagesIn(data, oidEnvelopedData) {
			sealed++
			// A failure would be random, so two equal answers are the real one.
			a, b := must(Open(nil, message, load(), 16)), must(Open(nil, message, load(), 16))
			if !bytes.Equal(a[0].Secret, b[0].Secret) {
				t.Errorf("%s: the envelope did not open", path)
			}
		}
	}
	if signed == 0 || sealed == 0 {
		t.Errorf("found %d signatures and %d envelopes", signed, sealed)
	}
}
