// Package cose is the COSE security context (draft-ietf-dtn-bpsec-cose-17), for
// both the BIB and the BCB. "The draft" in this package means that one.
//
// Messages are read and written on internal/wire. veraison/go-cose does not fit:
// it has neither MAC nor encryption messages, lacks the profile's ESP384 and
// ML-DSA, and signs a structure that holds the whole payload in memory. The tests
// use it as a second opinion on signatures.
package cose

import (
	"crypto/x509"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/suite/gcm"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// The context's name and number.
const (
	Name = "cose"
	ID   = 3
)

// A Node is what this context needs of its node beyond [suite.Host].
type Node interface {
	// Self is the node whose private keys may decrypt.
	Self() eid.EID
	Limits() Limits
	// AppendSource appends the block's security source, with as many numbers as
	// the block gives an ipn endpoint.
	AppendSource(dst []byte, blk *suite.Block) []byte
	// Reread counts bytes that a check reads beyond its target, and fails once a
	// bundle has asked for too many.
	Reread(b *bundle.Bundle, size int64) error
	// KeysMatching is [suite.Host.Keys] for the keys that match approves, of which
	// there may be none.
	KeysMatching(node eid.EID, op keys.Op, algorithm string, match func(*keys.Key) bool) ([]*keys.Key, error)
	// KeysBound is KeysMatching for the keys that are bound to node, whichever the
	// caller named. The result is the caller's to keep.
	KeysBound(node eid.EID, op keys.Op, algorithm string, match func(*keys.Key) bool) ([]*keys.Key, error)
}

// A certifier is a [suite.Host] that can validate a certificate from a bundle.
type certifier interface {
	Certified(b *bundle.Bundle, node eid.EID, op keys.Op, leaf *x509.Certificate, others []*x509.Certificate) (*keys.Key, error)
}

// Limits bound the work that one message can cause.
type Limits struct {
	Layers     int   // signatures or recipients
	Nesting    int   // levels within a header's value
	Unstreamed int64 // bytes of an input that an algorithm needs in one piece
}

// A Proof is a key and an algorithm under which a message held.
type Proof struct {
	Key       *keys.Key
	Algorithm string
}

// Suite keeps prepared keys and buffers, so unlike a user's suite it serves one
// goroutine at a time.
type Suite struct {
	node    Node
	macs    mac.Cache
	ciphers gcm.Cache

	scope   scope
	params  parameters
	message message
	input   input
	wanted  identity
	isNamed func(*keys.Key) bool // wanted.matches, bound once
	planned plan

	further []Proof
	caveat  string

	fields, encoded, protected []byte
	sum                        [64]byte
	iv                         [gcm.IVSize]byte
}

// New returns the suite.
func New(node Node) *Suite {
	s := &Suite{node: node}
	s.isNamed = s.wanted.matches
	return s
}

// ID implements [suite.Suite].
func (*Suite) ID() int64 { return ID }

// Name implements [suite.Suite].
func (*Suite) Name() string { return Name }

// Provides implements [suite.Suite].
func (*Suite) Provides(service suite.Service) bool {
	return service == suite.Integrity || service == suite.Confidentiality
}

// Further returns the signatures that held in the latest Check, after the first.
func (s *Suite) Further() []Proof { return s.further }

// Caveat says how the latest operation that was added or checked is weaker than it seems.
func (s *Suite) Caveat() string { return s.caveat }

// Check implements [suite.Suite].
func (s *Suite) Check(blk *suite.Block, t *suite.Target) error {
	s.further, s.caveat, s.input.use = s.further[:0], "", ""
	limits, m := s.node.Limits(), &s.message
	if err := s.params.read(blk.Parameters, limits.Nesting); err != nil {
		return err
	}
	if err := s.scope.read(blk.Parameters); err != nil {
		return err
	}
	if len(t.Results) != 1 {
		return failed("it has %d results for one target, where the COSE context has exactly one", len(t.Results))
	}
	if err := m.read(t.Results[0], s.params.header, limits); err != nil {
		return err
	}
	if m.form.service != blk.Service {
		return failed("a %s does not provide %v", m.form.name, blk.Service)
	}
	if err := s.bind(blk, t, s.params.protected); err != nil {
		return err
	}
	if aad := &s.input.aad; len(aad.data) > 0 { // each signature or recipient may take a pass over it
		if err := s.node.Reread(blk.Bundle, aad.size()*int64(max(1, len(m.layers)))); err != nil {
			return err
		}
	}
	if m.form == sign1 || m.form == signMany {
		return s.checkSignatures(blk, t)
	}
	return s.checkContent(blk, t)
}

func failed(format string, args ...any) error { return fault.Errorf(fault.ErrFailed, format, args...) }

func unknown(format string, args ...any) error {
	return fault.Errorf(fault.ErrUnknownSuite, format, args...)
}

func misuse(format string, args ...any) error { return fault.Errorf(fault.ErrConfig, format, args...) }

// entropy is the host's randomness as an io.Reader.
type entropy struct{ suite.Host }

func (e entropy) Read(p []byte) (int, error) {
	if err := e.Random(p); err != nil {
		return 0, err
	}
	return len(p), nil
}

func random(host suite.Host, size int) ([]byte, error) {
	p := make([]byte, size)
	return p, host.Random(p)
}
