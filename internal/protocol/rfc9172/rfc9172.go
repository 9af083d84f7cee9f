// Package rfc9172 is BPSec: the BIB and the BCB on version 7 bundles.
package rfc9172

import (
	"cmp"
	"fmt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/aesgcm"
	"github.com/bundleseal/bpsec/internal/suite/cose"
	"github.com/bundleseal/bpsec/internal/suite/hmacsha2"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// Definition describes the protocol.
var Definition = protocol.Definition{
	Name:     "bpsec",
	Format:   bundle.V7,
	Services: []suite.Service{suite.Integrity, suite.Confidentiality},
	Suites:   []string{hmacsha2.Standard.Name, aesgcm.Standard.Name, cose.Name},
	Scopes:   true,
	Binds:    true,

	CustomSuites:  true,
	Peers:         []string{ion4Name},
	FragmentPeers: []string{ion4Name},
	New: func(name string, extra []suite.Suite) protocol.Protocol {
		p := &processor{Edition: published, peer: peers[name]}
		builtIn := []suite.Suite{hmacsha2.New(cmp.Or(p.peer.mac, hmacsha2.Standard)), aesgcm.New(aesgcm.Standard), cose.New(coseNode{p})}
		p.suites = append(builtIn, extra...)
		return p
	},
}

var peers = map[string]peer{ion4Name: ion4}

// A processor holds the security blocks of the bundle at hand, in memory that
// the next bundle reuses.
type processor struct {
	Edition
	peer   peer
	suites []suite.Suite
	job    *protocol.Job
	bundle *bundle.Bundle

	blocks []*securityBlock // the BCBs, then the BIBs that can be read
	spare  []*securityBlock // all that were ever made; blocks is a prefix
	// cipher and check give, by target, the operation of each service on it.
	cipher, check index
	operations    int
	buf           []byte
	chosen        pairing
	keys          []*keys.Key // of the addition at hand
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
	op.Hides, op.Binds = p.isType(op.Target, p.BIB), s.binds(i)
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

// dataOf returns a target's data, which for the primary block is all of it.
func (p *processor) dataOf(number uint64) bundle.Data {
	if k := p.bundle.Block(number); k != nil {
		return k.Data()
	}
	return bundle.Bytes(p.Primary(p.bundle))
}
