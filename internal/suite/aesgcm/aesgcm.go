// Package aesgcm is the security context BCB-AES-GCM (RFC 9173, section 4).
package aesgcm

import (
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/suite/gcm"
	"github.com/bundleseal/bpsec/internal/suite/keywrap"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// The parameters: RFC 9173, section 4.3.5.
const (
	paramIV      = 1
	paramVariant = 2
	paramWrapped = 3
	paramScope   = 4
)

// The sizes of an IV: RFC 9173, section 4.3.1.
const (
	minIV = 8
	maxIV = 16
)

type variant struct {
	id      uint64
	keySize int
	names   []string // its one name, ready for a key look-up
}

// The default comes first.
var variants = [...]variant{
	{3, 32, []string{"A256GCM"}},
	{1, 16, []string{"A128GCM"}},
}

// Suite keeps prepared keys and buffers, so unlike a user's suite it serves one
// goroutine at a time. The zero value is ready.
type Suite struct {
	ciphers gcm.Cache
	fields  rfc9173.Writer
	aad     []byte
	iv      [gcm.IVSize]byte
}

// ID implements [suite.Suite].
func (*Suite) ID() int64 { return 2 }

// Name implements [suite.Suite].
func (*Suite) Name() string { return "aes-gcm" }

// Provides implements [suite.Suite].
func (*Suite) Provides(service suite.Service) bool { return service == suite.Confidentiality }

// Fit implements [suite.Suite].
func (*Suite) Fit(_ suite.Service, key *keys.Key) suite.Fit {
	switch {
	case direct(key, "") != nil:
		return suite.Preferred
	case keywrap.Permits(key):
		return suite.Suitable
	}
	return suite.Unfit
}

func (v *variant) is(algorithm string) bool { return algorithm == "" || algorithm == v.names[0] }

func direct(key *keys.Key, algorithm string) *variant {
	for i := range variants {
		if v := &variants[i]; v.is(algorithm) && key.Permits(v.names[0], keys.Encrypt) {
			return v
		}
	}
	return nil
}

type parameters struct {
	iv      []byte
	variant *variant
	wrapped []byte
	scope   suite.Scope
}

func readParameters(r *rfc9173.Reader, fields []suite.Field) parameters {
	p := parameters{variant: &variants[0], scope: suite.FullScope}
	for _, f := range fields {
		switch f.ID {
		case paramIV:
			p.iv = r.Bytes(f, "IV")
		case paramVariant:
			if id := r.Uint(f, "AES variant"); id == variants[1].id {
				p.variant = &variants[1]
			} else if id != variants[0].id {
				r.Unknown("AES variant", id)
			}
		case paramWrapped:
			p.wrapped = r.Bytes(f, "wrapped key")
		case paramScope:
			p.scope = r.Scope(f)
		default:
			r.Unknown("parameter", f.ID)
		}
	}
	return p
}

// Scope implements [suite.Suite].
func (*Suite) Scope(blk *suite.Block) suite.Scope {
	var r rfc9173.Reader
	if p := readParameters(&r, blk.Parameters); r.Err == nil {
		return p.scope & suite.FullScope
	}
	return suite.FullScope
}

// Protect implements [suite.Suite]. It draws the key to wrap, if any, and then the IV.
func (s *Suite) Protect(blk *suite.Block, key *keys.Key) error {
	if len(blk.Targets) != 1 {
		return fault.Errorf(fault.ErrConflict, "a BCB has one IV, so it can safely have only one target")
	}
	v, c, wrapped, err := s.encrypter(blk, key)
	if err != nil {
		return err
	}
	if err := blk.Host.Random(s.iv[:]); err != nil {
		return err
	}
	t := &blk.Targets[0]
	s.aad = blk.AppendScope(s.aad[:0], blk.Scope, t)
	ciphertext, tag, err := c.Seal(blk.Bundle, s.iv[:], s.aad, t.Data)
	if err != nil {
		return err
	}
	s.fields.Reset()
	blk.Parameters = append(blk.Parameters, s.fields.Bytes(paramIV, s.iv[:]), s.fields.Uint(paramVariant, v.id))
	if wrapped != nil {
		blk.Parameters = append(blk.Parameters, s.fields.Bytes(paramWrapped, wrapped))
	}
	blk.Parameters = append(blk.Parameters, s.fields.Uint(paramScope, uint64(blk.Scope)))
	t.Data, t.Results = ciphertext, append(t.Results, s.fields.Bytes(rfc9173.ResultID, tag))
	return nil
}

// encrypter returns the cipher: under key itself, or under a fresh key that key wraps.
func (s *Suite) encrypter(blk *suite.Block, key *keys.Key) (v *variant, c *gcm.Cipher, wrapped []byte, err error) {
	if v = direct(key, blk.Algorithm); v != nil {
		c, err = s.ciphers.Get(key)
		return v, c, nil, err
	}
	for i := range variants {
		if v = &variants[i]; v.is(blk.Algorithm) && keywrap.Permits(key) {
			secret, wrapped, err := keywrap.Fresh(key.Secret, v.keySize, blk.Host.Random)
			if err == nil {
				c, err = gcm.New(secret)
			}
			return v, c, wrapped, err
		}
	}
	return nil, nil, nil, fault.Errorf(fault.ErrConfig,
		"key %q cannot encrypt with %s; this suite has A128GCM and A256GCM, under a key of that name or a wrapping key",
		key.ID, blk.Algorithm)
}

// Check implements [suite.Suite].
func (s *Suite) Check(blk *suite.Block, t *suite.Target) (err error) {
	var r rfc9173.Reader
	p := readParameters(&r, blk.Parameters)
	ciphertext, tag := t.Data, r.Result(t.Results, "tag")
	if r.Err != nil {
		return r.Err
	}
	if tag == nil { // RFC 9173, section 4.4: it may follow the ciphertext instead
		if ciphertext, tag, err = gcm.SplitTag(t.Data); err != nil {
			return err
		}
	}
	switch {
	case len(p.iv) < minIV || len(p.iv) > maxIV:
		return fault.Errorf(fault.ErrFailed, "it has an IV of %d bytes, where %d to %d are allowed", len(p.iv), minIV, maxIV)
	case len(tag) != gcm.TagSize:
		return fault.Errorf(fault.ErrFailed, "it has no tag of %d bytes, as a result or after the ciphertext", gcm.TagSize)
	case len(blk.Targets) > 1:
		blk.Host.Note("iv-shared-by-targets", "one BCB encrypts several targets with the same key and IV")
	}
	rfc9173.NoteScope(blk.Host, p.scope)

	op, algorithms := keys.Decrypt, p.variant.names
	if p.wrapped != nil {
		op, algorithms = keys.Unwrap, keywrap.Algorithms
	}
	candidates, err := blk.Host.Keys(blk.Source, op, algorithms...)
	if err != nil {
		return err
	}
	s.aad = blk.AppendScope(s.aad[:0], p.scope, t)
	failure := "the wrapped key does not unwrap"
	for _, key := range candidates {
		c, err := s.decrypter(&p, key)
		if err != nil {
			return err
		}
		if c == nil {
			continue
		}
		failure = "the tag does not match"
		plaintext, ok, err := c.Open(blk.Bundle, p.iv, s.aad, ciphertext, tag)
		if err != nil {
			return err
		}
		if ok {
			t.Data, t.Key, t.Authentic = plaintext, key, true
			return nil
		}
	}
	return rfc9173.Mismatch(failure, candidates)
}

// decrypter returns the cipher, or nil if key does not unwrap its secret.
func (s *Suite) decrypter(p *parameters, key *keys.Key) (*gcm.Cipher, error) {
	if p.wrapped == nil {
		return s.ciphers.Get(key)
	}
	secret, ok := keywrap.Unwrap(key.Secret, p.wrapped)
	if !ok {
		return nil, nil
	}
	if len(secret) != p.variant.keySize {
		return nil, fault.Errorf(fault.ErrFailed, "its wrapped key has %d bytes where %s takes %d",
			len(secret), p.variant.names[0], p.variant.keySize)
	}
	return gcm.New(secret)
}
