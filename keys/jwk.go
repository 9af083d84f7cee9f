package keys

import (
	"bytes"
	"crypto/ecdh"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cloudflare/circl/sign"
	"github.com/go-jose/go-jose/v4"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/textfile"
)

// jwk is a JSON Web Key (RFC 7517), with our members kid_hex, eid, cose_alg and base_iv.
type jwk struct {
	ID      string  `json:"kid,omitempty"`
	HexID   bool    `json:"kid_hex,omitempty"`
	Alg     string  `json:"alg,omitempty"`
	COSEAlg int64   `json:"cose_alg,omitempty"`
	EID     *string `json:"eid,omitempty"`
	Use     string  `json:"use,omitempty"`
	Ops     []Op    `json:"key_ops,omitempty"`
	material
	BaseIV octets   `json:"base_iv,omitempty"`
	X5C    []string `json:"x5c,omitempty"`
}

// material is the key itself (RFC 7518, section 6). COSE has the same parts.
type material struct {
	Type  string `json:"kty"`
	Curve string `json:"crv,omitempty"`
	K     octets `json:"k,omitempty"`
	X     octets `json:"x,omitempty"`
	Y     octets `json:"y,omitempty"`
	N     octets `json:"n,omitempty"`
	E     octets `json:"e,omitempty"`
	D     octets `json:"d,omitempty"`
	P     octets `json:"p,omitempty"`
	Q     octets `json:"q,omitempty"`
	DP    octets `json:"dp,omitempty"`
	DQ    octets `json:"dq,omitempty"`
	QI    octets `json:"qi,omitempty"`
	Pub   octets `json:"pub,omitempty"`
	Priv  octets `json:"priv,omitempty"`
}

type octets []byte

func (o octets) MarshalText() ([]byte, error) { return base64.RawURLEncoding.AppendEncode(nil, o), nil }

func (o *octets) UnmarshalText(text []byte) (err error) {
	if *o, err = decodeBase64(string(text)); err != nil {
		return errors.New("its key material or base_iv is not base64url")
	}
	return nil
}

func (l *loader) readJWKS(text []byte) error {
	var doc struct {
		Keys []json.RawMessage `json:"keys"`
		Type string            `json:"kty"`
	}
	var err error
	if text[0] == '[' {
		err = json.Unmarshal(text, &doc.Keys)
	} else {
		err = json.Unmarshal(text, &doc)
	}
	switch {
	case err != nil:
		return jsonError(text, err)
	case doc.Keys == nil && doc.Type == "":
		return errors.New(`this JSON has neither "keys" nor "kty", so it is not a JWK Set or a JWK`)
	case doc.Keys == nil:
		doc.Keys = []json.RawMessage{text}
	}
	for i, raw := range doc.Keys {
		var head struct{ Kid, Kty string }
		var k *Key
		if err = jsonError(raw, json.Unmarshal(raw, &head)); err == nil {
			k, err = parseJWK(raw, head.Kty)
		}
		if err := l.add(keyLabel(i, head.Kid), k, err); err != nil {
			return err
		}
	}
	return nil
}

// jsonError rewords errors of encoding/json, which may quote a secret.
func jsonError(text []byte, err error) error {
	if e, ok := errors.AsType[*json.SyntaxError](err); ok {
		before := text[:min(max(int(e.Offset)-1, 0), len(text))]
		return fmt.Errorf("line %d is not valid JSON; look for a stray comma, a missing quote or a file cut short",
			bytes.Count(before, []byte("\n"))+1)
	}
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if e.Field == "" {
			return errors.New("it is not a JSON object")
		}
		return fmt.Errorf("member %q has the wrong JSON type", strings.TrimPrefix(e.Field, "material."))
	}
	return err
}

func parseJWK(raw []byte, keyType string) (*Key, error) {
	types := []string{"oct", "RSA", "EC", "OKP", "AKP"}
	known := slices.IndexFunc(types, func(t string) bool { return strings.EqualFold(t, keyType) })
	if keyType == "" {
		return nil, errors.New(`it has no "kty"; a shared secret has "kty": "oct"`)
	} else if known < 0 {
		return nil, fmt.Errorf("key type %.16q is %w", keyType, errUnsupported)
	}
	var j jwk
	err := json.Unmarshal(raw, &j)
	if err != nil {
		return nil, jsonError(raw, err)
	}
	j.Type = types[known]
	k := &Key{ID: j.ID, HexID: j.HexID, Algorithm: j.Alg, COSEAlgorithm: j.COSEAlg, BaseIV: j.BaseIV}
	if err := j.fill(k); err != nil {
		return nil, err
	}
	if k.Ops, err = j.ops(); err != nil {
		return nil, err
	}
	if j.EID != nil {
		if k.Node, err = eid.ParsePattern(*j.EID); err != nil {
			return nil, fmt.Errorf("eid: %w", err)
		}
	}
	for i, text := range j.X5C {
		der, err := decodeBase64(text)
		if err != nil {
			return nil, fmt.Errorf("x5c entry %d is not base64", i+1)
		}
		cert, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, fmt.Errorf("x5c entry %d: %s", i+1, textfile.Escape(err.Error()))
		}
		k.Certificates = append(k.Certificates, cert)
	}
	return k, nil
}

// ops folds use into key_ops. It never turns a limit into the empty list,
// which would mean no limit.
func (j *jwk) ops() ([]Op, error) {
	var byUse, ops []Op
	switch strings.ToLower(j.Use) {
	case "":
	case "sig":
		byUse = []Op{Sign, Verify}
	case "enc":
		byUse = []Op{Encrypt, Decrypt, Wrap, Unwrap, Derive}
	default:
		return nil, fmt.Errorf("use %.16q is %w", j.Use, errUnsupported)
	}
	if j.Ops == nil {
		return byUse, nil
	}
	for _, op := range j.Ops {
		if op == "deriveBits" {
			op = Derive
		}
		for _, known := range []Op{Sign, Verify, Encrypt, Decrypt, Wrap, Unwrap, Derive} {
			if strings.EqualFold(string(op), string(known)) && (byUse == nil || slices.Contains(byUse, known)) &&
				!slices.Contains(ops, known) {
				ops = append(ops, known)
			}
		}
	}
	if ops == nil {
		return nil, errors.New(`key_ops allows nothing, or contradicts "use"; ` +
			"list some of sign, verify, encrypt, decrypt, wrapKey, unwrapKey and deriveKey")
	}
	return ops, nil
}

// fill sets the secret or the key pair of k.
func (m material) fill(k *Key) error {
	switch m.Type + " " + m.Curve {
	case "oct " + m.Curve:
		if k.Secret = m.K; len(m.K) == 0 {
			return errors.New(`its secret ("k") is missing or empty`)
		}
		return nil
	case "AKP ":
		return m.fillAKP(k)
	case "OKP X25519":
		return m.fillX25519(k)
	case "EC ", "OKP ":
		return errors.New(`it names no curve ("crv")`)
	case "EC P-256", "EC P-384", "EC P-521":
		if err := m.checkPoint(); err != nil {
			return err
		}
	case "EC Ed25519", "EC X25519", "OKP P-256", "OKP P-384", "OKP P-521":
		return fmt.Errorf("curve %s does not go with key type %s", m.Curve, m.Type)
	case "OKP Ed25519":
		if err := m.checkEdwards(); err != nil {
			return err
		}
	case "RSA ":
	default:
		return fmt.Errorf("curve %.16q is %w", m.Curve, errUnsupported)
	}
	raw, err := json.Marshal(m)
	if err != nil {
		return err
	}
	var parsed jose.JSONWebKey
	if err := parsed.UnmarshalJSON(raw); err != nil {
		return fmt.Errorf("not a valid %s key: %s", m.Type, strings.TrimPrefix(err.Error(), "go-jose/go-jose: "))
	}
	if k.Public = parsed.Public().Key; !parsed.IsPublic() {
		k.Private = parsed.Key
	}
	return nil
}

func (m material) fillX25519(k *Key) (err error) {
	if k.Public, err = ecdh.X25519().NewPublicKey(m.X); err == nil && m.D != nil {
		k.Private, err = ecdh.X25519().NewPrivateKey(m.D)
	}
	return err
}

func materialOf(k *Key) (m material, err error) {
	key := k.Private
	if key == nil {
		key = k.Public
	}
	if key == nil && len(k.Secret) > 0 {
		return material{Type: "oct", K: k.Secret}, nil
	}
	if public, ok := k.public().(*ecdh.PublicKey); ok && public.Curve() == ecdh.X25519() {
		m = material{Type: "OKP", Curve: "X25519", X: public.Bytes()}
		if private, ok := k.Private.(*ecdh.PrivateKey); ok {
			m.D = private.Bytes()
		}
		if m.D != nil || k.Private == nil {
			return m, nil
		}
	}
	if public, ok := k.public().(sign.PublicKey); ok && mldsaOf(public) != nil {
		return akpMaterial(public, k.Private)
	}
	raw, err := jose.JSONWebKey{Key: key}.MarshalJSON()
	if err != nil {
		return m, fmt.Errorf("material of type %T cannot be written as a JWK", key)
	}
	err = json.Unmarshal(raw, &m)
	return m, err
}

func jwkOf(k *Key) (jwk, error) {
	k = new(*k) // checkAlgorithm writes to it
	m, err := materialOf(k)
	if err = errors.Join(err, k.checkAlgorithm(), k.checkID()); err != nil {
		return jwk{}, fault.Errorf(fault.ErrConfig, "%v: %w", k, err)
	}
	j := jwk{ID: k.ID, HexID: k.HexID, Alg: k.Algorithm, COSEAlg: k.COSEAlgorithm, Ops: k.Ops, material: m, BaseIV: k.BaseIV}
	if !k.Node.IsZero() {
		j.EID = new(k.Node.String())
	}
	for _, cert := range k.Certificates {
		j.X5C = append(j.X5C, base64.StdEncoding.EncodeToString(cert.Raw))
	}
	return j, nil
}

// MarshalJWKS returns the set as a JWK Set, secrets and private keys included.
// Call [Set.Public] first for a file to hand to others.
func (s *Set) MarshalJWKS() ([]byte, error) {
	list := []jwk{}
	for _, k := range s.All() {
		j, err := jwkOf(k)
		if err != nil {
			return nil, err
		}
		list = append(list, j)
	}
	text, err := json.MarshalIndent(map[string][]jwk{"keys": list}, "", "  ")
	return append(text, '\n'), err
}
