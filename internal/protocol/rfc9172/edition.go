package rfc9172

import (
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/suite"
)

// An Edition is what differs between RFC 9172 and a draft of it. Their rules on
// uniqueness, block interactions, order and fragments are the same.
type Edition struct {
	BIB, BCB bundle.BlockType
	// Itemized says that an extension block's data is one CBOR item, so a
	// security block is an array and ciphertext a byte string.
	Itemized bool
	// OptionalSource lets a block leave out a security source that is the bundle's.
	OptionalSource bool
	// RepeatedFields lets a suite other than ours give a parameter or result twice.
	RepeatedFields bool
	// WholeBlocks says that who processes one of a block's operations processes all.
	WholeBlocks bool
	// KeepsCRCs says that security neither removes a CRC nor puts one back.
	KeepsCRCs bool
	// Primary returns the canonical form of the primary block.
	Primary func(b *bundle.Bundle) []byte
}

// The block types are those of RFC 9172, section 11.1.
var published = Edition{BIB: 11, BCB: 12, Primary: func(b *bundle.Bundle) []byte { return b.AppendPrimary(nil) }}

// New returns the protocol in an edition, with the given suites.
func New(edition Edition, suites ...suite.Suite) protocol.Protocol {
	return &processor{Edition: edition, suites: suites}
}

func (p *processor) isItem(number uint64) bool {
	return p.Itemized && !p.isType(number, bundle.TypePayload)
}

// enclose returns the data of a block that holds ciphertext.
func (p *processor) enclose(number uint64, ciphertext bundle.Data) (bundle.Data, error) {
	if !p.isItem(number) {
		return ciphertext, nil
	}
	content, err := ciphertext.Bytes()
	return bundle.Bytes(wire.AppendBytes(nil, content)), err
}

// decryptItem is Check for a block whose plaintext and ciphertext are CBOR items.
func (p *processor) decryptItem(s *securityBlock, t *suite.Target) error {
	data, err := t.Data.Bytes()
	if err != nil {
		return err
	}
	c := wire.NewCursor(data)
	if t.Data = bundle.Bytes(c.Bytes("ciphertext")); c.Err() != nil {
		return fault.Errorf(fault.ErrFailed, "%s", c.Err().Error())
	}
	if err := s.suite.Check(&s.Block, t); err != nil {
		return err
	}
	if data, err = t.Data.Bytes(); err != nil {
		return err
	}
	if !p.isOneItem(data) {
		return fault.Errorf(fault.ErrFailed, "its plaintext is not one CBOR item")
	}
	return nil
}

func (p *processor) isOneItem(data []byte) bool {
	c := wire.NewCursor(data)
	c.Item(p.job.Limits.Nesting, "data")
	c.End("data")
	return c.Err() == nil
}

// checkItem refuses to encrypt what decryptItem would not give back.
func (p *processor) checkItem(k *bundle.Block) error {
	if !p.isItem(k.Number()) {
		return nil
	}
	data, err := k.Data().Bytes()
	if err == nil && !p.isOneItem(data) {
		return fault.Errorf(fault.ErrMalformed, "block %d does not hold one CBOR item, so nobody could decrypt it", k.Number())
	}
	return err
}

// sharedDecision returns the decision for those operations of a block that the
// judge has no word on: that on another of them, if the edition wants it so.
func (p *processor) sharedDecision(s *securityBlock) *protocol.Decision {
	if !p.WholeBlocks || len(s.Targets) == 1 {
		return nil
	}
	for i := range s.Targets {
		if d := p.job.Preview(p.bundle, p.describe(s, i)); d.Role != protocol.Bystander {
			d.Shared, d.Keys.Named = true, slices.Clone(d.Keys.Named) // the judge reuses that slice
			return &d
		}
	}
	return nil
}
