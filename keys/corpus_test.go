package keys

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec/internal/testenv"
)

func TestCOSECorpusKeysServeOneAlgorithm(t *testing.T) {
	paths := must(filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "cose", "*", "keys.*")))
	if len(paths) == 0 {
		t.Fatal("no key files")
	}
	for _, path := range paths {
		for _, k := range must(Load(path)).All() {
			own := algorithmNumbered(k.COSEAlgorithm)
			if own == nil || k.Algorithm != own.name {
				t.Fatalf("%s: %v has COSE algorithm %d", path, k, k.COSEAlgorithm)
			}
			for _, a := range algorithms {
				for _, op := range []Op{Sign, Verify, Encrypt, Decrypt, Wrap, Unwrap, Derive} {
					if a.family == rsaTransport && (op == Encrypt || op == Decrypt) && a.name == own.name {
						continue // COSE only wraps with RSA
					}
					want := (a.name == own.name || a.name == own.same) && slices.Contains(own.family.ops(), op)
					if got := k.Permits(a.name, op); got != want {
						t.Errorf("%s: %v may %s under %s: got %v", path, k, op, a.name, got)
					}
				}
			}
		}
	}
}
