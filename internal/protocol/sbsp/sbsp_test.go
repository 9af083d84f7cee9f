package sbsp_test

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
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/sbsp"
	"github.com/bundleseal/bpsec/internal/testenv"
	"github.com/bundleseal/bpsec/keys"
)

// sample builds the bundle of the drafts' Figure 4.
func sample(n *bpsec.Node, b *bundle.Bundle) *bundle.Bundle {
	must(n.Sign(b, on(bpsec.Primary, "3", bpsec.Payload)))
	must(n.Encrypt(b, on("2", bpsec.Payload)))
	must(n.Authenticate(b, nil))
	return reread(b)
}

// forward marks the blocks as a node does that cannot process them.
func forward(b *bundle.Bundle) *bundle.Bundle {
	for i := range b.Blocks() {
		if k := &b.Blocks()[i]; k.Type() != bundle.TypePayload {
			k.SetFlags(k.Flags() | bundle.Forwarded)
		}
	}
	return reread(b)
}

func TestSampleBundle(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		b := sample(node(p), extended())
		wantTypes(t, b, 2, 3, 4, 192, 3, 192, 4, 3, 4, 1, 2)

		// BN2 knows no security. BN3 has the hop's key and the BIBs', and takes custody.
		b = forward(b)
		bn3 := nodeAt(p, eid.IPN(15, 0), hopKey, macKey)
		must(bn3.Accept(b, &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.Primary}}))
		wantTypes(t, b, 3, 4, 192, 3, 192, 4, 3, 4, 1)
		fields := b.Primary()
		fields.Custodian = eid.MustParse("dtn://bn3/custody")
		if err := b.SetPrimary(fields); err != nil {
			t.Fatal(err)
		}
		must(bn3.Authenticate(b, nil))
		b = forward(reread(b))

		before := wireOf(b)
		if report := must(node(p).Verify(b, nil)); len(report.Operations) != 7 {
			t.Fatalf("%d operations were checked, want 7", len(report.Operations))
		}
		wantBytes(t, wireOf(b), before)
		must(node(p).Accept(b, nil))
		wantTypes(t, b, 192, 192, 1)
		wantBytes(t, dataOf(b, 0), []byte("first"))
		wantPayload(t, b)
	})
}

func TestRecognize(t *testing.T) {
	definitions := []protocol.Definition{sbsp.Definition00, sbsp.Definition01}
	// RFC 6257's first BAB: suite 1, a correlator.
	bsp := assemble(block(2, 0, []byte{1, 2, 7}), payloadBlock)
	for i, p := range drafts {
		b := sample(node(p), extended())
		if !definitions[i].Recognize(b) || definitions[1-i].Recognize(b) || definitions[i].Recognize(bsp) {
			t.Errorf("%s is not told from the others", p)
		}
		wantErr(t, errOf(node(drafts[1-i]).Accept(b, nil)), bpsec.ErrMalformed)
	}
}

func TestSuites(t *testing.T) {
	pair := func(alg, owner string) *keys.Key {
		return must(keys.Generate(alg, alg, must(eid.ParsePattern(owner)), nil))
	}
	for _, c := range []struct {
		suite     string
		key       *keys.Key
		add       func(*bpsec.Node, *bundle.Bundle, *bpsec.AddOptions) (bpsec.Report, error)
		anonymous bool
	}{
		{"hmac-sha1", hopKey, (*bpsec.Node).Authenticate, false},
		{"hmac-sha256", macKey, (*bpsec.Node).Authenticate, false},
		{"hmac-sha384", secret("HS384", 48, 4), (*bpsec.Node).Authenticate, false},
		{"hmac-sha256", macKey, (*bpsec.Node).Sign, false},
		{"rsa-sha256", pair("RS256", "ipn:10.0"), (*bpsec.Node).Sign, false},
		{"aes128-gcm", secret("A128GCM", 16, 5), (*bpsec.Node).Encrypt, false},
		{"aes128-gcm", secret("A256KW", 32, 6), (*bpsec.Node).Encrypt, false},
		{"aes256-gcm", secret("A128KW", 16, 7), (*bpsec.Node).Encrypt, false},
		{"rsa-aes128", pair("RSA-OAEP-256", "ipn:20.0"), (*bpsec.Node).Encrypt, true},
	} {
		t.Run(c.suite+" "+c.key.ID, func(t *testing.T) {
			for _, p := range drafts {
				n, b := node(p, c.key), plain()
				b.Payload().SetData(bundle.Range(bytes.NewReader(payload), 0, 100))
				must(c.add(n, b, &bpsec.AddOptions{Suite: c.suite}))
				wantErr(t, errOf(c.add(n, b, nil)), protocol.ErrPresent)

				altered := reread(b)
				data := slices.Clone(must(altered.Payload().Data().Bytes()))
				data[99] ^= 1
				altered.Payload().SetData(bundle.Bytes(data))
				wantErr(t, errOf(n.Accept(altered, none)), bpsec.ErrFailed)

				var options *bpsec.CheckOptions
				if b = reread(b); c.anonymous {
					wantErr(t, errOf(n.Accept(b, nil)), bpsec.ErrMissing)
					options = none
				}
				must(n.Accept(b, options))
				wantBytes(t, wireOf(b), wireOf(plain()))
			}
		})
	}
}

func TestInteractions(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		n, b := node(p), plain()
		wantErr(t, errOf(n.Encrypt(b, on(bpsec.Primary))), bpsec.ErrConflict)
		wantErr(t, errOf(n.Sign(b, &bpsec.AddOptions{ExtraKeyIDs: []string{"HS1"}})), bpsec.ErrConfig)
		must(n.Sign(b, nil))
		wantErr(t, errOf(n.Sign(b, on("type:3"))), bpsec.ErrConflict)
		must(n.Encrypt(b, nil))
		wantTypes(t, b, 4, 3, 4, 1)
		if bytes.Equal(dataOf(b, 0)[8:20], dataOf(b, 2)[8:20]) {
			t.Error("two BCBs share an IV")
		}
		wantErr(t, errOf(n.Sign(b, nil)), bpsec.ErrConflict)
		wantErr(t, errOf(n.Encrypt(b, on("type:4"))), bpsec.ErrConflict)

		// A waypoint leaves the BCBs to the destination, even with their key.
		before := wireOf(b)
		must(nodeAt(p, eid.IPN(15, 0)).Accept(b, none))
		wantBytes(t, wireOf(b), before)
		wantErr(t, errOf(node(p, macKey).Accept(b, none)), bpsec.ErrNoKey)

		must(n.Authenticate(b, nil))
		wantErr(t, errOf(n.Sign(b, on(bpsec.Primary))), bpsec.ErrConflict)
		report, err := node(p, secret("HS1", 20, 9), macKey, encKey).Accept(b, nil)
		if wantErr(t, err, bpsec.ErrFailed); len(report.Operations) != 1 {
			t.Error("processing went on after the BAB failed")
		}
	})
}

// Under CBHE the source ipn:15.0 looks like an AEID, and two blocks have it.
func TestWaypointAsSource(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		n, b := nodeAt(p, eid.IPN(15, 0)), extended()
		must(n.Sign(b, nil))
		must(n.Encrypt(b, nil))
		must(n.Sign(b, on("2", "3")))
		must(n.Encrypt(b, on("3")))
		b = reread(b)
		for _, op := range must(node(p).Accept(b, nil)).Operations {
			if op.Source != eid.IPN(15, 0) {
				t.Errorf("block %d is from %v", op.Block, op.Source)
			}
		}
		wantTypes(t, b, 192, 192, 1)
	})
}

func TestRanges(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		n, b := node(p), plain()
		part := &bpsec.AddOptions{Range: bpsec.ContentRange{Offset: 10, Length: 5}}
		wantErr(t, errOf(n.Sign(b, &bpsec.AddOptions{Range: bpsec.ContentRange{Offset: 96, Length: 5}})), bpsec.ErrConfig)
		must(n.Sign(b, part))
		wantBytes(t, dataOf(b, 0), cat([]byte{1, 0, 5, 3}, counted(tlv(4, []byte{10, 5})), signature([]byte{1}, u64(0), u64(5), payload[10:15])))
		must(n.Encrypt(b, part))
		b = reread(b)
		data := must(b.Payload().Data().Bytes())
		if wantBytes(t, cat(data[:10], payload[10:15], data[15:]), payload); bytes.Equal(data, payload) {
			t.Fatal("nothing was encrypted")
		}
		wantErr(t, errOf(n.Accept(b, nil)), bpsec.ErrMissing)
		must(n.Accept(b, none))
		wantPayload(t, b)

		// The offset counts from the start of the original payload.
		must(n.Sign(b, part))
		fields := b.Primary()
		fields.Flags, fields.FragmentOffset, fields.TotalLength = fields.Flags|bundle.IsFragment, 8, 100
		if err := b.SetPrimary(fields); err != nil {
			t.Fatal(err)
		}
		b.Payload().SetData(bundle.Bytes(payload[8:20]))
		must(n.Verify(b, none))
		b.Payload().SetData(bundle.Bytes(payload[8:12]))
		wantErr(t, errOf(n.Verify(b, none)), protocol.ErrFragment)
	})
}

func TestFragments(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		n, b := node(p), extended()
		must(n.Sign(b, on(bpsec.Primary, bpsec.Payload)))
		must(n.Encrypt(b, on("2", bpsec.Payload)))
		parts := must(b.Fragment(b.Size() - 30))
		wantTypes(t, parts[1], 4, 4, 4, 1)
		wantErr(t, errOf(n.Sign(parts[1], on(bpsec.Primary))), bpsec.ErrConflict)
		wantErr(t, errOf(n.Accept(parts[1], none)), protocol.ErrFragment)
		for i := range parts {
			must(n.Authenticate(parts[i], nil))
			parts[i] = reread(parts[i])
		}
		whole, _, err := n.AcceptFragments(parts, nil)
		if err != nil {
			t.Fatal(err)
		}
		wantTypes(t, whole, 192, 192, 1)
		wantPayload(t, whole)
	})
}

func TestOperationLimit(t *testing.T) {
	b := sample(node(bpsec.SBSP01), extended())
	n := must(bpsec.New(bpsec.Config{Protocol: bpsec.SBSP01, Limits: bpsec.Limits{Targets: 3}}))
	wantErr(t, errOf(n.Inspect(b)), bpsec.ErrLimit)
}

func TestCorpus(t *testing.T) {
	for _, path := range must(filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "*", "*", "case.json"))) {
		var c struct {
			Protocol, Expect string
			Args             []string
		}
		if err := json.Unmarshal(must(os.ReadFile(path)), &c); err != nil {
			t.Fatal(err)
		}
		if !strings.HasPrefix(c.Protocol, "sbsp") || slices.Contains(c.Args, "--peer") {
			continue
		}
		dir := filepath.Dir(path)
		t.Run(filepath.Base(dir), func(t *testing.T) {
			var parts []*bundle.Bundle
			for _, file := range must(filepath.Glob(filepath.Join(dir, "bundle*.bin"))) {
				parts = append(parts, must(bundle.Parse(must(os.ReadFile(file)))))
			}
			config, options := bpsec.Config{Protocol: bpsec.Protocol(c.Protocol)}, none
			if !slices.Contains(c.Args, "none") {
				config.Keys, options = must(keys.Load(filepath.Join(dir, "keys.jwks"))), nil
			}
			b, _, err := must(bpsec.New(config)).AcceptFragments(parts, options)
			if (err == nil) != (c.Expect == "accept") {
				t.Fatalf("got %v, want %s", err, c.Expect)
			}
			if want, missing := os.ReadFile(filepath.Join(dir, "payload.bin")); err == nil && missing == nil {
				wantBytes(t, must(b.Payload().Data().Bytes()), want)
			}
		})
	}
}

// Whatever is accepted has the one payload that the keys ever protected, and
// whatever is refused stays as it was.
func FuzzAccept(f *testing.F) {
	var nodes []*bpsec.Node
	for _, p := range drafts {
		n, b := node(p), extended()
		nodes = append(nodes, n)
		f.Add(wireOf(sample(n, extended())))
		must(n.Sign(b, on("2", bpsec.Payload)))
		f.Add(wireOf(b))
		must(n.Encrypt(b, nil))
		f.Add(wireOf(b))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		for _, n := range nodes {
			b, err := bundle.Parse(wire)
			if err != nil {
				return
			}
			_, _ = n.Inspect(b)
			_, _ = n.Sign(b.Clone(), on(bpsec.Primary))
			if _, err := n.Accept(b, nil); err == nil {
				wantPayload(t, b)
			} else {
				wantBytes(t, wireOf(b), wire)
			}
		}
	})
}

func BenchmarkRoundTrip(b *testing.B) {
	n, wire := node(bpsec.SBSP01), wireOf(plain())
	for name, add := range map[string]func(*bundle.Bundle, *bpsec.AddOptions) (bpsec.Report, error){
		"BAB": n.Authenticate, "BIB": n.Sign, "BCB": n.Encrypt,
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			var into bundle.Bundle
			for b.Loop() {
				must(bundle.Decoder{}.Decode(&into, wire))
				must(add(&into, nil))
				must(n.Accept(&into, nil))
			}
		})
	}
}
