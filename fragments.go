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
// authenticated only if all of it is. A lone fragment is accepted as it is. The
// fragments do not change.
func (n *Node) AcceptFragments(fragments []*bundle.Bundle, opts *CheckOptions) (*bundle.Bundle, Report, error) {
	w := n.start()
	b, err := w.acceptFragments(fragments, opts)
	report, err := w.finish(w.verdict(err))
	if err != nil {
		return nil, report, err
	}
	return b, report, nil
}

// A part is a fragment whose own operations are done.
type part struct {
	*bundle.Bundle
	proven bool            // its payload is authenticated
	needs  protocol.Extent // what its next operation covers; zero if it has none
}

func (w *worker) acceptFragments(fragments []*bundle.Bundle, opts *CheckOptions) (*bundle.Bundle, error) {
	if len(fragments) == 0 {
		return nil, fault.Errorf(ErrConfig, "no fragments were given")
	}
	if i := slices.IndexFunc(fragments, func(f *bundle.Bundle) bool { return f == nil || f.Payload() == nil }); i >= 0 {
		return nil, fault.Errorf(ErrMalformed, "fragment %d of %d has no payload block", i+1, len(fragments))
	}
	p, err := w.protocolFor(mostBlocks(fragments), toCheck)
	if err != nil {
		return nil, err
	}
	judge := w.judgeByKeys(fragments[0], protocol.Acceptor, opts)
	whole, err := w.gather(p, fragments, judge)
	if err != nil || w.job.Refusal != nil {
		return nil, err
	}
	ops, err := w.receive(p, whole.Bundle, judge)
	if err != nil || w.job.Refusal != nil {
		return nil, err
	}
	if err := w.require(whole.Bundle, ops, opts, whole.proven); err != nil {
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
func (w *worker) gather(p protocol.Protocol, fragments []*bundle.Bundle, judge protocol.Judge) (part, error) {
	if len(fragments) == 1 {
		return part{Bundle: fragments[0].Clone()}, nil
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

// receivePart does those operations of a part that it is enough for. The others
// leave no record, as they will be met again.
func (w *worker) receivePart(p protocol.Protocol, pt *part, judge protocol.Judge) error {
	w.job.Gathering = true
	ops, err := w.receive(p, pt.Bundle, judge)
	w.job.Gathering = false
	if err != nil || w.job.Refusal != nil {
		return err
	}
	pt.proven = pt.proven || authenticated(pt.Bundle, ops, pt.Payload().Number())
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
func (w *worker) joinParts(p protocol.Protocol, parts []part, judge protocol.Judge) ([]part, error) {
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
	merged.proven = true
	for i, pt := range parts {
		bundles[i], merged.proven = pt.Bundle, merged.proven && pt.proven
	}
	merged.Bundle, err = join(bundles)
	return merged, err
}
