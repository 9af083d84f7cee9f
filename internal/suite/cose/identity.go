package cose

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// An identity is what a layer says about a key. It only narrows the keys that
// the node would use anyway, as anyone could have written it.
type identity struct {
	id         []byte
	thumbprint *thumbprint
	leaf       *x509.Certificate // if the bundle has it
	others     []*x509.Certificate
	// unmatched is set by findKeys if it gives keys that the identity does not match.
	unmatched error
}

// identityLabels are the headers that identify one party's key.
type identityLabels struct{ id, thumbprint, chain int64 }

var (
	ownLabels    = identityLabels{labelKeyID, labelThumbprint, labelChain}
	senderLabels = identityLabels{labelSenderKeyID, labelSenderThumbprint, labelSenderChain}
)

// read takes the identity of a key pair from a layer.
func (id *identity) read(l *layer, labels identityLabels) (err error) {
	*id = identity{id: l.bytes(labels.id)}
	if item := l.item(labels.thumbprint); item != nil {
		if id.thumbprint, err = readThumbprint(item); err != nil {
			return err
		}
	}
	chain, err := readCertificates(l.item(labels.chain))
	if err != nil || chain == nil && id.thumbprint == nil { // a bag alone identifies nothing
		return err
	}
	bag, err := readCertificates(l.item(labelBag))
	if err != nil {
		return err
	}
	if chain == nil {
		if i := slices.IndexFunc(bag, id.thumbprint.isOf); i >= 0 {
			id.leaf = bag[i]
			id.others = slices.Delete(bag, i, i+1)
		}
		return nil
	}
	if id.leaf, id.others = chain[0], slices.Concat(chain[1:], bag); id.thumbprint != nil && !id.thumbprint.isOf(id.leaf) {
		return failed("its x5t and its x5chain are of different certificates")
	}
	return nil
}

func (id *identity) isEmpty() bool { return id.id == nil && id.thumbprint == nil && id.leaf == nil }

func (id *identity) matches(key *keys.Key) bool {
	switch {
	case id.leaf != nil:
		public, ok := publicKey(key).(interface{ Equal(crypto.PublicKey) bool })
		return ok && public.Equal(id.leafKey()) || len(key.Certificates) > 0 && key.Certificates[0].Equal(id.leaf)
	case id.thumbprint != nil && len(key.Certificates) > 0 && id.thumbprint.isOf(key.Certificates[0]):
		return true
	case id.id == nil:
		return id.thumbprint == nil
	}
	return key.ID == "" || kidOf(key) == string(id.id)
}

// leafKey also reads the kinds of key that x509 leaves out of a certificate, such as ML-DSA.
func (id *identity) leafKey() crypto.PublicKey {
	if id.leaf.PublicKey == nil {
		if set, err := keys.Parse(id.leaf.RawSubjectPublicKeyInfo); err == nil && len(set.All()) == 1 {
			id.leaf.PublicKey = set.All()[0].Public
		}
	}
	return id.leaf.PublicKey
}

// kidOf is key.COSEID without the copy, where the ID is text.
func kidOf(key *keys.Key) string {
	if key.HexID {
		return string(key.COSEID())
	}
	return key.ID
}

func (id *identity) String() string {
	switch {
	case id.leaf != nil:
		return "the key of its certificate"
	case id.id != nil:
		return fmt.Sprintf("key %.64q", id.id)
	case id.thumbprint != nil:
		return fmt.Sprintf("the certificate with thumbprint %x", id.thumbprint.sum)
	}
	return "a key"
}

// certified returns the key of the certificate in the bundle, if the host trusts it for node.
func (id *identity) certified(blk *suite.Block, node eid.EID, op keys.Op, a *algorithm) ([]*keys.Key, error) {
	host, ok := blk.Host.(certifier)
	if !ok {
		return nil, fault.Errorf(fault.ErrNoKey, "no key for %v is that of its certificate", node)
	}
	key, err := host.Certified(blk.Bundle, node, op, id.leaf, id.others)
	if err != nil {
		return nil, err
	}
	if !key.Permits(a.name, op) {
		return nil, failed("the key of its certificate is not of the type or curve for %s", a.name)
	}
	return []*keys.Key{key}, nil
}

// findKeys returns the node's keys that s.wanted identifies. The slice is good
// until the next look-up.
func (s *Suite) findKeys(blk *suite.Block, node eid.EID, op keys.Op, a *algorithm) ([]*keys.Key, error) {
	found, err := s.node.KeysMatching(node, op, a.name, s.isNamed)
	switch {
	case err != nil || len(found) > 0:
		return found, err
	case s.wanted.leaf != nil && op == keys.Verify:
		return s.wanted.certified(blk, node, op, a)
	}
	others, err := blk.Host.Keys(node, op, a.name)
	if err != nil {
		return nil, fmt.Errorf("it asks for %v: %w", &s.wanted, err)
	}
	err = fault.Errorf(fault.ErrNoKey, "it asks for %v, which is not among the %s keys for %v, such as %q", &s.wanted, a.name, node, others[0].ID)
	// The halves of a key pair that are named after their files seldom have one ID.
	if (a.signs() || a.carriesToKeyPair()) && len(s.message.layers) <= 1 {
		s.wanted.unmatched = err
		return others, nil
	}
	return nil, err
}

func publicKey(key *keys.Key) crypto.PublicKey {
	if private, ok := key.Private.(interface{ Public() crypto.PublicKey }); ok && key.Public == nil {
		return private.Public()
	}
	return key.Public
}

// maxCertificates bounds a chain or a bag.
const maxCertificates = 16

// readCertificates parses a COSE_X509 (RFC 9360, section 2), if there is one.
func readCertificates(item []byte) (list []*x509.Certificate, _ error) {
	if item == nil {
		return nil, nil
	}
	c, n := wire.NewCursor(item), 1
	if c.Next(wire.Array) {
		n = c.Array("list of certificates")
	}
	for c.More(n, len(list)) {
		if len(list) == maxCertificates {
			return nil, failed("it has a list of more than %d certificates", maxCertificates)
		}
		// A validated certificate may be remembered for longer than its bundle lives.
		certificate, err := x509.ParseCertificate(bytes.Clone(readBytes(&c, "certificate")))
		if err != nil {
			return nil, failed("its certificate %d cannot be read: %.100q", len(list)+1, err.Error())
		}
		list = append(list, certificate)
	}
	if len(list) == 0 {
		return nil, failed("it has an empty list of certificates")
	}
	return list, nil
}

// A thumbprint is a COSE_CertHash.
type thumbprint struct {
	hash crypto.Hash
	sum  []byte
}

const sha256ID = -16

var thumbprintHashes = map[int64]struct {
	hash crypto.Hash
	size int
}{-15: {crypto.SHA256, 8}, sha256ID: {crypto.SHA256, 32}, -17: {crypto.SHA512_256, 32}, -43: {crypto.SHA384, 48}, -44: {crypto.SHA512, 64}}

func readThumbprint(item []byte) (*thumbprint, error) {
	c := wire.NewCursor(item)
	n := c.Tuple("thumbprint")
	name, sum := readLabel(&c), readBytes(&c, "hash")
	c.Close(n, 2, "thumbprint")
	switch h, ok := thumbprintHashes[name.number]; {
	case c.Err() != nil:
		return nil, unreadable("x5t", c.Err())
	case !ok:
		return nil, unknown("its x5t has the hash algorithm %v, which is unknown here", name)
	case len(sum) != h.size:
		return nil, failed("its x5t has %d bytes where its hash gives %d", len(sum), h.size)
	default:
		return &thumbprint{h.hash, sum}, nil
	}
}

func (t *thumbprint) isOf(certificate *x509.Certificate) bool {
	h := t.hash.New()
	h.Write(certificate.Raw)
	return bytes.HasPrefix(h.Sum(nil), t.sum)
}

// isIssued reports whether a CA issued the key's certificate. One that is
// self-signed would tell a receiver nothing.
func isIssued(key *keys.Key) bool {
	return len(key.Certificates) > 0 && !bytes.Equal(key.Certificates[0].RawIssuer, key.Certificates[0].RawSubject)
}

// encodeChain returns the x5chain of a key with a certificate from a CA, or nil.
func encodeChain(key *keys.Key) (item []byte) {
	if !isIssued(key) {
		return nil
	}
	if len(key.Certificates) > 1 {
		item = wire.AppendArray(item, len(key.Certificates))
	}
	for _, certificate := range key.Certificates {
		item = wire.AppendBytes(item, certificate.Raw)
	}
	return item
}

// encodeThumbprint is encodeChain for an x5t.
func encodeThumbprint(key *keys.Key) []byte {
	if !isIssued(key) {
		return nil
	}
	sum := sha256.Sum256(key.Certificates[0].Raw)
	return wire.AppendBytes(wire.AppendInt(wire.AppendArray(nil, 2), sha256ID), sum[:])
}
