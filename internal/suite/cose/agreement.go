package cose

import (
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/elliptic"
	"errors"
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// The labels and types of a COSE_Key (RFC 9053, section 7).
const (
	keyType    = 1
	keyCurve   = -1
	keyX       = -2
	keyY       = -3
	keyPrivate = -4

	typeOKP = 1
	typeEC2 = 2

	uncompressed = 4 // starts a point in SEC 1
)

type curve struct {
	ecdh.Curve
	keyType, id int64
	size        int            // of a coordinate or a scalar
	topBits     byte           // that the first byte of a scalar may have
	nist        elliptic.Curve // to decompress a point with
}

var curves = []curve{
	{ecdh.P256(), typeEC2, 1, 32, 0xff, elliptic.P256()},
	{ecdh.P384(), typeEC2, 2, 48, 0xff, elliptic.P384()},
	{ecdh.P521(), typeEC2, 3, 66, 0x01, elliptic.P521()},
	{ecdh.X25519(), typeOKP, 4, 32, 0xff, nil},
}

// pointOf returns the public key for ECDH, or nil.
func pointOf(key *keys.Key) *ecdh.PublicKey {
	switch public := publicKey(key).(type) {
	case *ecdh.PublicKey:
		return public
	case *ecdsa.PublicKey:
		point, _ := public.ECDH()
		return point
	}
	return nil
}

func sameCurve(a, b *ecdh.PublicKey) bool { return a != nil && b != nil && a.Curve() == b.Curve() }

// agree returns the secret that a private key shares with a point on its curve.
func agree(key *keys.Key, point *ecdh.PublicKey) (shared []byte, err error) {
	private := key.Private
	if signing, ok := private.(*ecdsa.PrivateKey); ok {
		if private, err = signing.ECDH(); err != nil {
			return nil, misuse("%v cannot serve ECDH: %w", key, err)
		}
	}
	exchanger, ok := private.(interface {
		ECDH(*ecdh.PublicKey) ([]byte, error)
	})
	if !ok {
		return nil, misuse("%v has no private key for ECDH", key)
	}
	if shared, err = exchanger.ECDH(point); err != nil {
		return nil, failed("no secret can be agreed with key %q: %w", key.ID, err)
	}
	return shared, nil
}

// agreeEphemeral agrees a secret under a new key pair, and writes its public half.
func agreeEphemeral(w *mapWriter, host suite.Host, recipient *keys.Key) ([]byte, error) {
	point := pointOf(recipient)
	i := slices.IndexFunc(curves, func(c curve) bool { return point != nil && c.Curve == point.Curve() })
	if i < 0 {
		return nil, misuse("%v is not on P-256, P-384, P-521 or X25519", recipient)
	}
	c := curves[i]
	private, err := c.generate(host)
	if err != nil {
		return nil, err
	}
	key, public := startMap(nil), private.PublicKey().Bytes()
	key.int(keyType, c.keyType)
	key.int(keyCurve, c.id)
	if c.keyType == typeEC2 {
		key.bytes(keyX, public[1:1+c.size])
		key.bytes(keyY, public[1+c.size:])
	} else {
		key.bytes(keyX, public)
	}
	w.item(labelEphemeralKey, key.buf)
	shared, err := private.ECDH(point)
	if err != nil {
		return nil, misuse("no secret can be agreed with %v: %w", recipient, err)
	}
	return shared, nil
}

// generate draws until a scalar is in range, as GenerateKey would not use the
// host's randomness. A draw misses at most once in 2^32.
func (c curve) generate(host suite.Host) (*ecdh.PrivateKey, error) {
	for range 8 {
		scalar, err := random(host, c.size)
		if err != nil {
			return nil, err
		}
		scalar[0] &= c.topBits
		if private, err := c.NewPrivateKey(scalar); err == nil {
			return private, nil
		}
	}
	return nil, errors.New("the random source gives no usable key")
}

// agreeStatic agrees a secret under the security source's own key.
func (s *Suite) agreeStatic(blk *suite.Block, to party) (sender *keys.Key, shared []byte, err error) {
	point := pointOf(to.key)
	own, err := s.node.KeysBound(blk.Source, keys.Derive, to.algorithm.name, func(key *keys.Key) bool {
		return key.Private != nil && sameCurve(pointOf(key), point)
	})
	if err != nil {
		return nil, nil, err
	}
	if len(own) == 0 {
		return nil, nil, misuse("%s also takes a private key for it that is bound to %v, on the curve of %v; make one with keygen",
			to.algorithm.name, blk.Source, to.key)
	}
	sender = own[len(own)-1] // the newest, as keygen appends
	shared, err = agree(sender, point)
	return sender, shared, err
}

// agreeWithSender returns the secret shared with each key that may be the sender's.
func (s *Suite) agreeWithSender(blk *suite.Block, to party, l *layer) (secrets [][]byte, err error) {
	points := make([]*ecdh.PublicKey, 1)
	if to.algorithm.family == staticFamily {
		points, err = s.senderPoints(blk, to.algorithm, l)
	} else {
		points[0], err = readPoint(l.item(labelEphemeralKey), s.node.Limits().Nesting)
	}
	if err != nil {
		return nil, err
	}
	for _, point := range points {
		if sameCurve(point, pointOf(to.key)) {
			shared, err := agree(to.key, point)
			if err != nil {
				return nil, err
			}
			secrets = append(secrets, shared)
		}
	}
	if secrets == nil {
		return nil, failed("its sender's key is on another curve than key %q", to.key.ID)
	}
	return secrets, nil
}

// senderPoints returns the static keys that the layer identifies, and that are
// known to be the security source's. The bundle's word for that is not enough.
func (s *Suite) senderPoints(blk *suite.Block, a *algorithm, l *layer) (points []*ecdh.PublicKey, err error) {
	var sender identity
	if err := sender.read(l, senderLabels); err != nil {
		return nil, err
	}
	match := sender.matches
	if item := l.item(labelSenderKey); item != nil {
		stated, err := readPoint(item, s.node.Limits().Nesting)
		if err != nil {
			return nil, err
		}
		match = func(key *keys.Key) bool { point := pointOf(key); return point != nil && point.Equal(stated) }
	}
	found, err := s.node.KeysBound(blk.Source, keys.Derive, a.name, match)
	if err == nil && len(found) == 0 {
		if sender.leaf == nil {
			return nil, fault.Errorf(fault.ErrNoKey, "its sender used %v, and no such %s key is bound to %v", &sender, a.name, blk.Source)
		}
		found, err = sender.certified(blk, blk.Source, keys.Derive, a)
	}
	for _, key := range found {
		points = append(points, pointOf(key))
	}
	return points, err
}

// readPoint parses a public COSE_Key for ECDH.
func readPoint(item []byte, nesting int) (*ecdh.PublicKey, error) {
	if item == nil {
		return nil, failed("its recipient lacks the sender's ephemeral key")
	}
	key, err := header(nil).appendSerialized(item, false, nesting)
	if err != nil {
		return nil, unreadable("sender's key", err)
	}
	if key.value(keyPrivate) != nil {
		return nil, failed("its sender's key has its private half in the bundle")
	}
	number := func(label int64) int64 { c := wire.NewCursor(key.value(label)); return c.Int("value") }
	i := slices.IndexFunc(curves, func(c curve) bool { return c.keyType == number(keyType) && c.id == number(keyCurve) })
	if i < 0 {
		return nil, unknown("its sender's key has type %d and curve %d, which ECDH does not have here", number(keyType), number(keyCurve))
	}
	point, err := curves[i].NewPublicKey(curves[i].join(key.value(keyX), key.value(keyY)))
	if err != nil {
		return nil, failed("its sender's key is not a point on %v", curves[i].Curve)
	}
	return point, nil
}

// join returns a point as crypto/ecdh reads it, from its encoded coordinates, or nil.
func (c curve) join(encodedX, encodedY []byte) []byte {
	first, second := wire.NewCursor(encodedX), wire.NewCursor(encodedY)
	x := readBytes(&first, "x")
	switch {
	case len(x) != c.size:
		return nil
	case c.keyType == typeOKP:
		return x
	case second.Next(wire.Bytes):
		return slices.Concat([]byte{uncompressed}, x, readBytes(&second, "y"))
	}
	compressed := append([]byte{2}, x...)
	if second.Bool("sign") {
		compressed[0] = 3
	}
	_, y := elliptic.UnmarshalCompressed(c.nist, compressed)
	if y == nil || second.Err() != nil {
		return nil
	}
	return slices.Concat([]byte{uncompressed}, x, y.FillBytes(make([]byte, c.size)))
}
