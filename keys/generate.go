package keys

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	cryptorand "crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
)

const rsaBits = 3072

// Generate makes a key for the algorithm alg, named in any letter case. An RSA
// key comes with a self-signed certificate that names its nodes. A nil rand
// means crypto/rand, which Go uses for RSA and the NIST curves in any case.
func Generate(id, alg string, node eid.Pattern, rand io.Reader) (*Key, error) {
	a := algorithmNamed(alg)
	if a == nil {
		names := make([]string, len(algorithms))
		for i := range algorithms {
			names[i] = algorithms[i].name
		}
		return nil, fault.Errorf(fault.ErrConfig, "unknown algorithm %.32q; use one of %s", alg, strings.Join(names, ", "))
	}
	if id == "" || !utf8.ValidString(id) {
		return nil, fault.Errorf(fault.ErrConfig, "a new key needs an ID, in UTF-8")
	}
	if rand == nil {
		rand = cryptorand.Reader
	}
	k := &Key{ID: id, Algorithm: a.name, Node: node}
	err := k.bind()
	if err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "%v: %w", k, err)
	}
	switch a.family {
	case mac, aesCipher, aesWrap, kdf:
		k.Secret = make([]byte, a.size)
		_, err = io.ReadFull(rand, k.Secret)
	case ecSignature, agreement:
		k.Private, err = ecdsa.GenerateKey(a.curve, rand)
	case edSignature:
		_, k.Private, err = ed25519.GenerateKey(rand)
	case mlSignature:
		err = k.generateMLDSA(a.scheme, rand)
	case rsaSignature:
		err = k.generateRSA(x509.KeyUsageDigitalSignature, rand)
	case rsaTransport:
		err = k.generateRSA(x509.KeyUsageKeyEncipherment, rand)
	}
	if err != nil {
		return nil, fmt.Errorf("making %v: %w", k, err)
	}
	k.Public = k.public()
	return k, nil
}

func (k *Key) generateRSA(usage x509.KeyUsage, rand io.Reader) error {
	private, err := rsa.GenerateKey(rand, rsaBits)
	if err != nil {
		return err
	}
	cert, err := selfSign(k, private, usage, rand)
	if err != nil {
		return fault.Errorf(fault.ErrConfig, "its ID or node does not fit in a certificate: %w", err)
	}
	k.Private, k.Certificates = private, []*x509.Certificate{cert}
	return nil
}
