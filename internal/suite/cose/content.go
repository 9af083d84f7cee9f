package cose

import (
	"crypto/hmac"
	"crypto/subtle"
	"fmt"
	"hash"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/suite/gcm"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// A contentKey is the key of a MAC or cipher: a node's key itself, or else the
// secret that it carried.
type contentKey struct {
	key    *keys.Key
	secret []byte
}

func (s *Suite) mac(a *algorithm, k contentKey) ([]byte, error) {
	var h hash.Hash
	if k.secret != nil {
		h = a.mac.New(k.secret)
	} else {
		h = s.macs.Get(a.mac, k.key)
	}
	if err := s.input.writeTo(h); err != nil {
		return nil, err
	}
	return h.Sum(s.sum[:0]), nil
}

func (s *Suite) cipher(k contentKey) (*gcm.Cipher, error) {
	if k.secret != nil {
		return gcm.New(k.secret)
	}
	return s.ciphers.Get(k.key)
}

// applyBase turns the partial IV in s.iv into the IV (RFC 9052, section 3.1).
func (s *Suite) applyBase(base []byte) { subtle.XORBytes(s.iv[:], s.iv[:], base) }

// checkContent checks a MAC or encryption message.
func (s *Suite) checkContent(blk *suite.Block, t *suite.Target) error {
	m, expected := &s.message, hmacFamily
	if blk.Service == suite.Confidentiality {
		expected = gcmFamily
	}
	a, err := m.body.algorithm(m.form.name, func(a *algorithm) bool { return a.family == expected })
	if err != nil {
		return err
	}
	s.input.frame(m.form, m.body.protected, nil, t.Data)
	if err := m.body.checkSizes(a, t); err != nil {
		return err
	}
	if m.form.layered {
		return s.checkRecipients(blk, t, a)
	}
	return s.checkDirect(blk, t, a, &m.body)
}

func (l *layer) checkSizes(a *algorithm, t *suite.Target) error {
	if a.family == hmacFamily {
		if len(l.value) != a.size {
			return failed("its MAC has %d bytes where %s gives %d", len(l.value), a.name, a.size)
		}
		return nil
	}
	switch iv, partial := l.bytes(labelIV), l.bytes(labelPartialIV); {
	case (iv == nil) == (partial == nil):
		return failed("it needs either an IV or a partial IV, and has both or neither")
	case iv != nil && len(iv) != gcm.IVSize || len(partial) > gcm.IVSize:
		return failed("its IV has %d bytes, where AES-GCM in COSE takes %d", len(iv)+len(partial), gcm.IVSize)
	case t.Data.Len() < gcm.TagSize:
		return failed("its ciphertext is too short to end in a tag")
	}
	return nil
}

// checkDirect checks the content under the shared key that a layer names.
func (s *Suite) checkDirect(blk *suite.Block, t *suite.Target, a *algorithm, l *layer) error {
	op := keys.Verify
	if a.family == gcmFamily {
		op = keys.Decrypt
	}
	s.wanted = identity{id: l.bytes(labelKeyID)}
	candidates, err := s.findKeys(blk, blk.Source, op, a)
	if err != nil {
		return err
	}
	var trouble setbacks
	for _, key := range candidates {
		if err := s.open(blk, t, a, contentKey{key: key}); err == nil || !trouble.add(err) {
			t.Authentic = err == nil
			return err
		}
	}
	return trouble.worst
}

// open checks the content under one key, and if that holds records it in t.
func (s *Suite) open(blk *suite.Block, t *suite.Target, a *algorithm, k contentKey) (err error) {
	if a.family == hmacFamily {
		err = s.checkMAC(blk.Host, a, k)
	} else {
		err = s.decrypt(blk, t, a, k)
	}
	if err == nil {
		t.Key, t.Algorithm = k.key, a.name
	}
	return err
}

func (s *Suite) checkMAC(host suite.Host, a *algorithm, k contentKey) error {
	sum, err := s.mac(a, k)
	if err != nil {
		return err
	}
	if !hmac.Equal(sum, s.message.body.value) {
		return mismatch("the MAC does not match", k.key)
	}
	size := len(k.secret)
	if k.secret == nil {
		size = len(k.key.Secret)
	}
	if size != a.size {
		code := mac.ShortKey
		if size > a.size {
			code = "long-key"
		}
		host.Note(code, fmt.Sprintf("the HMAC key has %d bytes where %s asks for %d", size, a.name, a.size))
	}
	return nil
}

func (s *Suite) decrypt(blk *suite.Block, t *suite.Target, a *algorithm, k contentKey) error {
	if k.secret != nil && len(k.secret) != a.size {
		return failed("its wrapped key has %d bytes where %s takes %d", len(k.secret), a.name, a.size)
	}
	if partial := s.message.body.bytes(labelPartialIV); partial == nil {
		copy(s.iv[:], s.message.body.bytes(labelIV))
	} else if len(k.key.BaseIV) == gcm.IVSize {
		clear(s.iv[:])
		copy(s.iv[gcm.IVSize-len(partial):], partial)
		s.applyBase(k.key.BaseIV)
	} else {
		return fault.Errorf(fault.ErrNoKey, "it has a partial IV, and key %q has no base_iv of %d bytes", k.key.ID, gcm.IVSize)
	}
	aad, err := s.input.whole(a, s.node.Limits().Unstreamed)
	if err != nil {
		return err
	}
	c, err := s.cipher(k)
	if err != nil {
		return err
	}
	ciphertext, tag, err := gcm.SplitTag(t.Data)
	if err != nil {
		return err
	}
	plaintext, ok, err := c.Open(blk.Bundle, s.iv[:], aad, ciphertext, tag)
	if err != nil {
		return err
	}
	if !ok {
		return mismatch("the tag does not match", k.key)
	}
	t.Data = plaintext
	return nil
}

func mismatch(what string, tried ...*keys.Key) error { return rfc9173.Mismatch(what, tried) }

// setbacks keeps the most telling of the reasons why one key or layer after
// another did not serve: a failure, else a missing key, else an unknown algorithm.
type setbacks struct {
	worst error
	rank  int
}

var setbackRanks = map[error]int{fault.ErrUnknownSuite: 1, fault.ErrNoKey: 2, fault.ErrFailed: 3}

// add reports whether another attempt may follow err. None follows a limit, or
// a failure to read.
func (b *setbacks) add(err error) bool {
	rank := setbackRanks[fault.Kind(err)]
	if rank > b.rank {
		b.worst, b.rank = err, rank
	}
	return rank > 0
}
