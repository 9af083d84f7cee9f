package bpsec

import (
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// enforce sees that each demand was met, and acts where one was not. The job has
// acted already on operations that failed by themselves.
func (w *worker) enforce(p protocol.Protocol, pt part, ops []protocol.Operation) error {
	r, b, received := &w.rules, pt.Bundle, len(ops)
	w.drops = w.drops[:0]
	r.reviseAge(b, ops)
	for n, d := range r.demands {
		taken := false
		for i := range ops {
			if op := &ops[i]; (!op.Hides || op.IsOn(r.format, r.primary, d.target)) && r.checked(d, op) {
				taken = true
				w.enforceOn(d, ops, op)
			}
		}
		w.numbers = r.appendTargets(w.numbers[:0], b, d)
		if pt.credit.covers(n) && r.creditHolds(d, w.numbers) {
			continue
		}
		if len(w.numbers) == 0 && !taken {
			w.missing(b, d, 0, false)
		}
		for _, number := range w.numbers {
			if !r.anyOn(d, number, w.job.Received()[:received], r.checked) {
				w.missing(b, d, number, true)
			}
		}
		ops = w.job.Received()[:received] // the record may have moved
	}
	if w.job.Refusal != nil {
		return r.blame(w.job.Refusal)
	}
	for _, number := range w.drops {
		if b.Block(number) == nil {
			continue
		}
		if err := p.Drop(&w.job, b, number); err != nil {
			return err
		}
	}
	return nil
}

// checked reports whether op was put to the test for the demand.
func (r *ruleJudge) checked(d demand, op *protocol.Operation) bool {
	return op.Decision.Role != protocol.Bystander && r.takes(d, op) && (!op.Encloses() || op.Outcome != protocol.Passed)
}

// appendTargets appends the blocks that each need an operation.
func (r *ruleJudge) appendTargets(dst []uint64, b *bundle.Bundle, d demand) []uint64 {
	if d.target != policy.AnyTarget {
		dst, _ = protocol.AppendTargets(dst, b, d.target)
	}
	return dst
}

// anyOn reports whether some operation on the block passes the test.
func (r *ruleJudge) anyOn(d demand, number uint64, ops []protocol.Operation, test func(demand, *protocol.Operation) bool) bool {
	for i := range ops {
		if op := &ops[i]; op.Reaches(r.primary, number) && test(d, op) {
			return true
		}
	}
	return false
}

// unmet says why op, which was checked for the demand, does not meet it.
func (r *ruleJudge) unmet(d demand, ops []protocol.Operation, op *protocol.Operation) error {
	if op.Outcome != protocol.Passed {
		return errDidNotHold
	}
	switch err := r.shortfall(d.Rule, op); {
	case err == nil && d.MaxAge > 0 && !r.provesTime(ops, op):
		return errUnprovenTime
	case err != nil || op.Authentic || !d.NeedsSender:
		return err
	}
	for i := range ops {
		if by := &ops[i]; by.Outcome == protocol.Passed && by.Authentic && by.Reaches(r.primary, op.Target) && by.Source.SameNode(op.Source) {
			return nil
		}
	}
	return errNoSender
}

var (
	errDidNotHold = fault.Errorf(ErrFailed, "it does not hold")
	errNoSender   = fault.Errorf(ErrFailed,
		"anyone could have made this encryption, so it does not satisfy security-source; have that node sign too, and check it")
)

// met reports whether some operation on the block meets the demand.
func (r *ruleJudge) met(d demand, number uint64, ops []protocol.Operation) bool {
	return r.anyOn(d, number, ops, func(d demand, op *protocol.Operation) bool { return r.checked(d, op) && r.unmet(d, ops, op) == nil })
}

// enforceOn fails an operation that was good enough for some rule, but not for this one.
func (w *worker) enforceOn(d demand, ops []protocol.Operation, op *protocol.Operation) {
	r := &w.rules
	if op.Outcome != protocol.Passed && op.Outcome != protocol.Skipped {
		if op.Err == nil || actions[d.OnFailure] >= op.Decision.OnFailure {
			return
		}
	}
	err := r.unmet(d, ops, op)
	if err == nil || r.met(d, op.Target, ops) {
		return
	}
	action := actions[d.OnFailure]
	if action == protocol.DropOperation && op.Service == suite.Confidentiality {
		action = protocol.DropTarget
	}
	op.Err, op.Decision.Rule, op.Decision.OnFailure = op.Wrap(err), d.Name, action
	if action <= protocol.DropTarget {
		op.Outcome, op.Authentic, op.Action = protocol.Failed, false, action
		w.act(op)
	}
}

// missing records that a target has no operation for the demand, and acts on it.
func (w *worker) missing(b *bundle.Bundle, d demand, number uint64, exists bool) {
	where, why := "", w.rules.whyMissing(d, w.job.Received(), exists)
	op := w.job.New()
	op.Service, op.Target, op.TargetName, op.Outcome = d.Service, number, d.target, protocol.Missing
	op.Decision.Role, op.Decision.Rule, op.Action = protocol.Verifier, d.Name, actions[d.OnMissing]
	if d.Role == policy.Acceptor {
		op.Decision.Role = protocol.Acceptor
	}
	if exists {
		op.NameTarget(b)
		where = fmt.Sprintf("block %d (%s): ", number, op.TargetName)
	} else if op.Action == protocol.DropTarget && d.target != policy.AnyTarget {
		op.Action = protocol.Keep
	}
	op.Err = fault.Errorf(ErrMissing, "%smissing security operation: %s", where, why)
	if b.IsFragment() && w.needsWhole(d) {
		op.Action, op.Err = protocol.DropBundle, fmt.Errorf("%v on %s: %w", d.Service, d.target, ErrFragment)
	}
	w.act(op)
}

// needsWhole reports whether an operation that a fragment lacks must be looked
// for in the others.
func (w *worker) needsWhole(d demand) bool {
	switch {
	case d.Service == suite.Authentication:
		return false
	case d.OnMissing != policy.Pass || w.job.AtDestination:
		return true
	}
	return !w.securesFragments() && (d.Role == policy.Acceptor || d.OnFailure != policy.Pass)
}

func (w *worker) act(op *protocol.Operation) {
	if w.job.Apply(op); op.Action == protocol.DropTarget {
		w.drops = append(w.drops, op.Target)
	}
}

func (r *ruleJudge) whyMissing(d demand, ops []protocol.Operation, exists bool) string {
	who := r.sender.Node().String()
	if !d.SecuritySource.IsZero() {
		who = d.SecuritySource.String()
	}
	need := fmt.Sprintf("it needs %v from %s", d.Service, who)
	for i := range ops {
		switch op := &ops[i]; {
		case op.Hides || !r.concerns(d, op):
		case !r.mayVouch(d.Rule, op.Source):
			return fmt.Sprintf("%s, and block %d (%s) is from %v (see security-source)", need, op.Block, op.Kind, op.Source)
		case !r.addressed(d.Rule, op):
			return fmt.Sprintf("%s, and block %d (%s) is for %v (see security-destination)", need, op.Block, op.Kind, op.Destination)
		case op.Err != nil:
			return fmt.Sprintf("%s, and %v", need, op.Err)
		}
	}
	switch {
	case !exists && d.target != policy.AnyTarget:
		return fmt.Sprintf("%s on block %q, which the bundle lacks", need, d.target)
	case d.Service == suite.Integrity &&
		slices.ContainsFunc(ops, func(op protocol.Operation) bool { return op.Hides && op.Outcome != protocol.Passed }):
		return need + "; a signature is encrypted, and no rule here decrypts it"
	}
	return need
}

// creditHolds reports whether what the fragments did for a demand is true of the
// whole bundle, which has the extension blocks of only the first.
func (r *ruleJudge) creditHolds(d demand, targets []uint64) bool {
	return (len(targets) > 0 || d.target == policy.AnyTarget) && (d.MaxAge == 0 || r.age.objection(d.Rule) == nil)
}

// credit implements [judge]: bit n is for demand n.
func (r *ruleJudge) credit(b *bundle.Bundle, ops []protocol.Operation) (c credit) {
	for n, d := range r.demands[:min(len(r.demands), 64)] {
		numbers := r.appendTargets(nil, b, d)
		if d.target == policy.AnyTarget {
			numbers = []uint64{b.Payload().Number()}
		}
		if !slices.ContainsFunc(numbers, func(number uint64) bool { return !r.met(d, number, ops) }) {
			if c.all |= 1 << n; len(numbers) > 0 {
				c.some |= 1 << n
			}
		}
	}
	return c
}
