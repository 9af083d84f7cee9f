package bsp_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/testenv"
	"github.com/bundleseal/bpsec/keys"
)

func TestCorpus(t *testing.T) {
	ran := 0
	for _, path := range must(filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "*", "*", "case.json"))) {
		var c struct {
			Protocol, Expect string
			Args             []string
		}
		if err := json.Unmarshal(must(os.ReadFile(path)), &c); err != nil {
			t.Fatal(err)
		}
		if c.Protocol != "bsp" {
			continue
		}
		ran++
		dir := filepath.Dir(path)
		t.Run(filepath.Base(dir), func(t *testing.T) {
			config := bpsec.Config{Protocol: bpsec.BSP}
			if i := slices.Index(c.Args, "--peer"); i >= 0 {
				config.Peer = c.Args[i+1]
			}
			if i := slices.Index(c.Args, "--node"); i >= 0 {
				config.ID = eid.MustParse(c.Args[i+1])
			}
			if set, err := keys.Load(filepath.Join(dir, "keys.jwks")); err == nil {
				config.Keys = set
			}
			var opts *bpsec.CheckOptions
			if slices.Contains(c.Args, "none") {
				opts = anyone
			}
			n, b := must(bpsec.New(config)), must(bundle.Parse(must(os.ReadFile(filepath.Join(dir, "bundle.bin")))))
			changed := b.Clone()
			if _, err := n.Accept(b, opts); (err == nil) != (c.Expect == "accept") {
				t.Fatalf("got %v, want %s", err, c.Expect)
			} else if err != nil {
				return
			}
			if !bytes.Equal(data(b.Payload()), must(os.ReadFile(filepath.Join(dir, "payload.bin")))) {
				t.Error("the payload differs")
			}
			if slices.ContainsFunc(b.Blocks(), func(k bundle.Block) bool { return k.Type() == 2 || k.Type() == 9 }) {
				t.Error("a security block is left")
			}
			if opts == nil && changed.Payload().Data().Len() > 0 {
				flip(changed.Payload(), 0)
				// A peer's PIB without a range may be for more than the fragment.
				if _, err := n.Accept(changed, nil); !errors.Is(err, bpsec.ErrFailed) && (!changed.IsFragment() || !errors.Is(err, bpsec.ErrFragment)) {
					t.Errorf("a changed payload gives %v", err)
				}
			}
		})
	}
	if ran == 0 {
		t.Error("the corpus has no case of this protocol")
	}
}

func FuzzAccept(f *testing.F) {
	from, at := node(a), node(z)
	for _, b := range []*bundle.Bundle{withExtension(plain()), must(withExtension(plain()).Fragment(200))[0]} {
		b.Payload().SetData(bundle.Bytes(message[:20]))
		must(from.Sign(b, nil))
		f.Add(encode(b))
		must(from.Encrypt(b, &bpsec.AddOptions{Targets: []bpsec.Target{bpsec.Payload, "type:200"}}))
		f.Add(encode(b))
		must(from.Authenticate(b, nil))
		f.Add(encode(b))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		b, err := bundle.Parse(input)
		if err != nil {
			return
		}
		_, _ = at.Inspect(b)
		if _, err := at.Accept(b, nil); err != nil {
			if !bytes.Equal(encode(b), input) {
				t.Fatal("a refused bundle was changed")
			}
		} else if !bytes.Equal(data(resend(b).Payload()), message[:20]) {
			t.Fatal("a payload passed that nobody signed")
		}
	})
}
