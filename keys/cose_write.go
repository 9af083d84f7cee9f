package keys

import (
	"errors"
	"fmt"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/bundleseal/bpsec/internal/fault"
)

// MarshalCOSE returns the set as a COSE_KeySet, secrets and private keys
// included. Call [Set.Public] first for a file to hand to others.
//
// A COSE_Key has no place for a node binding or certificates. Each line of
// lost names something that is left behind, and should be shown to the user.
func (s *Set) MarshalCOSE() (data []byte, lost []string, err error) {
	var list []map[int64]any
	for _, k := range s.All() {
		k = new(*k) // checkAlgorithm writes to it
		m, err := materialOf(k)
		if err = errors.Join(err, k.checkAlgorithm(), k.checkID()); err != nil {
			return nil, nil, fault.Errorf(fault.ErrConfig, "%v: %w", k, err)
		}
		params := m.coseParams()
		if err := k.addCommonParams(params); err != nil {
			return nil, nil, fault.Errorf(fault.ErrConfig, "%v: %w", k, err)
		}
		list = append(list, params)
		for _, what := range k.lostInCOSE() {
			lost = append(lost, fmt.Sprintf("%v: a COSE_Key cannot carry %s", k, what))
		}
	}
	if list == nil {
		return nil, nil, fault.Errorf(fault.ErrConfig, "there is no key to write, and a COSE_KeySet cannot be empty")
	}
	mode, err := cbor.CoreDetEncOptions().EncMode()
	if err != nil {
		return nil, nil, err
	}
	data, err = mode.Marshal(list)
	return data, lost, err
}

// coseParams follows RFC 9053, section 7 and RFC 8230, section 4.
func (m material) coseParams() map[int64]any {
	params := map[int64]any{}
	var parts []octets // under the labels -1, -2 and so on
	switch m.Type {
	case "oct":
		params[labelType], parts = typeSymmetric, []octets{m.K}
	case "RSA":
		params[labelType], parts = typeRSA, []octets{m.N, m.E, m.D, m.P, m.Q, m.DP, m.DQ, m.QI}
	case "AKP":
		params[labelType], parts = typeAKP, []octets{m.Pub, m.Priv}
	case "EC":
		params[labelType], parts = typeEC2, []octets{nil, m.X, m.Y, m.D}
		for number, curve := range coseCurves {
			if curve.Params().Name == m.Curve {
				params[labelCurve] = number
			}
		}
	case "OKP":
		params[labelType], params[labelCurve], parts = typeOKP, curveEd25519, []octets{nil, m.X, nil, m.D}
		if m.Curve == "X25519" {
			params[labelCurve] = curveX25519
		}
	}
	for i, part := range parts {
		if part != nil {
			params[int64(-1-i)] = []byte(part)
		}
	}
	return params
}

func (k *Key) addCommonParams(params map[int64]any) error {
	if k.ID != "" {
		params[labelID] = k.COSEID()
	}
	if len(k.BaseIV) > 0 {
		params[labelBaseIV] = k.BaseIV
	}
	a := k.algorithm()
	switch {
	case k.COSEAlgorithm != 0:
		params[labelAlg] = k.COSEAlgorithm
	case a != nil && a.cose != 0:
		params[labelAlg] = a.cose
	case k.Algorithm != "":
		params[labelAlg] = k.Algorithm
	}
	// RFC 9053, section 6.3.1: the public key of an agreement lists no operations.
	if len(k.Ops) == 0 || a != nil && a.family == agreement && k.Private == nil && slices.Contains(k.Ops, Derive) {
		return nil
	}
	numbers := map[Op]int64{Sign: 1, Verify: 2, Encrypt: 3, Decrypt: 4, Wrap: 5, Unwrap: 6, Derive: 7}
	if k.Secret != nil {
		numbers[Sign], numbers[Verify] = 9, 10 // COSE has other words for a MAC
	}
	var ops []int64
	for _, op := range k.Ops {
		if numbers[op] == 0 {
			return fmt.Errorf("COSE has no operation %.16q", op)
		}
		ops = append(ops, numbers[op])
	}
	params[labelOps] = ops
	return nil
}

// lostInCOSE lists how k would differ once written as a COSE_Key and read again.
func (k *Key) lostInCOSE() (lost []string) {
	read := Key{ID: idFromCOSE(k.COSEID())}
	switch err := read.bind(); {
	case err != nil:
		lost = append(lost, "its node binding, and its kid reads as a pattern: it will not load until it is renamed")
	case read.Node.String() == k.Node.String():
	case read.Node.IsZero():
		lost = append(lost, "its node binding: it will serve any node until it is bound again")
	default:
		lost = append(lost, "its node binding: its kid will bind it to "+read.Node.String())
	}
	if len(k.Certificates) > 0 {
		lost = append(lost, "its certificates: hand them over separately")
	}
	if k.COSEAlgorithm != 0 && k.Algorithm != "" && !sameAlgorithm(k.Algorithm, k.COSEAlgorithm) {
		lost = append(lost, fmt.Sprintf("two algorithms: only the number, %d, is kept", k.COSEAlgorithm))
	}
	return lost
}

func sameAlgorithm(name string, number int64) bool {
	a := algorithmNamed(name)
	return a != nil && a.answersTo(algorithmNumbered(number))
}
