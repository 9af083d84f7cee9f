package bench

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"hash"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
)

var sizes = []struct {
	name  string
	bytes int
}{{"64B", 64}, {"1KiB", 1 << 10}, {"64KiB", 64 << 10}, {"1MiB", 1 << 20}}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func secret(algorithm string, size int, node string) *keys.Key {
	return &keys.Key{ID: algorithm + " " + node, Algorithm: algorithm, Secret: bytes.Repeat([]byte{7}, size), Node: must(eid.ParsePattern(node))}
}

func plain(f bundle.Format, size int) []byte {
	b := must(bundle.New(f, bundle.Primary{
		CRC: bundle.CRC32, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1), ReportTo: eid.IPN(10, 1),
		Created: f.Timestamp(time.Now()), Lifetime: f.Ticks(24 * time.Hour),
	}, bundle.Bytes(make([]byte, size))))
	b.Payload().SetCRC(bundle.NoCRC)
	return must(b.AppendBinary(nil))
}

// A verb is one call on a node.
type verb func(*bpsec.Node, *bundle.Bundle) (bpsec.Report, error)

func sign(n *bpsec.Node, b *bundle.Bundle) (bpsec.Report, error)    { return n.Sign(b, nil) }
func encrypt(n *bpsec.Node, b *bundle.Bundle) (bpsec.Report, error) { return n.Encrypt(b, nil) }
func hop(n *bpsec.Node, b *bundle.Bundle) (bpsec.Report, error)     { return n.Authenticate(b, nil) }
func accept(n *bpsec.Node, b *bundle.Bundle) (bpsec.Report, error)  { return n.Accept(b, nil) }

// wireToWire returns the work that is measured, and its result. It reuses its
// bundle and its buffer, as a program with a loop would.
func wireToWire(n *bpsec.Node, do verb, in []byte) (work func(), out []byte) {
	b, buf := new(bundle.Bundle), []byte(nil)
	work = func() {
		must(bundle.Decoder{}.Decode(b, in))
		if _, err := do(n, b); err != nil {
			panic(err)
		}
		buf = must(b.AppendBinary(buf[:0]))
	}
	work()
	return work, bytes.Clone(buf)
}

// A primitive returns the bare work of adding and of accepting.
type primitive func(payload []byte) (add, accept func())

func bareMAC(f func() hash.Hash) primitive {
	return func(payload []byte) (add, accept func()) {
		h, sum := hmac.New(f, make([]byte, 32)), make([]byte, 0, 64)
		add = func() {
			h.Reset()
			h.Write(payload)
			h.Sum(sum)
		}
		return add, add
	}
}

func bareGCM(keySize int) primitive {
	return func(payload []byte) (add, accept func()) {
		aead, iv := must(cipher.NewGCM(must(aes.NewCipher(make([]byte, keySize))))), make([]byte, 12)
		sealed := aead.Seal(nil, iv, payload, nil)
		out := make([]byte, 0, len(sealed))
		return func() { aead.Seal(out, iv, payload, nil) }, func() { must(aead.Open(out, iv, sealed, nil)) }
	}
}

func compare(b *testing.B, name string, n *bpsec.Node, f bundle.Format, add, accept verb, bare primitive, size int) {
	addWork, secured := wireToWire(n, add, plain(f, size))
	acceptWork, _ := wireToWire(n, accept, secured)
	bareAdd, bareAccept := bare(make([]byte, size))
	b.Run(name+"/add", func(b *testing.B) { Ratio(b, "x-primitive", addWork, bareAdd) })
	b.Run(name+"/accept", func(b *testing.B) { Ratio(b, "x-primitive", acceptWork, bareAccept) })
}

func BenchmarkSymmetric(b *testing.B) {
	mac, enc := secret("HS256", 32, "ipn:10.0"), secret("A256GCM", 32, "ipn:10.0")
	for _, c := range []struct {
		protocol bpsec.Protocol
		block    string
		key      *keys.Key
		add      verb
		bare     primitive
	}{
		{bpsec.BPSec, "BIB", mac, sign, bareMAC(sha256.New)},
		{bpsec.BPSec, "BCB", enc, encrypt, bareGCM(32)},
		{bpsec.BPSec06, "BIB", mac, sign, bareMAC(sha256.New)},
		{bpsec.BPSec06, "BCB", secret("A128GCM", 16, "ipn:10.0"), encrypt, bareGCM(16)},
		{bpsec.SBSP01, "BIB", mac, sign, bareMAC(sha256.New)},
		{bpsec.SBSP01, "BCB", enc, encrypt, bareGCM(32)},
		{bpsec.SBSP01, "BAB", mac, hop, bareMAC(sha256.New)},
		{bpsec.SBSP00, "BIB", mac, sign, bareMAC(sha256.New)},
		{bpsec.SBSP00, "BCB", enc, encrypt, bareGCM(32)},
		{bpsec.BSP, "BAB", secret("HS1", 20, "ipn:10.0"), hop, bareMAC(sha1.New)},
	} {
		n := must(bpsec.New(bpsec.Config{Protocol: c.protocol, Keys: keys.NewSet(c.key)}))
		for _, size := range sizes {
			compare(b, fmt.Sprintf("%s/%s/%s", c.protocol, c.block, size.name), n, c.protocol.Format(), c.add, accept, c.bare, size.bytes)
		}
	}
}

// The base is the private key's operation. Adding a PCB has only a public one.
func BenchmarkRSA(b *testing.B) {
	private := must(rsa.GenerateKey(rand.Reader, 3072))
	key, digest := &keys.Key{ID: "rsa", Public: private.Public(), Private: private}, make([]byte, sha256.Size)
	signature := must(rsa.SignPKCS1v15(nil, private, crypto.SHA256, digest))
	wrapped := must(rsa.EncryptOAEP(sha256.New(), rand.Reader, &private.PublicKey, digest[:16], nil))
	signing := func([]byte) (add, accept func()) {
		return func() { must(rsa.SignPKCS1v15(nil, private, crypto.SHA256, digest)) },
			func() { must(0, rsa.VerifyPKCS1v15(&private.PublicKey, crypto.SHA256, digest, signature)) }
	}
	wrapping := func([]byte) (add, accept func()) {
		return func() { must(rsa.EncryptOAEP(sha256.New(), rand.Reader, &private.PublicKey, digest[:16], nil)) },
			func() { must(rsa.DecryptOAEP(sha256.New(), nil, private, wrapped, nil)) }
	}
	none := &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.None}}
	open := func(n *bpsec.Node, b *bundle.Bundle) (bpsec.Report, error) { return n.Accept(b, none) }
	for _, protocol := range []bpsec.Protocol{bpsec.BSP, bpsec.SBSP01} {
		n := must(bpsec.New(bpsec.Config{Protocol: protocol, Keys: keys.NewSet(key)}))
		compare(b, string(protocol)+"/signature", n, bundle.V6, sign, accept, signing, 1<<10)
		compare(b, string(protocol)+"/encryption", n, bundle.V6, encrypt, open, wrapping, 1<<10)
	}
}

// BenchmarkPolicy sets 1,000 rules and 10,000 keys against no policy and one key, at 1 KiB.
func BenchmarkPolicy(b *testing.B) {
	for _, c := range []struct {
		block, service, algorithm string
		add                       verb
	}{{"BIB", "integrity", "HS256", sign}, {"BCB", "confidentiality", "A256GCM", encrypt}} {
		var many []*keys.Key
		var text strings.Builder
		text.WriteString("rules:\n")
		for node := 1; node <= 10000; node++ {
			if many = append(many, secret(c.algorithm, 32, fmt.Sprintf("ipn:%d.0", node))); node <= 500 {
				for _, role := range []string{"at: origin, role: source", "at: ingress, role: acceptor"} {
					fmt.Fprintf(&text, "- {%s, service: %s, source: 'ipn:%d.*', destination: 'ipn:20.*'}\n", role, c.service, node)
				}
			}
		}
		ruled := must(bpsec.New(bpsec.Config{Keys: keys.NewSet(many...), Policy: must(policy.Parse("policy", []byte(text.String())))}))
		direct := must(bpsec.New(bpsec.Config{Keys: keys.NewSet(many[9])}))
		in := plain(bundle.V7, 1<<10)
		for _, step := range []struct {
			name string
			at   policy.Point
			do   verb
		}{{"add", bpsec.Origin, c.add}, {"accept", bpsec.Ingress, accept}} {
			work, _ := wireToWire(ruled, func(n *bpsec.Node, b *bundle.Bundle) (bpsec.Report, error) { return n.Process(b, step.at) }, in)
			var base func()
			base, in = wireToWire(direct, step.do, in)
			b.Run(c.block+"/"+step.name, func(b *testing.B) { Ratio(b, "x-direct", work, base) })
		}
	}
}

// BenchmarkParallel gives the rate of two goroutines on one node over that of one, at 1 KiB.
// The bare primitives show what the machine allows.
func BenchmarkParallel(b *testing.B) {
	n := must(bpsec.New(bpsec.Config{Keys: keys.NewSet(secret("HS256", 32, "ipn:10.0"), secret("A256GCM", 32, "ipn:10.0"))}))
	payload, in := make([]byte, 1<<10), plain(bundle.V7, 1<<10)
	for name, prepare := range map[string]func() func(){
		"BIB":  func() func() { work, _ := wireToWire(n, sign, in); return work },
		"BCB":  func() func() { work, _ := wireToWire(n, encrypt, in); return work },
		"HMAC": func() func() { work, _ := bareMAC(sha256.New)(payload); return work },
		"GCM":  func() func() { work, _ := bareGCM(32)(payload); return work },
	} {
		half := func() {
			work := prepare() // in the goroutine that uses it, as in a real program
			for range 20000 {
				work()
			}
		}
		b.Run(name, func(b *testing.B) {
			Ratio(b, "x-one", func() { half(); half() }, func() {
				var wg sync.WaitGroup
				wg.Go(half)
				half()
				wg.Wait()
			})
		})
	}
}

// BenchmarkCOSE sets COSE_Mac0 and COSE_Encrypt0 against RFC 9173 under the same algorithm, at 1 KiB.
func BenchmarkCOSE(b *testing.B) {
	for _, c := range []struct {
		message, algorithm string
		number             int64
		add                verb
	}{{"Mac0", "HS256", 5, sign}, {"Encrypt0", "A256GCM", 3, encrypt}} {
		marked := secret(c.algorithm, 32, "ipn:10.0")
		marked.COSEAlgorithm = c.number
		cose := must(bpsec.New(bpsec.Config{Keys: keys.NewSet(marked)}))
		usual := must(bpsec.New(bpsec.Config{Keys: keys.NewSet(secret(c.algorithm, 32, "ipn:10.0"))}))
		add, secured := wireToWire(cose, c.add, plain(bundle.V7, 1<<10))
		baseAdd, baseSecured := wireToWire(usual, c.add, plain(bundle.V7, 1<<10))
		check, _ := wireToWire(cose, accept, secured)
		baseCheck, _ := wireToWire(usual, accept, baseSecured)
		b.Run(c.message+"/add", func(b *testing.B) { Ratio(b, "x-rfc9173", add, baseAdd) })
		b.Run(c.message+"/accept", func(b *testing.B) { Ratio(b, "x-rfc9173", check, baseCheck) })
	}
}
