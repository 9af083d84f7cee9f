package convert_test

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/convert"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

var keySet = sync.OnceValue(func() *keys.Set {
	var all []*keys.Key
	for _, alg := range []string{"HS1", "HS256", "A256GCM", "A128GCM", "RS256", "RSA-OAEP-256"} {
		all = append(all, must(keys.Generate(alg, alg, eid.Pattern{}, nil)))
	}
	return keys.NewSet(all...)
})

func options(p bpsec.Protocol) *convert.Options {
	o := &convert.Options{Protocol: p, SignKeyID: "HS256", EncryptKeyID: "A256GCM", AuthenticateKeyID: "HS1"}
	switch p {
	case bpsec.BSP:
		o.SignKeyID, o.EncryptKeyID = "RS256", "RSA-OAEP-256"
	case bpsec.BPSec06:
		o.EncryptKeyID = "A128GCM"
	default:
	}
	o.Node = must(bpsec.New(bpsec.Config{Protocol: p, Keys: keySet()}))
	return o
}

func sign(o *convert.Options, b *bundle.Bundle, targets ...bpsec.Target) {
	must(o.Node.Sign(b, &bpsec.AddOptions{KeyID: o.SignKeyID, Targets: targets}))
}

func encrypt(o *convert.Options, b *bundle.Bundle, targets ...bpsec.Target) {
	must(o.Node.Encrypt(b, &bpsec.AddOptions{KeyID: o.EncryptKeyID, Targets: targets}))
}

// A crossing is a bundle's way from one protocol to a reader of another.
type crossing struct {
	before, after bpsec.Report
	findings      []string
	wire          []byte
	arrived       *bundle.Bundle
}

func cross(t *testing.T, b *bundle.Bundle, from, to *convert.Options) (c crossing) {
	t.Helper()
	b = must(bundle.Parse(must(b.AppendBinary(nil))))
	c.before = must(from.Node.Accept(b, nil))
	got, report, err := to.Secure(b, c.before)
	if err != nil {
		t.Fatal(err)
	}
	c.findings, c.wire = codes(report.Findings), must(got.AppendBinary(nil))
	c.arrived = must(bundle.Parse(c.wire))
	if c.after, err = to.Node.Accept(c.arrived, nil); err != nil {
		t.Fatal(err)
	}
	if payload := must(c.arrived.Payload().Data().Bytes()); string(payload) != message {
		t.Fatalf("the payload is %q", payload)
	}
	return c
}

func has(r bpsec.Report, service suite.Service, target string) bool {
	return slices.ContainsFunc(r.Operations, func(op bpsec.Operation) bool { return op.Service == service && op.TargetName == target })
}

func bindsPrimary(r bpsec.Report) bool {
	return slices.ContainsFunc(r.Operations, func(op bpsec.Operation) bool { return op.Authentic && op.Scope&suite.PrimaryBlock != 0 })
}

func TestEveryPair(t *testing.T) {
	for _, old := range bpsec.Protocols() {
		for _, next := range bpsec.Protocols() {
			for _, s := range []struct{ signed, encrypted bool }{{true, false}, {true, true}, {false, true}} {
				if old == bpsec.BSP && !s.signed {
					continue // a PCB alone proves no sender
				}
				t.Run(fmt.Sprintf("%s to %s %+v", old, next, s), func(t *testing.T) {
					from, b := options(old), plain(old.Format(), nil)
					if s.signed {
						sign(from, b)
					}
					if s.encrypted {
						encrypt(from, b)
					}
					c := cross(t, b, from, options(next))
					if got := has(c.after, suite.Integrity, "payload"); got != (s.signed || next == bpsec.BSP) {
						t.Errorf("signed: %v", got)
					}
					if bytes.Contains(c.wire, []byte(message)) == s.encrypted {
						t.Error("the payload's confidentiality changed")
					}
					if was := bindsPrimary(c.before); was && !bindsPrimary(c.after) || was == slices.Contains(c.findings, "primary-unverified") {
						t.Errorf("primary block bound: %v, then %v; findings %v", was, bindsPrimary(c.after), c.findings)
					}
				})
			}
		}
	}
}

func TestOnlyVerifiedBlocksAreSigned(t *testing.T) {
	for _, next := range bpsec.Protocols() {
		from, b := options(bpsec.BPSec), plain(bundle.V7, nil)
		must(0, b.SetPreviousNode(eid.IPN(15, 0)))
		must(0, b.SetAge(0))
		sign(from, b, bpsec.Payload, "age")
		c := cross(t, b, from, options(next))
		if has(c.after, suite.Integrity, "previous-node") || !slices.Contains(c.findings, "block-unverified") ||
			has(c.after, suite.Integrity, "age") == slices.Contains(c.findings, "integrity-lost") {
			t.Errorf("%s: findings %v, operations %+v", next, c.findings, c.after.Operations)
		}
	}
}

func TestEncryptedBlocks(t *testing.T) {
	for _, old := range []bpsec.Protocol{bpsec.BPSec, bpsec.BSP} {
		for _, next := range bpsec.Protocols() {
			t.Run(fmt.Sprint(old, " to ", next), func(t *testing.T) {
				from, b := options(old), plain(old.Format(), nil)
				must(0, b.SetAge(0))
				sign(from, b)
				encrypt(from, b, "age")
				c := cross(t, b, from, options(next))
				_, kept := c.arrived.Age()
				if kept != (old == bpsec.BPSec) || kept != has(c.after, suite.Confidentiality, "age") || kept == slices.Contains(c.findings, "block-lost") {
					t.Errorf("kept: %v; findings %v, operations %+v", kept, c.findings, c.after.Operations)
				}
			})
		}
	}
}

func TestBAB(t *testing.T) {
	for _, next := range bpsec.Protocols() {
		from, b := options(bpsec.BSP), plain(bundle.V6, nil)
		must(from.Node.Authenticate(b, &bpsec.AddOptions{KeyID: from.AuthenticateKeyID}))
		c, kept := cross(t, b, from, options(next)), next.Format() == bundle.V6
		if has(c.after, suite.Integrity, "payload") == kept || slices.Contains(c.findings, "bab-lost") == kept || !bindsPrimary(c.after) {
			t.Errorf("%s: findings %v, operations %+v", next, c.findings, c.after.Operations)
		}
	}
}
