package policyimport

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/internal/testenv"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// load returns nil for a policy that needs the COSE context, if that is not built in.
func load(t *testing.T, text []byte) *policy.Policy {
	t.Helper()
	p, err := policy.Parse("imported", text)
	if bytes.Contains(text, []byte("suite: cose\n")) && !slices.Contains(catalog.All[0].Suites, "cose") {
		if err == nil || !strings.Contains(err.Error(), `suite "cose"`) {
			t.Fatalf("want an unknown suite, got %v", err)
		}
		return nil
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return p
}

func TestSharedFiles(t *testing.T) {
	broken := map[string]string{
		"json-test2.bpsecrc":           ":12:2: expected a command",
		"json-test3.bpsecrc":           ":2:1: the command is too long",
		"json-test4.bpsecrc":           ":2:9: expected ':'",
		"policy-test-heredocs.bpsecrc": ":4:188: a parameter has one member",
		"bpsec_test.json":              `: aesVariant is "384"`,
	}
	for stack, pattern := range map[string]string{"bsl": "*policy*.json", "ion": "*.bpsecrc", "hdtn": "*.json"} {
		files := must(filepath.Glob(filepath.Join(testenv.Shared(t, "policies", stack), pattern)))
		if len(files) == 0 {
			t.Errorf("no files of %s", stack)
		}
		for _, file := range files {
			t.Run(filepath.Base(file), func(t *testing.T) {
				got, err := Import(stack, "f", must(os.ReadFile(file)), eid.EID{})
				switch want := broken[filepath.Base(file)]; {
				case want == "" && err == nil:
					load(t, got.YAML)
				case want == "" || err == nil || !located.MatchString(err.Error()) || !strings.Contains(err.Error(), want):
					t.Errorf("got %v, want %q", err, want)
				}
			})
		}
	}
}

const shortKey = "an HMAC key shorter than the hash is refused when adding (RFC 9173, section 3.5)"

// stricterThanBSL lists the cases that BSL passes and we refuse: why, and a piece of our error.
var stricterThanBSL = map[string]struct{ why, message string }{
	"default-bib-a1-source":           {shortKey, "asks for 64"},
	"default-bib-empty-target-source": {shortKey, "asks for 64"},
	"json-source-bib-bcb":             {shortKey, "asks for 64"},
	"req-03":                          {shortKey, "asks for 64"},
	"req-14b":                         {shortKey, "asks for 64"},
	"req-43b":                         {shortKey, "asks for 64"},
}

// A bslCase is one of BSL's own tests.
type bslCase struct {
	Role, Service, Expect string
	Node                  eid.EID

	dir    string
	points []policy.Point
	rules  *policy.Policy
}

func TestBSLCases(t *testing.T) {
	files := must(filepath.Glob(filepath.Join(testenv.Shared(t, "policies", "bsl-cases"), "*", "case.json")))
	if len(files) == 0 {
		t.Fatal("no cases")
	}
	for _, file := range files {
		c := bslCase{dir: filepath.Dir(file)}
		t.Run(filepath.Base(c.dir), func(t *testing.T) {
			if err := json.Unmarshal(c.file("case.json"), &c); err != nil {
				t.Fatal(err)
			}
			text := must(Import("bsl", "f", c.file("policy.json"), c.Node)).YAML
			if c.rules = load(t, text); c.rules == nil {
				return
			}
			for _, loc := range []string{"appin", "clin", "clout", "appout"} {
				if bytes.Contains(c.file("policy.json"), []byte(`"`+loc+`"`)) {
					c.points = append(c.points, bslPoints[loc])
				}
			}
			set := must(keys.Parse(c.file("keys.jwks")))
			if s, ok := stricterThanBSL[filepath.Base(c.dir)]; ok {
				if _, err := c.process(set); err == nil || !strings.Contains(err.Error(), s.message) {
					t.Fatalf("want a refusal because %s; got %v", s.why, err)
				}
				if s.why != shortKey {
					return
				}
				set = padHMACKeys(c.file("keys.jwks"))
			}
			c.check(t, set)
		})
	}
}

// padHMACKeys lengthens the MAC key with zeros, which leaves every HMAC as it was.
func padHMACKeys(jwks []byte) *keys.Set {
	const key = "GisaKxorGisaKxorGisaKw"
	return must(keys.Parse(bytes.ReplaceAll(jwks, []byte(key), []byte(key+strings.Repeat("A", 64)))))
}

func (c *bslCase) file(name string) []byte { return must(os.ReadFile(filepath.Join(c.dir, name))) }

func (c *bslCase) process(set *keys.Set) (*bundle.Bundle, error) {
	node := must(bpsec.New(bpsec.Config{ID: c.Node, Keys: set, Policy: c.rules}))
	b, err := bundle.Parse(c.file("input.bin"))
	for _, at := range c.points {
		if err == nil {
			_, err = node.Process(b, at)
		}
	}
	return b, err
}

func (c *bslCase) check(t *testing.T, set *keys.Set) {
	t.Helper()
	b, err := c.process(set)
	if (err != nil) != (c.Expect == "delete") {
		t.Fatalf("BSL's outcome is %s; ours is %v", c.Expect, err)
	}
	if err != nil {
		return
	}
	want := must(bundle.Parse(c.file("input.bin")))
	if c.Role != "source" {
		want = must(bundle.Parse(c.file("expected.bin")))
	} else {
		expected, _ := os.ReadFile(filepath.Join(c.dir, "expected.bin")) // Absent where BSL's output is random.
		added, bslAdded := len(b.Blocks()) > len(want.Blocks()), !bytes.Equal(expected, c.file("input.bin"))
		if added != bslAdded {
			t.Errorf("a block was added: %t; by BSL: %t", added, bslAdded)
		}
		if strings.Contains(c.Service, "bcb") {
			must(must(bpsec.New(bpsec.Config{Keys: set})).Accept(b, nil))
		}
	}
	if !bytes.Equal(payloadOf(b), payloadOf(want)) {
		t.Errorf("the payload is %x, want %x", payloadOf(b), payloadOf(want))
	}
	if c.Role == "acceptor" && len(b.Blocks()) != len(want.Blocks()) {
		t.Errorf("%d blocks are left, want %d", len(b.Blocks()), len(want.Blocks()))
	}
}

func payloadOf(b *bundle.Bundle) []byte {
	var buf bytes.Buffer
	must(b.Payload().Data().WriteTo(&buf))
	return buf.Bytes()
}
