package bpsec

import (
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
)

// AcceptFragments reassembles the fragments of one bundle, in any order, and
// accepts it as [Node.Accept] does. An operation that was added to a fragment is
// checked as soon as its part is together, and the payload counts as
// authenticated only if all of it is. A lone fragment that lacks some of the
// payload is accepted as it is. The fragments do not change.
func (n *Node) AcceptFragments(fragments []*bundle.Bundle, opts *CheckOptions) (*bundle.Bundle, Report, error) {
	w := n.start()
	b, err := w.acceptFragments(fragments, opts)
	report, err := w.finish(w.verdict(err))
	if err != nil {
		return nil, report, err
	}
	return b, report, nil
}

// securesFragments reports whether an operation can cover just one fragment.
func (w *worker) securesFragments() bool {
	return w.def.SecuresFragments || slices.Contains(w.def.FragmentPeers, w.peer)
}

// numberBlocks gives a number of its own to each block that has the primary
// block's, as in ION's fragments. Otherwise an operation on the primary block
// would pass for one on them.
func (w *worker) numberBlocks(b *bundle.Bundle) {
	if !b.IsFragment() || !w.securesFragments() {
		return
	}
	for i, k := range b.Blocks() {
		if k.Number() == b.PrimaryNumber() {
			numbered := bundle.NewBlock(k.Type(), b.FreeNumber(), k.Flags(), k.Data())
			numbered.SetCRC(k.CRC())
			b.Splice(i, i+1, numbered)
		}
	}
}

// A part is a fragment whose own operations are done.
type part struct {
	*bundle.Bundle
	proven bool // its payload is authenticated
	credit credit
	needs  protocol.Extent // what its next operation covers; zero if it has none
}

func (pt *part) provenBy(ops []protocol.Operation) bool {
	return pt.proven || authenticated(pt.Bundle, ops, pt.Payload().Number())
}

// A judge also tells what a fragment has done towards the demands on the whole bundle.
type judge interface {
	protocol.Judge
	credit(b *bundle.Bundle, ops []protocol.Operation) credit
}

// A credit has a bit for each demand. In all, it says that no fragment has a
// target that falls short; in some, that there was a target.
type credit struct{ all, some uint64 }

func (c credit) covers(demand int) bool { return (c.all&c.some)>>demand&1 != 0 }

func checkFragments(fragments []*bundle.Bundle) error {
	if len(fragments) == 0 {
		return fault.Errorf(ErrConfig, "no fragments were given")
	}
	if i := slices.IndexFunc(fragments, func(f *bundle.Bundle) bool { return f == nil || f.Payload() == nil }); i >= 0 {
		return fault.Errorf(ErrMalformed, "fragment %d of %d has no payload block", i+1, len(fragments))
	}
	return nil
}

func (w *worker) acceptFragments(fragments []*bundle.Bundle, opts *CheckOptions) (*bundle.Bundle, error) {
	if err := checkFragments(fragments); err != nil {
		return nil, err
	}
	p, err := w.protocolFor(mostBlocks(fragments), toCheck)
	if err != nil {
		return nil, err
	}
	judge := w.judgeByKeys(protocol.Acceptor, opts)
	whole, err := w.gather(p, fragments, judge)
	if err != nil || w.job.Refusal != nil {
		return nil, err
	}
	ops, err := w.receive(p, whole.Bundle, judge)
	if err != nil || w.job.Refusal != nil {
		return nil, err
	}
	if err := w.require(whole, ops, opts); err != nil {
		return nil, err
	}
	return whole.Bundle, w.obeyUnknownBlocks(whole.Bundle, ops)
}

// mostBlocks returns the fragment that tells most about its protocol.
func mostBlocks(fragments []*bundle.Bundle) *bundle.Bundle {
	return slices.MaxFunc(fragments, func(a, b *bundle.Bundle) int { return len(a.Blocks()) - len(b.Blocks()) })
}

// gather returns the reassembled bundle, with the operations done that cover
// less than all of it.
func (w *worker) gather(p protocol.Protocol, fragments []*bundle.Bundle, judge judge) (part, error) {
	if len(fragments) == 1 && !holdsAll(fragments[0]) {
		return part{Bundle: fragments[0].Clone()}, nil
	}
	if err := w.config.Limits.CheckFragments(fragments); err != nil {
		return part{}, err
	}
	parts := make([]part, len(fragments))
	for i, f := range fragments {
		if f.Format() != w.def.Format {
			return part{}, fault.Errorf(ErrMalformed, "a %v fragment is among %v ones", f.Format(), w.def.Format)
		}
		parts[i].Bundle = f.Clone()
		if err := w.receivePart(p, &parts[i], judge); err != nil || w.job.Refusal != nil {
			return part{}, err
		}
	}
	for range w.job.Limits.Nesting {
		joined, err := w.joinParts(p, parts, judge)
		if err != nil || w.job.Refusal != nil {
			return part{}, err
		}
		if len(joined) == len(parts) {
			break
		}
		parts = joined
	}
	return merge(parts, w.config.Limits.Reassemble)
}

// holdsAll reports whether b is a fragment that has the whole payload.
func holdsAll(b *bundle.Bundle) bool {
	id := b.ID()
	return id.Fragment && id.Length == b.Primary().TotalLength
}

// receivePart does those operations of a part that it is enough for. The others
// leave no record, as they will be met again.
func (w *worker) receivePart(p protocol.Protocol, pt *part, judge judge) error {
	w.job.Gathering = true
	ops, err := w.receive(p, pt.Bundle, judge)
	w.job.Gathering = false
	if err != nil || w.job.Refusal != nil {
		return err
	}
	earned := judge.credit(pt.Bundle, ops)
	pt.proven, pt.credit = pt.provenBy(ops), credit{pt.credit.all | earned.all, pt.credit.some | earned.some}
	pt.needs = protocol.Extent{}
	if i := slices.IndexFunc(ops, func(op protocol.Operation) bool { return op.Needs.Length > 0 }); i >= 0 &&
		ops[i].Needs.Length < pt.Primary().TotalLength {
		pt.needs = ops[i].Needs
	}
	done := slices.DeleteFunc(ops, func(op protocol.Operation) bool { return op.Remains() })
	w.job.Operations = w.job.Operations[:len(w.job.Operations)-len(ops)+len(done)]
	return nil
}

// joinParts puts together the fragments that were cut from a secured fragment,
// and goes on with its operations. Larger extents wait for those within them.
func (w *worker) joinParts(p protocol.Protocol, parts []part, judge judge) ([]part, error) {
	var result []part
	for _, group := range groupByNeed(parts) {
		if len(group.parts) == 1 {
			result = append(result, group.parts[0])
			continue
		}
		joined, err := merge(group.parts, w.config.Limits.Join)
		if err != nil {
			return nil, err
		}
		if err := w.receivePart(p, &joined, judge); err != nil || w.job.Refusal != nil {
			return nil, err
		}
		result = append(result, joined)
	}
	return result, nil
}

func merge(parts []part, join func([]*bundle.Bundle) (*bundle.Bundle, error)) (merged part, err error) {
	bundles := make([]*bundle.Bundle, len(parts))
	merged.proven, merged.credit.all = true, ^uint64(0)
	for i, pt := range parts {
		bundles[i], merged.proven = pt.Bundle, merged.proven && pt.proven
		merged.credit = credit{merged.credit.all & pt.credit.all, merged.credit.some | pt.credit.some}
	}
	merged.Bundle, err = join(bundles)
	return merged, err
}
