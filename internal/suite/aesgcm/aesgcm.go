// Package aesgcm is the security context BCB-AES-GCM (RFC 9173, section 4), and
// its forerunner.
package aesgcm

import (
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/suite/gcm"
	"github.com/bundleseal/bpsec/internal/suite/keywrap"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// The sizes of an IV: RFC 9173, section 4.3.1.
const (
	minIV = 8
	maxIV = 16
)

// Suite keeps prepared keys and buffers, so unlike a user's suite it serves one
// goroutine at a time.
type Suite struct {
	*Profile
	ciphers gcm.Cache
	fields  rfc9173.Writer
	aad     []byte
	iv      [gcm.IVSize]byte
}

// New returns the suite in a profile.
func New(p *Profile) *Suite { return &Suite{Profile: p} }

// ID implements [suite.Suite].
func (*Suite) ID() int64 { return 2 }

// Name implements [suite.Suite].
func (s *Suite) Name() string { return s.Profile.Name }

// Provides implements [suite.Suite].
func (*Suite) Provides(service suite.Service) bool { return service == suite.Confidentiality }

// Fit implements [suite.Suite].
func (s *Suite) Fit(_ suite.Service, key *keys.Key) suite.Fit {
	switch {
	case s.direct(key, "") != nil:
		return suite.Preferred
	case keywrap.Permits(key):
		return suite.Suitable
	}
	return suite.Unfit
}

func (v *variant) is(algorithm string) bool { return algorithm == "" || algorithm == v.names[0] }

func (s *Suite) direct(key *keys.Key, algorithm string) *variant {
	for i := range s.variants {
		if v := &s.variants[i]; v.is(algorithm) && key.Permits(v.names[0], keys.Encrypt) {
			return v
		}
	}
	return nil
}

// Scope implements [suite.Suite].
func (s *Suite) Scope(blk *suite.Block) suite.Scope {
	var r rfc9173.Reader
	if p := s.read(&r, blk.Parameters); r.Err == nil {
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
	s.bind(blk, blk.Scope, t)
	ciphertext, tag, err := c.Seal(blk.Bundle, s.iv[:], s.aad, t.Data)
	if err != nil {
		return err
	}
	s.fields.Reset()
	blk.Parameters = append(blk.Parameters, s.fields.Bytes(s.paramIV, s.iv[:]))
	if s.paramVariant != absent {
		blk.Parameters = append(blk.Parameters, s.fields.Uint(s.paramVariant, v.id))
	}
	if wrapped != nil {
		blk.Parameters = append(blk.Parameters, s.fields.Bytes(s.paramWrapped, wrapped))
	}
	if s.paramScope != absent {
		blk.Parameters = append(blk.Parameters, s.fields.Uint(s.paramScope, uint64(blk.Scope)))
	}
	t.Data, t.Results = ciphertext, append(t.Results, s.fields.Bytes(rfc9173.ResultID, tag))
	return nil
}

// bind sets the additional data (RFC 9173, section 4.7.2).
func (s *Suite) bind(blk *suite.Block, scope suite.Scope, t *suite.Target) {
	if s.paramScope != absent {
		s.aad = blk.AppendScope(s.aad[:0], scope, t)
	}
}

// Describe implements [rfc9173.Describer].
func (s *Suite) Describe(in rfc9173.Input, blk *suite.Block, t *suite.Target) string {
	var r rfc9173.Reader
	p := s.read(&r, blk.Parameters)
	if r.Err != nil {
		return ""
	}
	if s.paramScope != absent {
		rfc9173.DescribeScope(in, blk, p.scope, t)
	}
	return "additional data"
}

// encrypter returns the cipher: under key itself, or under a fresh key that key wraps.
func (s *Suite) encrypter(blk *suite.Block, key *keys.Key) (v *variant, c *gcm.Cipher, wrapped []byte, err error) {
	if v = s.direct(key, blk.Algorithm); v != nil {
		c, err = s.ciphers.Get(key)
		return v, c, nil, err
	}
	for i := range s.variants {
		if v = &s.variants[i]; v.is(blk.Algorithm) && keywrap.Permits(key) {
			secret, wrapped, err := keywrap.Fresh(key.Secret, v.keySize, blk.Host.Random)
			if err == nil {
				c, err = gcm.New(secret)
			}
			return v, c, wrapped, err
		}
	}
	return nil, nil, nil, fault.Errorf(fault.ErrConfig,
		"key %q cannot encrypt with %s; this suite has %s, under a key of that name or a wrapping key",
		key.ID, blk.Algorithm, s.offers)
}

// Check implements [suite.Suite].
func (s *Suite) Check(blk *suite.Block, t *suite.Target) (err error) {
	var r rfc9173.Reader
	p := s.read(&r, blk.Parameters)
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
	s.bind(blk, p.scope, t)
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
			t.Data, t.Key, t.Algorithm, t.Authentic = plaintext, key, p.variant.names[0], true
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
