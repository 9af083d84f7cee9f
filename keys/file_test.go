package keys

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/bundleseal/bpsec/internal/fault"
)

func secret(id string) *Key { return &Key{ID: id, Secret: []byte("secret")} }

func TestAddKeepsWhatWasThere(t *testing.T) {
	const head, tail = `{"n": 1e999, "keys": [{"kty": "future", "kid": "pq", "note": "]"}`, `] , "more": [1]}`
	path := write(t, "k.jwks", []byte(utf16LE(head+tail)))
	if err := AddToFile(path, secret("a"), secret("b")); err != nil {
		t.Fatal(err)
	}
	text := string(must(os.ReadFile(path)))
	if !strings.HasPrefix(text, head) || !strings.HasSuffix(text, tail) || len(must(Load(path)).All()) != 2 {
		t.Errorf("got %s", text)
	}
}

func TestAddRefuses(t *testing.T) {
	for _, text := range []string{
		`{"keys":[{"kty":"future","kid":"a"}]}`, `{"kty":"oct","k":"AA"}`, `{"keys":[],"keys":[]}`, `{"keys":[`, `{"keys":null}`, "0102", "\xff",
	} {
		path := write(t, "k", []byte(text))
		if err := AddToFile(path, secret("a")); !errors.Is(err, fault.ErrConfig) || string(must(os.ReadFile(path))) != text {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestAddConcurrentlyThroughLink(t *testing.T) {
	path, link := filepath.Join(t.TempDir(), "k.jwks"), filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(path, link); err != nil {
		t.Skipf("skipped: %v", err)
	}
	var wg sync.WaitGroup
	for i := range 8 {
		wg.Go(func() {
			if err := AddToFile([]string{path, link}[i%2], secret(fmt.Sprint(i))); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if n := len(must(Load(path)).All()); n != 8 || len(must(os.ReadDir(filepath.Dir(path)))) != 1 {
		t.Errorf("%d keys of 8, or a file left behind", n)
	}
	if mode := must(os.Stat(path)).Mode(); mode != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("mode %v", mode)
	}
}

func TestLockByFileExcludes(t *testing.T) {
	path, count := filepath.Join(t.TempDir(), "k"), []byte{0}
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			defer must(lockByFile(path))()
			old, _ := os.ReadFile(path)
			if err := os.WriteFile(path, append(old, count...), 0o600); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if n := len(must(os.ReadFile(path))); n != 4 {
		t.Errorf("%d updates of 4", n)
	}
}
