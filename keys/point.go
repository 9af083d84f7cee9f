package keys

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"slices"
)

func offCurve(curve string) error {
	return fmt.Errorf("its public point is not on curve %s; the key is damaged or names the wrong curve", curve)
}

// checkPoint refuses coordinates that are not a point of m's NIST curve.
func (m material) checkPoint() error {
	for _, curve := range coseCurves {
		if curve.Params().Name != m.Curve {
			continue
		}
		if size := (curve.Params().BitSize + 7) / 8; len(m.X) != size || len(m.Y) != size {
			return fmt.Errorf("its x and y have %d and %d bytes, but curve %s takes %d; the key is damaged or names the wrong curve",
				len(m.X), len(m.Y), m.Curve, size)
		}
		if _, err := ecdsa.ParseUncompressedPublicKey(curve, slices.Concat([]byte{4}, m.X, m.Y)); err != nil {
			return offCurve(m.Curve)
		}
	}
	return nil
}

// checkEdwards refuses an Ed25519 key that decodes to no point. crypto/ed25519
// would take it, and then fail every signature without saying why. It would also
// take a point of small order, such as 32 zeros, under which anyone can sign.
func (m material) checkEdwards() error {
	if len(m.X) != ed25519.PublicKeySize {
		return fmt.Errorf("its x has %d bytes, but curve Ed25519 takes %d", len(m.X), ed25519.PublicKeySize)
	}
	encoded := slices.Clone(m.X)
	slices.Reverse(encoded)
	encoded[0] &= 0x7f // the sign of x
	p := new(big.Int).Lsh(big.NewInt(1), 255)
	p.Sub(p, big.NewInt(19))
	// The curve has x² = (y² - 1) / (d y² + 1) with d = -121665/121666, and a
	// quotient is a square when the product is.
	y := new(big.Int).SetBytes(encoded)
	yy, scale := new(big.Int).Mul(y, y), big.NewInt(121666)
	u := new(big.Int).Sub(yy, big.NewInt(1))
	v := new(big.Int).Sub(scale, new(big.Int).Mul(yy, big.NewInt(121665)))
	// The order divides 4 where y (y² - 1) is 0, and is 8 where x² = -y².
	small := new(big.Int).Mul(u, scale)
	small.Add(small, yy.Mul(yy, v)).Mul(small, y).Mul(small, u).Mod(small, p)
	u.Mul(u, scale).Mul(u, v).Mod(u, p)
	if y.Cmp(p) >= 0 || big.Jacobi(u, p) < 0 {
		return offCurve("Ed25519")
	}
	if small.Sign() == 0 {
		return errors.New("its public point has small order, so anyone could sign for it; the key is a placeholder or forged")
	}
	return nil
}

var derCurves = map[string]string{"1.2.840.10045.3.1.7": "P-256", "1.3.132.0.34": "P-384", "1.3.132.0.35": "P-521"}

// checkDERPoint tells a public key that crypto/x509 refused for its point from
// one that is merely on a curve we lack.
func checkDERPoint(der []byte) error {
	var public struct {
		ID    pkix.AlgorithmIdentifier
		Point asn1.BitString
	}
	var id asn1.ObjectIdentifier
	if !isWholeDER(der, &public) || !isWholeDER(public.ID.Parameters.FullBytes, &id) {
		return nil
	}
	if curve, point := derCurves[id.String()], public.Point.Bytes; curve != "" && len(point) > 0 && point[0] == 4 {
		return offCurve(curve)
	}
	return nil
}
