package keys

import (
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

// coseKey is a COSE_Key (RFC 9052, section 7). What the negative labels mean
// depends on the type, and several labels may be a number or text.
type coseKey struct {
	Type   any    `cbor:"1,keyasint"`
	ID     []byte `cbor:"2,keyasint"`
	Alg    any    `cbor:"3,keyasint"`
	Ops    []any  `cbor:"4,keyasint"`
	BaseIV []byte `cbor:"5,keyasint"`
	P1     any    `cbor:"-1,keyasint"`
	P2     any    `cbor:"-2,keyasint"`
	P3     any    `cbor:"-3,keyasint"`
	P4     any    `cbor:"-4,keyasint"`
	P5     any    `cbor:"-5,keyasint"`
}

// Labels, key types and curves, as IANA numbers them.
const (
	labelType, labelID, labelAlg, labelOps, labelBaseIV, labelCurve = 1, 2, 3, 4, 5, -1

	typeOKP, typeEC2, typeRSA, typeSymmetric, typeAKP = 1, 2, 3, 4, 7

	curveX25519, curveEd25519 = 4, 6
)

// lowestLabel is where the parameters of each key type end.
var lowestLabel = map[int64]int64{typeOKP: -4, typeEC2: -4, typeRSA: -8, typeSymmetric: -1, typeAKP: -2}

var (
	coseOps = map[int64]Op{
		1: Sign, 2: Verify, 3: Encrypt, 4: Decrypt, 5: Wrap, 6: Unwrap, 7: Derive, 8: Derive, 9: Sign, 10: Verify,
	}
	coseCurves = map[int64]elliptic.Curve{1: elliptic.P256(), 2: elliptic.P384(), 3: elliptic.P521()}
)

// decodeCOSE reads a COSE_KeySet or a lone COSE_Key.
func decodeCOSE[T any](data []byte) ([]T, error) {
	mode, err := cbor.DecOptions{DupMapKey: cbor.DupMapKeyEnforcedAPF, IntDec: cbor.IntDecConvertSignedOrFail}.DecMode()
	if err != nil {
		return nil, err
	}
	list := make([]T, 1)
	if data[0]>>5 == 5 {
		err = mode.Unmarshal(data, &list[0])
	} else {
		err = mode.Unmarshal(data, &list)
	}
	return list, err
}

func looksLikeCOSE(data []byte) bool {
	if len(data) < 4 {
		return false
	}
	if list, err := decodeCOSE[coseKey](data); err == nil && len(list) > 0 && list[0].Type != nil {
		return true
	}
	// A damaged set still starts with an array, a small map, and kty.
	return data[0]&0xf0 == 0x80 && data[1]&0xf0 == 0xa0 && data[2] == 1 && data[3] < 8
}

func (l *loader) readCOSE(data []byte) error {
	list, err := decodeCOSE[coseKey](data)
	params, paramsErr := decodeCOSE[map[any]cbor.RawMessage](data)
	if err != nil || paramsErr != nil {
		return errors.New("this COSE_KeySet is cut short or damaged; export it again")
	}
	for i, c := range list {
		k := &Key{ID: idFromCOSE(c.ID), BaseIV: c.BaseIV}
		k.HexID = k.ID != string(c.ID)
		label, problem := keyLabel(i, k.ID), c.fill(k)
		if err := l.add(label, k, problem); err != nil {
			return err
		}
		if unread := c.unread(params[i]); problem == nil && len(unread) > 0 {
			l.skipped = append(l.skipped, fmt.Sprintf("%s%s is loaded without %s", l.where, label, strings.Join(unread, ", ")))
		}
	}
	return nil
}

// unread names the parameters and operations that a [Key] has no place for.
func (c coseKey) unread(params map[any]cbor.RawMessage) (names []string) {
	keyType, _ := c.Type.(int64)
	for label := range params {
		if n, _ := label.(int64); n == 0 || n > labelBaseIV || n < lowestLabel[keyType] {
			names = append(names, "parameter "+showLabel(label))
		}
	}
	for _, op := range c.Ops {
		if _, err := (&jwk{Ops: []Op{coseOp(op)}}).ops(); err != nil {
			names = append(names, "operation "+showLabel(op))
		}
	}
	slices.Sort(names)
	return names
}

func showLabel(label any) string {
	switch label := label.(type) {
	case int64:
		return strconv.FormatInt(label, 10)
	case string:
		return fmt.Sprintf("%+.16q", label)
	}
	return "of no valid type"
}

func coseOp(op any) Op {
	if name, ok := op.(string); ok {
		return Op(name)
	}
	number, _ := op.(int64)
	return coseOps[number]
}

func (c coseKey) fill(k *Key) error {
	switch alg := c.Alg.(type) {
	case nil:
	case string:
		k.Algorithm = alg
	case int64:
		if alg == 0 {
			return errors.New("algorithm 0 is reserved")
		}
		k.COSEAlgorithm = alg
		if a := algorithmNumbered(alg); a != nil {
			k.Algorithm = a.name
		}
	default:
		return errors.New("its alg is neither a number nor text")
	}
	var j jwk
	if c.Ops != nil {
		j.Ops = []Op{}
	}
	for _, op := range c.Ops {
		j.Ops = append(j.Ops, coseOp(op))
	}
	m, err := c.material()
	if err != nil {
		return err
	}
	if err := c.checkParts(); err != nil {
		return err
	}
	if k.Ops, err = j.ops(); err != nil {
		return err
	}
	return m.fill(k)
}

// checkParts keeps a private half of the wrong CBOR type from passing as absent.
func (c coseKey) checkParts() error {
	keyType, _ := c.Type.(int64)
	for i, part := range []any{c.P2, c.P3, c.P4, c.P5} {
		label := int64(-2 - i)
		_, isBytes := part.([]byte)
		_, isSign := part.(bool)
		valid := part == nil || isBytes || isSign && keyType == typeEC2 && label == -3
		if !valid && label >= lowestLabel[keyType] {
			return fmt.Errorf("its parameter %d is not a byte string", label)
		}
	}
	return nil
}

func byteString(v any) octets {
	b, _ := v.([]byte)
	return b
}

// material follows RFC 9053, section 7 and RFC 8230, section 4. A private key
// may leave its public half out.
func (c coseKey) material() (material, error) {
	curve, _ := c.P1.(int64)
	m := material{X: byteString(c.P2), D: byteString(c.P4)}
	switch keyType, _ := c.Type.(int64); {
	case c.Type == nil:
		return m, errors.New("it has no key type (label 1)")
	case keyType == typeSymmetric:
		return material{Type: "oct", K: byteString(c.P1)}, nil
	case keyType == typeAKP:
		return material{Type: "AKP", Pub: byteString(c.P1), Priv: byteString(c.P2)}, nil
	case keyType == typeRSA:
		return material{
			Type: "RSA", N: byteString(c.P1), E: byteString(c.P2), D: byteString(c.P3), P: byteString(c.P4), Q: byteString(c.P5),
		}, nil
	case keyType == typeEC2 && coseCurves[curve] != nil:
		return c.pointOn(coseCurves[curve], m)
	case keyType == typeOKP && curve == curveX25519:
		m.Type, m.Curve = "OKP", "X25519"
		if private, err := ecdh.X25519().NewPrivateKey(m.D); err == nil && m.X == nil {
			m.X = private.PublicKey().Bytes()
		}
		return m, nil
	case keyType == typeOKP && curve == curveEd25519:
		m.Type, m.Curve = "OKP", "Ed25519"
		if m.X == nil && len(m.D) == ed25519.SeedSize {
			m.X = octets(ed25519.NewKeyFromSeed(m.D)[ed25519.SeedSize:])
		}
		return m, nil
	case keyType == typeOKP && coseCurves[curve] != nil, keyType == typeEC2 && (curve == curveX25519 || curve == curveEd25519):
		return m, fmt.Errorf("COSE curve %d does not go with key type %d", curve, keyType)
	default:
		return m, fmt.Errorf("COSE key type %d, or its curve, is %w", keyType, errUnsupported)
	}
}

func (c coseKey) pointOn(curve elliptic.Curve, m material) (material, error) {
	if m.X == nil {
		private, err := ecdsa.ParseRawPrivateKey(curve, m.D)
		if err != nil {
			return m, errors.New("it has neither a public point nor a valid private key")
		}
		return materialOf(&Key{Private: private})
	}
	m.Type, m.Curve, m.Y = "EC", curve.Params().Name, byteString(c.P3)
	if odd, compressed := c.P3.(bool); compressed {
		point := append([]byte{2}, m.X...)
		if odd {
			point[0] = 3
		}
		_, y := elliptic.UnmarshalCompressed(curve, point)
		if y == nil {
			return m, offCurve(m.Curve)
		}
		m.Y = y.FillBytes(make([]byte, len(m.X)))
	}
	return m, nil
}
