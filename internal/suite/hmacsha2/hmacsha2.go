// Package hmacsha2 is the security context BIB-HMAC-SHA2 (RFC 9173, section 3),
// and its forerunner.
package hmacsha2

import (
	"crypto/hmac"
	"hash"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/suite/keywrap"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// Suite keeps prepared keys and buffers, so unlike a user's suite it serves one
// goroutine at a time.
type Suite struct {
	*Profile
	macs   mac.Cache
	fields rfc9173.Writer
	input  []byte
	sum    [64]byte
	// heldBare says that the latest check held under erratum 9192.
	heldBare bool
}

// New returns the suite in a profile.
func New(p *Profile) *Suite { return &Suite{Profile: p} }

// ID implements [suite.Suite].
func (*Suite) ID() int64 { return 1 }

// Name implements [suite.Suite].
func (s *Suite) Name() string { return s.Profile.Name }

// Provides implements [suite.Suite].
func (*Suite) Provides(service suite.Service) bool { return service == suite.Integrity }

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

// direct returns the strongest variant that key may sign with and is long
// enough for, or else the weakest that it may sign with.
func (s *Suite) direct(key *keys.Key, algorithm string) (best *variant) {
	for i := range s.variants {
		v := &s.variants[i]
		if (algorithm == "" || algorithm == v.Name) && (best == nil || len(key.Secret) >= v.Size) && key.Permits(v.Name, keys.Sign) {
			best = v
		}
	}
	return best
}

// Scope implements [suite.Suite].
func (s *Suite) Scope(blk *suite.Block) suite.Scope {
	var r rfc9173.Reader
	if p := s.read(&r, blk.Parameters); r.Err == nil {
		return p.scope & suite.FullScope
	}
	return suite.FullScope
}

// Protect implements [suite.Suite].
func (s *Suite) Protect(blk *suite.Block, key *keys.Key) error {
	v, h, wrapped, err := s.signer(blk, key)
	if err != nil {
		return err
	}
	s.fields.Reset()
	if s.paramVariant != absent {
		blk.Parameters = append(blk.Parameters, s.fields.Uint(s.paramVariant, v.id))
	}
	if wrapped != nil {
		blk.Parameters = append(blk.Parameters, s.fields.Bytes(s.paramWrapped, wrapped))
	}
	if s.paramScope != absent {
		blk.Parameters = append(blk.Parameters, s.fields.Uint(s.paramScope, uint64(blk.Scope)))
	}
	for i := range blk.Targets {
		if i > 0 {
			h.Reset()
		}
		t := &blk.Targets[i]
		sum, err := s.mac(h, blk, t, blk.Scope, false)
		if err != nil {
			return err
		}
		t.Results = append(t.Results, s.fields.Bytes(rfc9173.ResultID, sum))
	}
	return nil
}

// signer returns the MAC for all of a block's targets: under key itself, or
// under one fresh key that key wraps.
func (s *Suite) signer(blk *suite.Block, key *keys.Key) (v *variant, h hash.Hash, wrapped []byte, err error) {
	if v = s.direct(key, blk.Algorithm); v != nil {
		return v, s.macs.Get(v.Algorithm, key), nil, v.CheckForAdding(key)
	}
	for i := range s.variants {
		if v = &s.variants[i]; (v.Name == blk.Algorithm || blk.Algorithm == "" && v == s.usual) && keywrap.Permits(key) {
			secret, wrapped, err := keywrap.Fresh(key.Secret, v.Size, blk.Host.Random)
			return v, v.New(secret), wrapped, err
		}
	}
	return nil, nil, nil, fault.Errorf(fault.ErrConfig,
		"key %q cannot sign with %s; this suite has %s, under a key of that name or a wrapping key",
		key.ID, blk.Algorithm, s.offers)
}

// Check implements [suite.Suite].
func (s *Suite) Check(blk *suite.Block, t *suite.Target) error {
	var r rfc9173.Reader
	p := s.read(&r, blk.Parameters)
	s.heldBare = false
	stated := r.Result(t.Results, "MAC")
	if r.Err != nil {
		return r.Err
	}
	if len(stated) != p.variant.Size {
		return fault.Errorf(fault.ErrFailed, "its MAC has %d bytes where %s gives %d", len(stated), p.variant.Name, p.variant.Size)
	}
	rfc9173.NoteScope(blk.Host, p.scope)

	op, algorithms := keys.Verify, p.variant.names
	if p.wrapped != nil {
		op, algorithms = keys.Unwrap, keywrap.Algorithms
	}
	candidates, err := blk.Host.Keys(blk.Source, op, algorithms...)
	if err != nil {
		return err
	}
	failure := "the wrapped key does not unwrap"
	for _, key := range candidates {
		h, secret := s.verifier(&p, key)
		if h == nil {
			continue
		}
		failure = "the MAC does not match"
		ok, err := s.matches(h, blk, t, p.scope, stated)
		if err != nil {
			return err
		}
		if ok {
			if short := p.variant.Shortfall(secret); short != "" {
				blk.Host.Note(mac.ShortKey, "the HMAC key "+short)
			}
			t.Key, t.Algorithm, t.Authentic = key, p.variant.Name, true
			return nil
		}
	}
	return rfc9173.Mismatch(failure, candidates)
}

// verifier returns the MAC and its secret, or nil if key does not unwrap it.
func (s *Suite) verifier(p *parameters, key *keys.Key) (hash.Hash, []byte) {
	if p.wrapped == nil {
		return s.macs.Get(p.variant.Algorithm, key), key.Secret
	}
	if secret, ok := keywrap.Unwrap(key.Secret, p.wrapped); ok {
		return p.variant.New(secret), secret
	}
	return nil, nil
}

func (s *Suite) matches(h hash.Hash, blk *suite.Block, t *suite.Target, scope suite.Scope, stated []byte) (bool, error) {
	sum, err := s.mac(h, blk, t, scope, false)
	if err == nil && t.Number == blk.Bundle.PrimaryNumber() && !hmac.Equal(sum, stated) {
		h.Reset()
		sum, err = s.mac(h, blk, t, scope, true)
		s.heldBare = err == nil && hmac.Equal(sum, stated)
	}
	return err == nil && hmac.Equal(sum, stated), err
}
