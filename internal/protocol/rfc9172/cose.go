package rfc9172

import (
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/cose"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// A coseNode is the processor as a [cose.Node].
type coseNode struct{ p *processor }

func (n coseNode) Self() eid.EID { return n.p.job.Node }

func (n coseNode) Limits() cose.Limits {
	limits := &n.p.job.Limits
	return cose.Limits{Layers: limits.Recipients, Nesting: limits.Nesting, Unstreamed: limits.Unstreamed}
}

func (n coseNode) AppendSource(dst []byte, blk *suite.Block) []byte {
	var form wire.IPNForm
	for _, s := range n.p.blocks {
		if &s.Block == blk {
			form = s.sourceForm
		}
	}
	return wire.AppendEID(dst, blk.Source, form)
}

func (n coseNode) Reread(b *bundle.Bundle, size int64) error { return n.p.job.Reread(b, size) }

func (n coseNode) KeysMatching(node eid.EID, op keys.Op, algorithm string, match func(*keys.Key) bool) ([]*keys.Key, error) {
	return n.p.job.KeysMatching(node, op, algorithm, match)
}

func (n coseNode) KeysBound(node eid.EID, op keys.Op, algorithm string, match func(*keys.Key) bool) ([]*keys.Key, error) {
	return n.p.job.KeysBound(node, op, algorithm, match)
}

// cose returns the block's suite if that is the COSE context, or else nil.
func (s *securityBlock) cose() *cose.Suite {
	c, _ := s.suite.(*cose.Suite)
	return c
}

// bestSuite returns the suite for a key. Unless it is asked for, the COSE
// context takes only a key that is marked for it or that no other suite has a use
// for, and never makes a key the better choice. No peer has it.
func (p *processor) bestSuite(req *protocol.Request, key *keys.Key) (chosen suite.Suite, top suite.Fit) {
	var fallback suite.Suite
	for _, s := range p.suites {
		if !s.Provides(req.Service) || req.Suite != "" && req.Suite != s.Name() {
			continue
		}
		if _, isCOSE := s.(*cose.Suite); isCOSE && req.Suite == "" {
			fallback = s
		} else if fit := s.Fit(req.Service, key); fit > top {
			chosen, top = s, fit
		}
	}
	if fallback != nil && p.peer.stack == "" && (chosen == nil || cose.IsMarked(key)) && fallback.Fit(req.Service, key) != suite.Unfit {
		return fallback, max(top, suite.Possible)
	}
	return chosen, top
}

// chooseRest completes an addition with what only the COSE context can do.
func (p *processor) chooseRest(a *addition) error {
	p.keys, a.bind = append(p.keys[:0], a.key), a.Bind
	c, isCOSE := a.suite.(*cose.Suite)
	switch {
	case isCOSE:
	case len(a.ExtraKeyIDs) > 0: // RFC 9172, section 3.2
		return fault.Errorf(fault.ErrConfig, "a target has each service only once, so give one key; "+
			"only the suite cose has several in one operation, and this is %s", a.suite.Name())
	case len(a.Bind) > 0:
		return fault.Errorf(fault.ErrConfig, "only the suite cose can bind further blocks, and this is %s", a.suite.Name())
	}
	for _, id := range a.ExtraKeyIDs {
		key, err := p.job.ChooseExtraKey(a.Request, id, p.bundle.Destination(), func(key *keys.Key) suite.Fit { return c.Fit(a.Service, key) })
		if err != nil {
			return err
		}
		p.keys = append(p.keys, key)
	}
	for _, number := range a.Bind {
		if number == p.bundle.PrimaryNumber() || slices.Contains(a.Targets, number) {
			return fault.Errorf(fault.ErrConfig, "block %d (%s) is the primary block or a target, which the scope binds; name only other blocks",
				number, p.bundle.BlockName(number))
		}
	}
	return nil
}

// protectWithSuite has the suite make the block's parameters and results.
func (p *processor) protectWithSuite(a *addition, s *securityBlock) error {
	if c := s.cose(); c != nil {
		return c.ProtectAll(&s.Block, p.keys, a.bind)
	}
	return a.suite.Protect(&s.Block, a.key)
}

// caveatOfAdding says how a new COSE operation is weaker, or more brittle, than it seems.
func (p *processor) caveatOfAdding(c *cose.Suite, op *protocol.Operation) string {
	for _, number := range op.Binds {
		if name := p.bundle.BlockName(number); c.Caveat() == "" && (name == "age" || name == "hop-count" || name == "previous-node") {
			return fmt.Sprintf("it binds block %d (%s), so it breaks at a relay that updates that block", number, name)
		}
	}
	return c.Caveat()
}

// recordProofs adds to the record of a check that held what [suite.Target] has no place for.
func recordProofs(c *cose.Suite, op *protocol.Operation) {
	op.Caveat = c.Caveat()
	for _, proof := range c.Further() {
		op.Further = append(op.Further, protocol.Proof(proof))
	}
}
