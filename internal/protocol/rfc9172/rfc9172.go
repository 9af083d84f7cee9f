// Package rfc9172 is BPSec: the BIB and the BCB on version 7 bundles.
package rfc9172

import (
	"fmt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/aesgcm"
	"github.com/bundleseal/bpsec/internal/suite/hmacsha2"
	"github.com/bundleseal/bpsec/suite"
)

// The block types: RFC 9172, section 11.1.
const (
	typeBIB bundle.BlockType = 11
	typeBCB bundle.BlockType = 12
)

// Definition describes the protocol.
var Definition = protocol.Definition{
	Name:     "bpsec",
	Format:   bundle.V7,
	Services: []suite.Service{suite.Integrity, suite.Confidentiality},
	Suites:   []string{"hmac-sha2", "aes-gcm"},
	New: func(_ string, extra []suite.Suite) protocol.Protocol {
		return &processor{suites: append([]suite.Suite{new(hmacsha2.Suite), new(aesgcm.Suite)}, extra...)}
	},
}

// A processor holds the security blocks of the bundle at hand, in memory that
// the next bundle reuses.
type processor struct {
	suites []suite.Suite
	job    *protocol.Job
	bundle *bundle.Bundle

	blocks []*securityBlock // the BCBs, then the BIBs that can be read
	spare  []*securityBlock // all that were ever made; blocks is a prefix
	// cipher and check give, by target, the operation of each service on it.
	cipher, check index
	operations    int
	buf           []byte
}

func (p *processor) suite(id int64) suite.Suite {
	for _, s := range p.suites {
		if s.ID() == id {
			return s
		}
	}
	return nil
}

// describe starts the record of an operation.
func (p *processor) describe(s *securityBlock, i int) *protocol.Operation {
	op := p.job.New()
	op.Kind, op.Block, op.Target = s.kind(), s.Number, s.Targets[i].Number
	op.Service, op.Source, op.Scope = s.Service, s.Source, s.scope()
	op.Hides = p.isType(op.Target, typeBIB)
	if s.suite != nil {
		op.Suite = s.suite.Name()
	} else {
		op.Suite = fmt.Sprintf("context %d", s.context)
	}
	if op.Target == p.bundle.PrimaryNumber() { // its header is the target itself
		op.Scope |= suite.PrimaryBlock | suite.TargetHeader
	}
	return op
}

func (p *processor) isType(number uint64, t bundle.BlockType) bool {
	k := p.bundle.Block(number)
	return k != nil && k.Type() == t
}
