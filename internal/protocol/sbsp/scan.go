package sbsp

import (
	"fmt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/suite"
)

// An operation is a lone block, or a first block with the result of its last.
type operation struct {
	securityBlock
	last   uint64       // the number of the last block, or of the lone one
	suite  *cipherSuite // nil if unknown
	on     uint64       // the number of the target
	absent bool         // the target is in another fragment

	record    int         // its place in the job's operations
	plaintext bundle.Data // of a BCB that has passed
}

func (o *operation) paired() bool { return o.last != o.number }

// whole reports whether all of the operation's blocks are at hand. A BCB need
// not have a result (section 2.6).
func (o *operation) whole() bool {
	if o.suite != nil && o.suite.pair {
		return o.paired()
	}
	return o.has(hasResult) || o.typ == typeBCB
}

// find returns the operation of a type on a block, or nil. The pointer is good
// until an operation is entered.
func (p *processor) find(t bundle.BlockType, number uint64) *operation {
	for i := range p.ops {
		if o := &p.ops[i]; o.typ == t && !o.absent && (o.on == number || t == typeBAB) {
			return o
		}
	}
	return nil
}

// scan reads the security blocks that are in clear, in the order of section 3.3.
func (p *processor) scan(j *protocol.Job, b *bundle.Bundle) error {
	clear(p.ops)
	p.directory.current = false
	p.job, p.bundle, p.ops = j, b, p.ops[:0]
	for _, t := range [...]bundle.BlockType{typeBAB, typeBCB, typeBIB} {
		for i := range b.Blocks() {
			if k := &b.Blocks()[i]; k.Type() == t && (t != typeBIB || p.find(typeBCB, k.Number()) == nil) {
				if err := p.read(k, k.Data()); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// read enters block k as a new operation, or as the last block of one.
func (p *processor) read(k *bundle.Block, data bundle.Data) error {
	s, err := p.parse(k, data)
	if err != nil {
		return err
	}
	if !s.mayHaveTarget() {
		if s.typ == typeBAB {
			return p.errForeign(&s, "its target is not the whole bundle")
		}
		return s.errorf(fault.ErrConflict, "a block of type %d may not be its target under %s; it may be of another protocol (--protocol)", s.target.typ, p.name)
	}
	p.noteDepartures(&s)
	for i := range p.ops {
		if o := &p.ops[i]; o.typ == s.typ && o.target == s.target {
			return p.pair(o, &s)
		}
	}
	o := operation{securityBlock: s, last: s.number, suite: p.suiteNumbered(s.typ, s.suiteID)}
	var found bool
	switch o.on, found = p.lookUp(s.target); {
	case s.typ == typeBAB:
		o.on = p.bundle.Payload().Number()
	case found:
	case p.bundle.IsFragment() && s.target.typ > bundle.TypePayload: // every fragment has the singletons
		o.on, o.absent = p.bundle.FreeNumber(), true
	default:
		return p.errForeign(&s, fmt.Sprintf("its target (type %d, occurrence %d) is not exactly one block", s.target.typ, s.target.occurrence))
	}
	return p.enter(&o)
}

func (p *processor) enter(o *operation) error {
	if limit := p.job.Limits.Targets; len(p.ops) >= limit {
		return fault.Errorf(fault.ErrLimit, "the bundle has more than %d security operations", limit)
	}
	p.ops = append(p.ops, *o)
	return nil
}

// pair joins a last block to its first, by the rules of sections 2.3 to 2.6.
func (p *processor) pair(o *operation, s *securityBlock) error {
	first, last := o.securityBlock, *s
	if p.bundle.Index(last.number) < p.bundle.Index(first.number) { // hidden BIBs come in the order of their BCBs
		first, last = last, first
	}
	switch {
	case o.paired() || first.has(hasResult):
		return last.errorf(fault.ErrConflict, "block %d applies %v to the same target, and an operation may be there only once",
			first.number, serviceOf(s.typ))
	case last.suiteID != first.suiteID:
		return last.errorf(fault.ErrConflict, "it has another ciphersuite than its first block, %d", first.number)
	case last.has(hasSource):
		return last.errorf(fault.ErrConflict, "a last block may not name a security source")
	case last.has(hasParams) && last.typ != typeBAB:
		return last.errorf(fault.ErrConflict, "a last block may not have parameters")
	case last.has(hasParams) && o.suite != nil:
		return last.errorf(fault.ErrConflict, "%s takes no parameters", o.suite.name)
	}
	o.securityBlock, o.last = first, last.number
	o.result, o.present = last.result, first.present|last.present&hasResult
	return nil
}

func (p *processor) noteDepartures(s *securityBlock) {
	if s.present&^(hasResult|hasParams|hasSource) != 0 {
		p.note(s, "reserved-suite-flags", "sets reserved ciphersuite flags")
	}
}

func (p *processor) note(s *securityBlock, code, text string) {
	p.job.Note(code, fmt.Sprintf("block %d (%s) %s", s.number, kindOf(s.typ), text))
}

func (p *processor) sourceOf(o *operation) eid.EID {
	switch {
	case o.typ == typeBAB:
		return p.job.HopSource(p.bundle, o.source)
	case o.has(hasSource):
		return o.source
	}
	return p.bundle.Source().Node()
}

// describe starts the record of an operation.
func (p *processor) describe(o *operation) *protocol.Operation {
	o.record = len(p.job.Operations)
	op := p.job.New()
	op.Kind, op.Block, op.Target = kindOf(o.typ), o.number, o.on
	op.Service, op.Source, op.Hides = serviceOf(o.typ), p.sourceOf(o), o.target.typ == typeBIB
	switch {
	case o.suite != nil:
		op.Suite, op.Scope = o.suite.name, o.suite.scope(o.target)
	case p.peer.usesRC4(&o.securityBlock):
		op.Suite = "rc4"
	default:
		op.Suite = fmt.Sprintf("ciphersuite %d", o.suiteID)
	}
	_, op.Partial = o.params.Get(item.Range)
	if o.typ == typeBAB {
		op.Covers, op.Scope = protocol.CoversBundle, suite.FullScope
	} else { // section 1.2
		op.Destination = p.bundle.Destination()
	}
	return op
}

func (p *processor) recordOf(o *operation) *protocol.Operation { return &p.job.Operations[o.record] }
