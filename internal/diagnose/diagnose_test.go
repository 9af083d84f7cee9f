package diagnose_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/diagnose"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

var (
	secret    = []byte("\xf0 thirty-two bytes, and no more\xff")
	hexSecret = []byte(hex.EncodeToString(secret))
	plaintext = bytes.Repeat([]byte("attack at dawn. "), 40)
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func key(alg, node string, secret []byte) *keys.Key {
	k := &keys.Key{ID: "k", Algorithm: alg, Secret: secret}
	if node != "" {
		k.Node = must(eid.ParsePattern(node))
	}
	return k
}

func only(alg string, secret []byte) []*keys.Key { return []*keys.Key{key(alg, "", secret)} }

// A scene is a bundle from ipn:1.1 to ipn:2.1, what befalls it, and its check.
type scene struct {
	name   string
	sender bpsec.Config
	has    []*keys.Key // the sender; by default secret, for HS256
	add    func(*bpsec.Node, *bundle.Bundle, *bpsec.AddOptions) (bpsec.Report, error)
	opts   bpsec.AddOptions
	relay  func(b *bundle.Bundle)
	cut    func(fragments []*bundle.Bundle) []*bundle.Bundle

	loaded []*keys.Key // by default the sender's
	check  diagnose.Options

	codes, verdict string
	works          bool
}

func (sc scene) parts() []*bundle.Bundle {
	primary := bundle.Primary{Source: eid.MustParse("ipn:1.1"), Destination: eid.MustParse("ipn:2.1"), Created: 1, Lifetime: 1 << 42}
	if sc.sender.Protocol.Format() != bundle.V6 {
		primary.CRC = bundle.CRC32
	}
	b := must(bundle.New(sc.sender.Protocol.Format(), primary, bundle.Bytes(plaintext)))
	sc.sender.Keys = keys.NewSet(sc.has...)
	if sc.add == nil {
		sc.add = (*bpsec.Node).Sign
	}
	must(sc.add(must(bpsec.New(sc.sender)), b, &sc.opts))
	if sc.relay != nil {
		sc.relay(b)
	}
	b = must(bundle.Parse(must(b.AppendBinary(nil))))
	if sc.cut != nil {
		return sc.cut(must(b.Fragment(400)))
	}
	return []*bundle.Bundle{b}
}

func (sc scene) run(t *testing.T) *diagnose.Diagnosis {
	if sc.has == nil {
		sc.has = only("HS256", secret)
	}
	if sc.loaded == nil {
		sc.loaded = sc.has
	}
	parts, opts := sc.parts(), sc.check
	wire := must(parts[0].AppendBinary(nil))
	opts.Keys, opts.Canonical = keys.NewSet(sc.loaded...), true
	config := opts.Config
	config.Keys = opts.Keys
	_, report, refusal := must(bpsec.New(config)).AcceptFragments(parts, &opts.Check)
	d := must(diagnose.Run(parts, report, refusal, opts))

	var codes []string
	for _, c := range d.Causes {
		codes = append(codes, c.Code)
	}
	if got := strings.Join(codes, " "); got != sc.codes || !strings.Contains(d.Verdict, sc.verdict) || d.Works != sc.works {
		t.Errorf("causes %q, works %v: %s\nwant %q, %v: %s", got, d.Works, d.Verdict, sc.codes, sc.works, sc.verdict)
	}
	if !bytes.Equal(wire, must(parts[0].AppendBinary(nil))) {
		t.Error("the bundle has changed")
	}
	text := string(must(json.Marshal(d)))
	for _, private := range [][]byte{secret[1:16], plaintext[:15]} {
		if strings.Contains(text, string(private)) || strings.Contains(text, hex.EncodeToString(private)) {
			t.Errorf("%q is shown in %s", private, text)
		}
	}
	return d
}

// redeclare changes a one-byte parameter of the first security block.
func redeclare(id, from, to byte) func(*bundle.Bundle) {
	return func(b *bundle.Bundle) {
		k := &b.Blocks()[0]
		k.SetData(bundle.Bytes(bytes.Replace(must(k.Data().Bytes()), []byte{0x82, id, from}, []byte{0x82, id, to}, 1)))
	}
}

func primary(edit func(*bundle.Primary)) func(*bundle.Bundle) {
	return func(b *bundle.Bundle) {
		p := b.Primary()
		edit(&p)
		must(0, b.SetPrimary(p))
	}
}

func both(first, second func(*bundle.Bundle)) func(*bundle.Bundle) {
	return func(b *bundle.Bundle) { first(b); second(b) }
}

func alter(b *bundle.Bundle) { b.Payload().SetData(bundle.Bytes(bytes.ToUpper(plaintext))) }

func addNothing(*bpsec.Node, *bundle.Bundle, *bpsec.AddOptions) (bpsec.Report, error) {
	return bpsec.Report{}, nil
}

func signAndEncrypt(n *bpsec.Node, b *bundle.Bundle, _ *bpsec.AddOptions) (bpsec.Report, error) {
	must(n.Sign(b, nil))
	return n.Encrypt(b, nil)
}

// addWrappedKey gives a BIB with two parameters a third: a wrapped key that it does not use.
func addWrappedKey(b *bundle.Bundle) {
	k := &b.Blocks()[0]
	wrapped := slices.Concat([]byte{0x83, 0x82, 2, 0x58, 40}, make([]byte, 40), []byte{0x82, 1, 5})
	k.SetData(bundle.Bytes(bytes.Replace(must(k.Data().Bytes()), []byte{0x82, 0x82, 1, 5}, wrapped, 1)))
}

func TestCauses(t *testing.T) {
	var (
		encrypt  = (*bpsec.Node).Encrypt
		ion      = bpsec.Config{Peer: "ion-4"}
		line     = append(slices.Clone(secret), '\n')
		other    = bytes.Repeat([]byte{7}, 32)
		rsa      = []*keys.Key{must(keys.Generate("r", "RS256", must(eid.ParsePattern("ipn:1.0")), nil))}
		crowd    = []*keys.Key{key("HS256", "", other), key("HS256", "", other), key("HS256", "", secret)}
		checkAs  = func(c bpsec.Config) diagnose.Options { return diagnose.Options{Config: c} }
		scope    = suite.TargetHeader
		lastLost = func(f []*bundle.Bundle) []*bundle.Bundle { return f[:len(f)-1] }
	)
	for _, sc := range []scene{
		{name: "nothing", verdict: "verifies as it is", works: true},
		{name: "peer", sender: ion, codes: "peer", verdict: "verifies with --peer ion-4: ION signs the whole payload block", works: true},
		{name: "peer not needed", check: checkAs(ion), codes: "peer", verdict: "with no --peer", works: true},
		{name: "draft", sender: bpsec.Config{Protocol: bpsec.BPSec06}, codes: "protocol", verdict: "with --protocol bpsec-06", works: true},
		{name: "protocol", sender: bpsec.Config{Protocol: bpsec.BSP}, has: rsa, check: checkAs(bpsec.Config{Protocol: bpsec.SBSP01}),
			codes: "protocol", verdict: "with --protocol bsp", works: true},

		{name: "scope", opts: bpsec.AddOptions{Scope: &scope}, relay: redeclare(3, 2, 7), codes: "parameter", verdict: "scope 2, though its parameters mean 7"},
		{name: "cipher's scope", has: only("A256GCM", secret), add: encrypt, relay: redeclare(4, 7, 0), codes: "parameter", verdict: "(BCB) was made with scope 7"},
		{name: "variant", relay: redeclare(1, 5, 7), codes: "parameter", verdict: "with HS256, though its parameters mean HS512"},
		{name: "cipher's variant", has: only("A256GCM", secret), add: encrypt, relay: redeclare(2, 3, 1), codes: "parameter", verdict: "with A256GCM"},
		{name: "scope and variant", relay: both(redeclare(1, 5, 6), redeclare(3, 7, 1)), codes: "parameter parameter", verdict: "would verify"},

		{name: "CRC removed", relay: primary(func(p *bundle.Primary) { p.CRC = bundle.NoCRC }), codes: "crc", verdict: "with CRC-32C, and now has no CRC"},
		{name: "CRC changed", relay: primary(func(p *bundle.Primary) { p.CRC = bundle.CRC16 }), codes: "crc", verdict: "now has CRC-16"},
		{name: "target's CRC", sender: ion, relay: func(b *bundle.Bundle) { b.Payload().SetCRC(bundle.CRC16) }, codes: "peer crc", verdict: "block 1 (payload) was secured with no CRC"},
		{name: "bundle flag", relay: primary(func(p *bundle.Primary) { p.Flags |= bundle.NoFragment }), codes: "flags", verdict: "flag 0x04 of the primary block was set"},
		{name: "block flag", relay: func(b *bundle.Bundle) { b.Payload().SetFlags(bundle.Replicate) }, codes: "flags", verdict: "flag 0x01 of block 1 (payload) was set"},
		{name: "version 6 flag", sender: bpsec.Config{Protocol: bpsec.BSP}, has: rsa, relay: primary(func(p *bundle.Primary) { p.Flags |= 1 << 7 }),
			codes: "flags", verdict: "flag 0x80 of the primary block"},

		{name: "key of another source", loaded: []*keys.Key{key("HS256", "ipn:9.0", secret)}, codes: "key-source", verdict: "binds it to ipn:9.0"},
		{name: "key of another algorithm", loaded: only("HS512", secret), codes: "key-algorithm", verdict: "its alg is HS512"},
		{name: "key of another source and algorithm", loaded: []*keys.Key{key("A256GCM", "ipn:9.0", secret)}, codes: "key-source", verdict: "ipn:9.0, and its alg"},
		{name: "wrapping key", loaded: only("A256KW", secret), codes: "key-algorithm", verdict: "wrapping key (A256KW) that the sender used directly"},
		{name: "wrapped key unused", relay: addWrappedKey, loaded: only("A256KW", secret), codes: "parameter key-algorithm", verdict: "though it carries a wrapped key"},
		{name: "too many keys", loaded: crowd, check: checkAs(bpsec.Config{Limits: bpsec.Limits{TrialKeys: 2}}), codes: "key-limit", verdict: "--max-trial-keys"},
		{name: "hex as bytes", has: only("HS256", hexSecret), loaded: only("HS256", secret), codes: "key-bytes", verdict: "as hex text, used as bytes"},
		{name: "bytes as hex", loaded: only("HS256", hexSecret), codes: "key-bytes", verdict: "the bytes that its hex digits stand for"},
		{name: "base64 as bytes", has: only("HS256", base64.StdEncoding.AppendEncode(nil, secret)), loaded: only("HS256", secret), codes: "key-bytes", verdict: "base64"},
		{name: "their newline", has: only("HS256", line), loaded: only("HS256", secret), codes: "key-bytes", verdict: "with a trailing newline"},
		{name: "our newline", loaded: only("HS256", line), codes: "key-bytes", verdict: "without the trailing newline"},
		{name: "peer and key", sender: ion, loaded: []*keys.Key{key("HS256", "ipn:9.0", secret)}, codes: "peer key-source", verdict: "would verify with --peer ion-4, but key"},
		{name: "one key after another", has: []*keys.Key{key("HS256", "", secret), key("A256GCM", "", other)}, add: signAndEncrypt,
			loaded: []*keys.Key{key("HS256", "", hexSecret), key("A256GCM", "ipn:9.0", other)}, codes: "key-source key-bytes", verdict: "would verify"},
		{name: "no key", loaded: []*keys.Key{key("HS256", "ipn:9.0", other)}, codes: "no-key", verdict: "none of the loaded keys"},

		{name: "no security", add: addNothing, codes: "no-security", verdict: "passes only unauthenticated, with --require none", works: true},
		{name: "payload left out", opts: bpsec.AddOptions{Targets: []bpsec.Target{"primary"}}, codes: "unauthenticated", verdict: "covers the payload", works: true},
		{name: "more required", check: diagnose.Options{Check: bpsec.CheckOptions{Require: []bpsec.Target{"age"}}}, codes: "unauthenticated", verdict: "verifies with no --require", works: true},
		{name: "strict", relay: func(b *bundle.Bundle) { b.Payload().SetCRC(bundle.CRC16) }, check: checkAs(bpsec.Config{Strict: true}),
			codes: "strict", verdict: "verifies with no --strict", works: true},
		{name: "node", sender: bpsec.Config{Protocol: bpsec.BSP}, has: only("HS1", secret), add: (*bpsec.Node).Authenticate,
			opts: bpsec.AddOptions{Destination: eid.MustParse("ipn:5.0")}, codes: "node", verdict: "verifies with --node ipn:5.0", works: true},
		{name: "last fragment lost", cut: lastLost, codes: "fragments", verdict: "to 639 of 640"},
		{name: "lone fragment", cut: func(f []*bundle.Bundle) []*bundle.Bundle { return f[:1] }, codes: "fragments", verdict: "fragments are missing"},
		{name: "lone later fragment", cut: func(f []*bundle.Bundle) []*bundle.Bundle { return f[1:2] }, codes: "fragments", verdict: "first for bytes 0 to"},
		{name: "fragments and a key", cut: slices.Clone[[]*bundle.Bundle], loaded: only("HS256", line), codes: "key-bytes", verdict: "would verify"},
		{name: "altered", relay: alter, codes: "unknown", verdict: "the bundle was altered"},
		{name: "altered, and nothing required", sender: bpsec.Config{Protocol: bpsec.BSP}, has: rsa, relay: alter,
			check: diagnose.Options{Check: bpsec.CheckOptions{Require: []bpsec.Target{bpsec.None}}}, codes: "unknown", verdict: "the bundle was altered"},
	} {
		t.Run(sc.name, func(t *testing.T) { sc.run(t) })
	}
}

func TestLimits(t *testing.T) {
	for flag, limits := range map[string]diagnose.Options{"--max-trials": {MaxTrials: 4}, "--max-trial-bytes": {MaxBytes: 3000}} {
		d := scene{relay: alter, check: limits, codes: "limit", verdict: "raise " + flag}.run(t)
		if d.Trials != 4 || d.Limit != flag {
			t.Errorf("%d trials, ended by %q; want 4 and %s", d.Trials, d.Limit, flag)
		}
	}
}

// The fields, with the payload put in, must be what RFC 9173, section 3.7, gives.
func TestCanonicalInput(t *testing.T) {
	scope := suite.TargetHeader
	d := scene{opts: bpsec.AddOptions{Scope: &scope}, works: true}.run(t)
	var got string
	for _, f := range d.Inputs[0].Fields {
		if got += f.Hex; f.Hex == "" {
			got += fmt.Sprintf("<%d at %d>", f.Length, f.Offset)
		}
	}
	if want := "02" + "010100" + "590280" + "<640 at 7>"; got != want {
		t.Errorf("the input is %s, want %s", got, want)
	}
}

type unreadable struct{}

var errUnreadable = errors.New("the disk is gone")

func (unreadable) ReadAt([]byte, int64) (int, error) { return 0, errUnreadable }

func TestFailureToReadIsNoVerdict(t *testing.T) {
	has := only("HS256", secret)
	parts := scene{has: has}.parts()
	parts[0].Payload().SetData(bundle.Range(unreadable{}, 0, 10))
	if _, err := diagnose.Run(parts, bpsec.Report{}, bpsec.ErrFailed, diagnose.Options{Keys: keys.NewSet(has...)}); !errors.Is(err, errUnreadable) {
		t.Errorf("the error is %v", err)
	}
}
