package sbsp

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/wire"
)

var (
	errRC4        = fault.Errorf(fault.ErrUnknownSuite, "it uses RC4, which is broken and not offered; have the sender use an AES suite")
	errCiphertext = fault.Errorf(fault.ErrRefused, "it cannot be checked while its target is encrypted")
	// errElsewhere is how a check says that it needs the other fragments.
	errElsewhere = errors.New("the rest is in other fragments")
)

// Receive implements [protocol.Protocol]. It checks everything before it edits
// anything: the BAB, then the BCBs, then the BIBs (section 3.3).
func (p *processor) Receive(j *protocol.Job, b *bundle.Bundle) error {
	if err := p.scan(j, b); err != nil {
		return err
	}
	if err := p.pieces.check(j, b); err != nil {
		return err
	}
	for i := range p.ops {
		p.noteOperation(&p.ops[i])
	}
	p.noteSpelledLabels()
	// A decrypted BIB joins the end of p.ops, and so gets its turn.
	for i := 0; i < len(p.ops); i++ {
		o := &p.ops[i]
		op, err := p.receive(o)
		switch {
		case err != nil:
			return err
		case o.typ == typeBAB && op.Action == protocol.DropBundle: // "processed no further"
			return nil
		case op.Hides && op.Outcome == protocol.Passed:
			if err := p.read(b.Block(o.on), o.plaintext); err != nil {
				return err
			}
		}
	}
	if j.Refusal == nil {
		p.edit()
	}
	return nil // a refusal is the job's to report
}

func (p *processor) noteOperation(o *operation) {
	switch {
	case p.peer.looseBCB: // both are its way
	case o.typ == typeBCB && o.flags&bundle.Replicate == 0 && !p.bundle.IsFragment():
		p.note(&o.securityBlock, "bcb-not-replicated", "lacks the flag that puts it in every fragment")
	case o.typ == typeBIB && !o.absent && p.find(typeBCB, o.on) != nil:
		p.note(&o.securityBlock, "bib-in-clear", "is in clear though its target is encrypted")
	}
}

func (p *processor) receive(o *operation) (*protocol.Operation, error) {
	j, b := p.job, p.bundle
	op := p.describe(o)
	if j.Begin(b, op) {
		switch err := p.check(o, op); {
		case errors.Is(err, errElsewhere):
			j.NeedsMore(op, protocol.Extent{Length: b.Primary().TotalLength})
		case errors.Is(err, errCiphertext):
			j.NotCheckable(op, err)
		default:
			if err := j.End(op, err); err != nil {
				return nil, err
			}
		}
	}
	if o.suite == nil && !j.Gathering { // or the reassembled bundle would lose it unjudged
		j.Unprocessed(op, o.flags)
	}
	return op, nil
}

func (p *processor) check(o *operation, op *protocol.Operation) error {
	switch {
	case p.bundle.IsFragment() && !p.perFragment(o.typ) && p.needsWhole(o):
		return errElsewhere
	case p.peer.usesRC4(&o.securityBlock):
		return errRC4
	case o.suite == nil:
		return fault.Errorf(fault.ErrUnknownSuite, "%s is unknown here; if it is another stack's, name that as the peer (--peer)", op.Suite)
	case p.peer.payloadOnly && o.typ != typeBAB && o.target.typ != bundle.TypePayload:
		return fault.Errorf(fault.ErrFailed, "the peer %s secures only the payload", p.peer.name)
	}
	result, err := o.checkLayout()
	if err != nil {
		return err
	}
	if o.typ == typeBAB {
		return p.checkBAB(o, op, result)
	}
	var data bundle.Data // the primary block has none
	if k := p.bundle.Block(o.on); k != nil {
		data = k.Data()
	}
	if bcb := p.find(typeBCB, o.on); o.typ == typeBIB && bcb != nil { // section 2.7
		if p.recordOf(bcb).Outcome != protocol.Passed {
			return errCiphertext
		}
		data = bcb.plaintext
	}
	part, err := p.covered(o, data)
	if err != nil {
		return err
	}
	p.trace(o, part.inside())
	if o.typ == typeBIB {
		op.Key, err = p.verify(o, op.Source, part.inside(), result)
	} else {
		op.Key, err = p.decrypt(o, op.Source, part, result)
	}
	switch op.Partial = !part.all; {
	case err != nil:
	case op.Partial:
		op.Caveat = fmt.Sprintf("it covers only %d bytes of its target", part.length)
	case o.suite.method == rsaGCM:
		op.Caveat = "its key came under a public key, so anyone could have made it"
	default:
		op.Authentic, op.Caveat = o.suite.method != tagless, o.suite.caveat(part.length)
	}
	return err
}

// needsWhole reports whether an operation in a fragment has to wait for the
// others. A BIB or BCB was added to the whole bundle (section 3.4).
func (p *processor) needsWhole(o *operation) bool {
	if o.typ != typeBAB {
		return p.job.Gathering || o.typ == typeBCB || o.absent || !o.whole() || p.find(typeBCB, o.on) != nil
	}
	if !p.splitBAB || o.whole() {
		return false
	}
	// Reassembly keeps a first block only from the start, and a last one only from the end.
	id := p.bundle.ID()
	if o.has(hasResult) {
		return id.Offset+id.Length == p.bundle.Primary().TotalLength && p.bundle.Index(o.number) > p.bundle.Index(o.on)
	}
	return id.Offset == 0 && p.bundle.Index(o.number) < p.bundle.Index(o.on)
}

func (p *processor) checkBAB(o *operation, op *protocol.Operation, tag []byte) (err error) {
	b := p.bundle
	p.trace(o, bundle.Data{})
	op.Key, err = p.verify(o, op.Source, bundle.Data{}, tag)
	op.Authentic = err == nil
	// A lone BAB does not show whether it is this fragment's or the whole bundle's.
	if p.splitBAB && p.job.Gathering && b.IsFragment() && !o.paired() && errors.Is(err, fault.ErrFailed) &&
		b.ID().Offset == 0 && b.Index(o.number) < b.Index(o.on) {
		return errElsewhere
	}
	return err
}

// checkLayout returns the value of the result, if the operation has the blocks
// and items that its suite takes. An item that nothing covers could smuggle data.
func (o *operation) checkLayout() ([]byte, error) {
	known, resultType := o.suite.items()
	if o.typ == typeBAB && o.paired() != o.suite.pair {
		if o.suite.pair {
			return nil, fault.Errorf(fault.ErrFailed, "%s takes a first and a last BAB, and one is missing", o.suite.name)
		}
		return nil, fault.Errorf(fault.ErrFailed, "%s takes a lone BAB, and there are two", o.suite.name)
	}
	if err := o.params.Check(); err != nil {
		return nil, fault.Errorf(fault.ErrFailed, "in its parameters, %w", err)
	}
	for c := wire.NewCursor(o.params); c.Left() > 0; c.Counted("item") {
		if t := item.Type(c.Byte("item")); !slices.Contains(known, t) {
			return nil, fault.Errorf(fault.ErrUnknownSuite, "%s has no parameter %d", o.suite.name, t)
		}
	}
	value, ok := o.result.Get(resultType)
	if !ok || len(o.result) != item.Size(len(value)) {
		return nil, fault.Errorf(fault.ErrFailed, "its result is not the one item of type %d that %s takes", resultType, o.suite.name)
	}
	return value, nil
}
