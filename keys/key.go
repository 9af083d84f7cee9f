package keys

import (
	"crypto"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/textfile"
)

// An Op is something done with a key, spelled as in a JWK's key_ops.
type Op string

// The operations. Making and checking a MAC are Sign and Verify.
const (
	Sign    Op = "sign"
	Verify  Op = "verify"
	Encrypt Op = "encrypt"
	Decrypt Op = "decrypt"
	Wrap    Op = "wrapKey"
	Unwrap  Op = "unwrapKey"
	Derive  Op = "deriveKey"
)

// A Key is a shared secret or a key pair, with the limits on its use. It must
// not change once in use. Printing, logging or marshaling it shows no secret.
type Key struct {
	ID string
	// HexID says that ID spells in hex a COSE kid that is not text.
	HexID bool
	// Algorithm is a JOSE name, HS1, or a name of the program's own. If it and
	// COSEAlgorithm are both unset, the key serves whatever its material fits.
	Algorithm     string
	COSEAlgorithm int64
	// Ops lists what the key may do; empty means no limit.
	Ops []Op
	// Node is the security source that may use a secret, or the owner of a key
	// pair. The zero value leaves the key unbound.
	Node eid.Pattern

	Secret []byte
	// Public is of a type from crypto/rsa, ecdsa, ed25519 or ecdh, or from
	// CIRCL's mldsa44, mldsa65 or mldsa87.
	Public crypto.PublicKey
	// Private is used only as a crypto.Signer, a crypto.Decrypter or for ECDH,
	// so it may live in hardware.
	Private crypto.PrivateKey
	// Certificates starts with the one for Public. Loading does not validate them.
	Certificates []*x509.Certificate
	// BaseIV is COSE's Base IV, which a message's partial IV completes.
	BaseIV []byte
}

// A Query says which keys are wanted. An unset field does not narrow it.
type Query struct {
	Node eid.EID
	ID   string
}

// A Finder looks keys up. It must be safe for concurrent use.
type Finder interface {
	// Find appends to dst the keys that serve q.Node: those bound to that node,
	// then those bound by a wider pattern, then unbound ones. A key bound to
	// another node is never returned, even by ID. Finding none is not an error.
	Find(dst []*Key, q Query) ([]*Key, error)
}

// Permits reports whether k may do op under the algorithm named alg: its own
// limits allow it, and it has material of the right kind. An AES key must have
// the right size; whether an HMAC or RSA key is long enough is for the suite
// to judge. An algorithm that this package does not know, such as that of a
// program's own suite, is served only by a key with exactly that Algorithm.
func (k *Key) Permits(alg string, op Op) bool {
	// The algorithms for secrets have one name each, which saves looking them up.
	if k == nil || k.Secret != nil && k.Algorithm != "" && k.Algorithm != alg && !strings.EqualFold(k.Algorithm, alg) {
		return false
	}
	a := algorithmNamed(alg)
	if a == nil {
		return k.permitsOwn(alg, op)
	}
	if k.Algorithm != "" && k.Algorithm != alg && !a.answersTo(algorithmNamed(k.Algorithm)) {
		return false
	}
	if k.COSEAlgorithm != 0 && !a.answersTo(algorithmNumbered(k.COSEAlgorithm)) {
		return false
	}
	return slices.Contains(a.family.ops(), op) && k.lists(a.family, op) && a.fits(k) &&
		(k.Private != nil || a.family.symmetric() || !op.needsPrivate())
}

// permitsOwn is Permits for an algorithm outside the table. Whether the
// material is of the right kind is for its suite to judge.
func (k *Key) permitsOwn(alg string, op Op) bool {
	if alg == "" || k.Algorithm != alg || algorithmNumbered(k.COSEAlgorithm) != nil {
		return false
	}
	if len(k.Ops) > 0 && !slices.Contains(k.Ops, op) {
		return false
	}
	return len(k.Secret) > 0 || k.Private != nil || k.Public != nil && !op.needsPrivate()
}

// needsPrivate is false for Derive, which takes one party's public key too.
func (op Op) needsPrivate() bool { return op == Sign || op == Decrypt || op == Unwrap }

// lists checks Ops. Where a family wraps keys, JOSE and COSE each let more
// than one word stand for that (RFC 9053, sections 6.2.1 and 6.4.1).
func (k *Key) lists(f family, op Op) bool {
	if len(k.Ops) == 0 || slices.Contains(k.Ops, op) {
		return true
	}
	switch {
	case f == agreement:
		return slices.Contains(k.Ops, Derive)
	case op == Wrap:
		return k.names(f) && slices.Contains(k.Ops, Encrypt)
	case op == Unwrap:
		return k.names(f) && slices.Contains(k.Ops, Decrypt)
	}
	return false
}

// names reports whether k is plainly for f: a bare secret that may encrypt
// data has not thereby been allowed to wrap keys.
func (k *Key) names(f family) bool {
	return f == rsaTransport || k.Algorithm != "" || k.COSEAlgorithm != 0
}

// String describes the key without its material. This and the methods below
// have value receivers so that a copy of a Key is as safe as a pointer.
func (k Key) String() string {
	s := fmt.Sprintf("key %q", k.ID)
	if k.Algorithm != "" {
		s += fmt.Sprintf(" (%s)", textfile.Escape(k.Algorithm))
	}
	if !k.Node.IsZero() {
		s += " for " + k.Node.String()
	}
	return s
}

// Format writes [Key.String] whatever the verb.
func (k Key) Format(f fmt.State, _ rune) { fmt.Fprint(f, k.String()) }

// LogValue gives [Key.String] to log/slog.
func (k Key) LogValue() slog.Value { return slog.StringValue(k.String()) }

// MarshalJSON describes the key without its material. To store keys, use
// [Set.MarshalJWKS].
func (k Key) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		ID            string `json:"kid"`
		HexID         bool   `json:"kid_hex,omitempty"`
		Algorithm     string `json:"alg,omitempty"`
		COSEAlgorithm int64  `json:"cose_alg,omitempty"`
		Ops           []Op   `json:"key_ops,omitempty"`
		Node          string `json:"eid,omitempty"`
	}{k.ID, k.HexID, k.Algorithm, k.COSEAlgorithm, k.Ops, k.Node.String()})
}
