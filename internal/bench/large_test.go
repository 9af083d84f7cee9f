package bench

import (
	"bytes"
	"flag"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/keys"
)

var largeMiB = flag.Int64("large", 64, "the payload of BenchmarkLarge, in MiB")

// BenchmarkLarge gives the rate for a payload in a file, which the system has
// in its cache, as a share of the rate for 1 MiB in memory.
func BenchmarkLarge(b *testing.B) {
	for _, c := range []struct {
		name     string
		protocol bpsec.Protocol
		key      *keys.Key
		add      verb
	}{
		{"bpsec/HS256", bpsec.BPSec, secret("HS256", 32, "ipn:10.0"), sign},
		{"bpsec/HS384", bpsec.BPSec, secret("HS384", 48, "ipn:10.0"), sign},
		{"bpsec/A256GCM", bpsec.BPSec, secret("A256GCM", 32, "ipn:10.0"), encrypt},
		{"sbsp-01/HS256", bpsec.SBSP01, secret("HS256", 32, "ipn:10.0"), sign},
		{"sbsp-01/A128GCM", bpsec.SBSP01, secret("A128GCM", 16, "ipn:10.0"), encrypt},
	} {
		b.Run(c.name, func(b *testing.B) {
			node := must(bpsec.New(bpsec.Config{Keys: keys.NewSet(c.key), Protocol: c.protocol}))
			small := plain(c.protocol.Format(), 1<<20)
			add, secured := wireToWire(node, c.add, small)
			check, _ := wireToWire(node, accept, secured)

			large, mebibyte := must(bundle.Parse(small)), bundle.Bytes(bytes.Repeat([]byte{1}, 1<<20))
			parts := make([]bundle.Data, *largeMiB)
			for i := range parts {
				parts[i] = mebibyte
			}
			large.Payload().SetData(bundle.Concat(parts...))
			plainFile, securedFile := scratchFile(b), scratchFile(b)
			must(large.WriteTo(plainFile))
			fileToWriter(node, c.add, plainFile, securedFile)

			share := func(inMemory func(), do verb, file *os.File) func(*testing.B) {
				return func(b *testing.B) {
					Ratio(b, "of-1MiB-rate", func() {
						for range *largeMiB {
							inMemory()
						}
					}, func() { fileToWriter(node, do, file, io.Discard) })
				}
			}
			b.Run("add", share(add, c.add, plainFile))
			b.Run("accept", share(check, accept, securedFile))
		})
	}
}

func scratchFile(b *testing.B) *os.File {
	b.Helper()
	file := must(os.Create(filepath.Join(b.TempDir(), "bundle")))
	b.Cleanup(func() { _ = file.Close() })
	return file
}

func fileToWriter(n *bpsec.Node, do verb, in *os.File, out io.Writer) {
	b := new(bundle.Bundle)
	must(bundle.Decoder{}.DecodeAt(b, in, 0, must(in.Stat()).Size()))
	must(do(n, b))
	must(b.WriteTo(out))
}
