package bpsec_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"slices"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// A tester is a *testing.T, a *testing.F or a *rapid.T.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

var (
	testTime    = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	testPayload = bytes.Repeat([]byte("telemetry "), 60)
	waypointID  = eid.IPN(15, 0)
	requireNone = &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.None}}

	macKey = secretKey("HS256", 32, 1)
	encKey = secretKey("A256GCM", 32, 2)
	enc128 = secretKey("A128GCM", 16, 8)
	hopKey = secretKey("HS1", 20, 9)
	rsaKey = newRSAKey()

	authenticating = step{service: suite.Authentication}
)

func newRSAKey() *keys.Key {
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		panic(err)
	}
	return &keys.Key{ID: "rsa", Public: private.Public(), Private: private}
}

func secretKey(algorithm string, size int, fill byte) *keys.Key {
	return &keys.Key{ID: algorithm, Algorithm: algorithm, Secret: bytes.Repeat([]byte{fill}, size)}
}

// A step adds one service.
type step struct {
	service suite.Service
	options bpsec.AddOptions
}

func signing(targets ...bpsec.Target) step {
	return step{suite.Integrity, bpsec.AddOptions{Targets: targets}}
}

func encrypting(targets ...bpsec.Target) step {
	return step{suite.Confidentiality, bpsec.AddOptions{Targets: targets}}
}

func (s step) scoped(scope suite.Scope) step {
	s.options.Scope = &scope
	return s
}

func (s step) apply(n *bpsec.Node, b *bundle.Bundle) (bpsec.Report, error) {
	switch s.service {
	case suite.Confidentiality:
		return n.Encrypt(b, &s.options)
	case suite.Authentication:
		return n.Authenticate(b, &s.options)
	}
	return n.Sign(b, &s.options)
}

// A setup is one way to secure a bundle. Every property holds for each.
type setup struct {
	name     string
	protocol bpsec.Protocol
	format   bundle.Format
	keys     []*keys.Key
	steps    []step
	// bindsPrimary says that a change to the primary block must be noticed.
	bindsPrimary bool
}

var setups = []setup{
	{"bpsec/HS256", bpsec.BPSec, bundle.V7, []*keys.Key{macKey}, []step{signing()}, true},
	{"bpsec/HS384 scope 0", bpsec.BPSec, bundle.V7, []*keys.Key{secretKey("HS384", 48, 3)}, []step{signing().scoped(0)}, false},
	{"bpsec/HS512 primary", bpsec.BPSec, bundle.V7, []*keys.Key{secretKey("HS512", 64, 4)},
		[]step{signing(bpsec.Primary, bpsec.Payload).scoped(0)}, true},
	{"bpsec/A128GCM", bpsec.BPSec, bundle.V7, []*keys.Key{secretKey("A128GCM", 16, 5)}, []step{encrypting()}, true},
	{"bpsec/both", bpsec.BPSec, bundle.V7, []*keys.Key{macKey, encKey}, []step{signing(), encrypting()}, true},
	{"bpsec/wrapped", bpsec.BPSec, bundle.V7, []*keys.Key{secretKey("A256KW", 32, 6)}, []step{signing(), encrypting()}, true},
	{"bpsec/split", bpsec.BPSec, bundle.V7, []*keys.Key{macKey, encKey},
		[]step{signing("hop-count", bpsec.Payload).scoped(3), encrypting()}, true},
	{"bpsec/extension", bpsec.BPSec, bundle.V7, []*keys.Key{macKey, encKey},
		[]step{signing(), encrypting("hop-count", bpsec.Payload)}, true},

	{"bpsec-06/both", bpsec.BPSec06, bundle.Draft06, []*keys.Key{macKey, enc128}, []step{signing(), encrypting()}, false},
	{"bpsec-06/wrapped", bpsec.BPSec06, bundle.Draft06, []*keys.Key{secretKey("A128KW", 16, 7)},
		[]step{signing(bpsec.Primary, bpsec.Payload, "age"), encrypting("age", bpsec.Payload)}, true},

	{"sbsp-01/both", bpsec.SBSP01, bundle.V6, []*keys.Key{macKey, encKey}, []step{signing(), encrypting()}, true},
	{"sbsp-01/primary", bpsec.SBSP01, bundle.V6, []*keys.Key{macKey, enc128}, []step{signing(bpsec.Primary), encrypting()}, true},
	{"sbsp-01/BAB", bpsec.SBSP01, bundle.V6, []*keys.Key{hopKey}, []step{authenticating}, true},
	{"sbsp-00/both", bpsec.SBSP00, bundle.V6, []*keys.Key{macKey, encKey}, []step{signing(), encrypting()}, true},
	{"sbsp-00/BAB", bpsec.SBSP00, bundle.V6, []*keys.Key{hopKey}, []step{authenticating}, true},

	{"bsp/BAB", bpsec.BSP, bundle.V6, []*keys.Key{hopKey}, []step{authenticating}, true},
	{"bsp/signed, encrypted", bpsec.BSP, bundle.V6, []*keys.Key{rsaKey}, []step{signing(), encrypting()}, true},
	{"bsp/encrypted, signed", bpsec.BSP, bundle.V6, []*keys.Key{rsaKey}, []step{encrypting(), signing()}, true},
}

// hopByHop reports whether the setup adds a BAB, which forbids fragmenting.
func (s setup) hopByHop() bool { return s.steps[len(s.steps)-1].service == suite.Authentication }

func (s setup) node(t tester) *bpsec.Node {
	return nodeWith(t, bpsec.Config{Protocol: s.protocol}, s.keys...)
}

func (s setup) secure(t tester, payload bundle.Data) *bundle.Bundle {
	return applySteps(t, s.node(t), plainBundle(t, s.format, payload), s.steps...)
}

func succeed(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected error: %v", err)
	}
}

func expect(t tester, holds bool, format string, args ...any) {
	t.Helper()
	if !holds {
		t.Fatalf(format, args...)
	}
}

func nodeWith(t tester, c bpsec.Config, list ...*keys.Key) *bpsec.Node {
	t.Helper()
	c.Keys, c.Now = keys.NewSet(list...), func() time.Time { return testTime }
	n, err := bpsec.New(c)
	succeed(t, err)
	return n
}

func fullNode(t tester) *bpsec.Node { return nodeWith(t, bpsec.Config{}, macKey, encKey) }

// plainBundle has a payload and, as block 2, a hop count or, before version 7, an age.
func plainBundle(t tester, f bundle.Format, payload bundle.Data) *bundle.Bundle {
	t.Helper()
	b, err := bundle.New(f, bundle.Primary{
		CRC: bundle.CRC32, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1),
		Created: f.Timestamp(testTime), Lifetime: f.Ticks(time.Hour),
	}, payload)
	succeed(t, err)
	if f == bundle.V7 {
		succeed(t, b.SetHopCount(1, 30))
	} else {
		succeed(t, b.SetAge(time.Second))
	}
	return b
}

func applySteps(t tester, n *bpsec.Node, b *bundle.Bundle, steps ...step) *bundle.Bundle {
	t.Helper()
	for _, s := range steps {
		_, err := s.apply(n, b)
		succeed(t, err)
	}
	return b
}

func securedBy(t tester, steps ...step) *bundle.Bundle {
	t.Helper()
	return applySteps(t, fullNode(t), plainBundle(t, bundle.V7, bundle.Bytes(testPayload)), steps...)
}

func wireOf(t tester, b *bundle.Bundle) []byte {
	t.Helper()
	wire, err := b.AppendBinary(nil)
	succeed(t, err)
	return wire
}

func overTheWire(t tester, b *bundle.Bundle) *bundle.Bundle {
	t.Helper()
	received, err := bundle.Parse(wireOf(t, b))
	succeed(t, err)
	return received
}

func dataOf(t tester, k *bundle.Block) []byte {
	t.Helper()
	p, err := k.Data().Bytes()
	succeed(t, err)
	return slices.Clone(p)
}

func flipLastBit(t tester, k *bundle.Block) {
	p := dataOf(t, k)
	p[len(p)-1] ^= 1
	k.SetData(bundle.Bytes(p))
}

// expectRestored accepts b, and wants the payload back with nothing of its security left.
func expectRestored(t tester, n *bpsec.Node, b *bundle.Bundle, payload []byte) bpsec.Report {
	t.Helper()
	report, err := n.Accept(b, nil)
	succeed(t, err)
	expect(t, bytes.Equal(dataOf(t, b.Payload()), payload) && !report.Encrypted, "the payload is not restored")
	left, err := n.Inspect(b)
	expect(t, err == nil && len(left.Operations) == 0, "operations remain: %+v, %v", left.Operations, err)
	return report
}

// expectRefused wants Verify and Accept to give the kind of error, and to
// change neither the bundle nor the buffer that it was parsed from.
func expectRefused(t tester, n *bpsec.Node, b *bundle.Bundle, opts *bpsec.CheckOptions, kind error) (report bpsec.Report) {
	t.Helper()
	want, buffer := wireOf(t, b), wireOf(t, b)
	received, err := bundle.Parse(buffer)
	succeed(t, err)
	for _, check := range []func(*bundle.Bundle, *bpsec.CheckOptions) (bpsec.Report, error){n.Verify, n.Accept} {
		report, err = check(received, opts)
		expect(t, errors.Is(err, kind), "got %v, want %v", err, kind)
		expect(t, bytes.Equal(buffer, want) && bytes.Equal(wireOf(t, received), want), "a refusal changed the bundle")
	}
	return report
}
