package sbsp_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/testenv"
	"github.com/bundleseal/bpsec/keys"
)

// TestSameBytesAsION takes the security off what ION wrote, and puts it back.
func TestSameBytesAsION(t *testing.T) {
	for peer, cases := range map[string][]string{
		"ion-4": {"bib-hmac-sha256", "bib-hmac-sha384", "bcb-aes128", "bib-bcb", "frag-bcb"},
		"ion-3": {"v341-bab", "v341-bib", "v360-bib-hmac-sha256", "v360-bcb-aes256", "v360-bib-bcb"},
	} {
		for _, name := range cases {
			t.Run(name, func(t *testing.T) {
				dir := testenv.Shared(t, "corpus", "ion6", name)
				set := must(keys.Load(filepath.Join(dir, "keys.jwks")))
				files := must(filepath.Glob(filepath.Join(dir, "bundle*.bin")))
				if len(files) == 0 {
					t.Fatal("the case has no bundle")
				}
				for _, file := range files {
					rebuild(t, peer, set, must(os.ReadFile(file)))
				}
			})
		}
	}
}

func rebuild(t *testing.T, peer string, set *keys.Set, theirs []byte) {
	t.Helper()
	var random bytes.Buffer
	n := must(bpsec.New(bpsec.Config{Protocol: bpsec.SBSP01, Peer: peer, Keys: set, Rand: &random}))
	original, b := must(bundle.Parse(theirs)), must(bundle.Parse(theirs))
	for _, op := range slices.Backward(must(n.Accept(b, none)).Operations) {
		opts := &bpsec.AddOptions{KeyID: op.KeyID, Suite: op.Suite}
		switch op.Kind {
		case "BAB":
			must(n.Authenticate(b, opts))
		case "BIB":
			must(n.Sign(b, opts))
		default:
			data := must(original.Block(op.Block).Data().Bytes())
			iv, salt, tag, sealed := data[8:20], data[22:26], data[30:46], data[49:]
			key := must(set.Find(nil, keys.Query{ID: op.KeyID}))[0]
			session := must(must(cipher.NewGCM(must(aes.NewCipher(key.Secret)))).Open(nil, iv, cat(sealed, tag), nil))
			random.Write(cat(session, iv, salt))
			must(n.Encrypt(b, opts))
		}
	}
	wantBytes(t, wireOf(b), theirs)
}
