package tcpcl4

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"testing"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
)

// The tests of whole sessions, of both versions, are in package tcpcl.

// example is the name of RFC 9174, appendix C, in a list of one.
const example = "\x30\x1e\xa0\x1c\x06\x08\x2b\x06\x01\x05\x05\x07\x08\x0b\xa0\x10\x16\x0edtn://example/"

func named(names []byte) *x509.Certificate {
	oidSubjectAltName := []int{2, 5, 29, 17}
	return &x509.Certificate{Extensions: []pkix.Extension{{Id: oidSubjectAltName, Value: names}}}
}

func TestNodeIDOfTheRFC(t *testing.T) {
	for node, want := range map[string]bool{"dtn://example/": true, "dtn://example.org/": false, "ipn:1.0": false} {
		if err := authenticate(named([]byte(example)), eid.MustParse(node)); (err == nil) != want {
			t.Errorf("%s: %v", node, err)
		}
	}
}

func FuzzNodeIDs(f *testing.F) {
	f.Add([]byte(example))
	f.Fuzz(func(t *testing.T, names []byte) {
		for _, node := range certs.NodeIDs(named(names)) {
			if !node.IsZero() && authenticate(named(names), node) != nil {
				t.Errorf("%s is named and does not pass", node)
			}
		}
	})
}
