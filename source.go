package bpsec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// A claim is a target that a source rule has seen to.
type claim struct {
	rule   *policy.Rule
	number uint64
}

// applySources adds what the source rules ask for. The job's latest record
// starts with the received operations.
func (w *worker) applySources(b *bundle.Bundle, received int) error {
	w.claims = w.claims[:0]
	for _, rule := range w.rules.sources {
		if rule.Service == suite.Authentication && w.rules.stage == BeforeHop {
			continue
		}
		if err := w.applySource(b, rule, w.job.Received()[:received]); err != nil {
			return byRule(rule, err)
		}
	}
	return nil
}

func (w *worker) applySource(b *bundle.Bundle, rule *policy.Rule, received []protocol.Operation) error {
	p, req := w.protocolOf(rule), w.ruleRequest(b, rule)
	w.numberBlocks(b)
	w.numbers = w.numbers[:0]
	for _, target := range rule.Targets {
		w.numbers, _ = protocol.AppendTargets(w.numbers, b, target)
	}
	for _, number := range w.numbers {
		needed, err := w.claim(b, req, claim{rule, number}, received)
		if err != nil {
			return err
		}
		if needed {
			req.Targets = append(req.Targets, number)
		}
	}
	switch {
	case len(req.Targets) == 0:
		return nil
	case b.IsFragment() && !w.securesFragments() && rule.Service != suite.Authentication:
		return fmt.Errorf("adding %v: %w", rule.Service, ErrFragment)
	}
	err := w.add(p, b, req)
	if err != nil && errors.Is(err, ErrNoKey) && len(rule.Keys) == 0 {
		return fmt.Errorf("%w; a key that is bound to no node serves only a rule that names it", err)
	}
	return err
}

func (w *worker) ruleRequest(b *bundle.Bundle, rule *policy.Rule) *protocol.Request {
	req := &w.request
	*req = protocol.Request{
		Service: rule.Service, Targets: req.Targets[:0], Source: w.securitySource(b), Destination: rule.SecurityDestination,
		BoundKey: true, Scope: suite.FullScope, Rule: rule.Name,
	}
	if len(rule.Keys) > 0 {
		req.KeyID, req.ExtraKeyIDs = rule.Keys[0], rule.Keys[1:]
	}
	if len(rule.Suites) > 0 {
		req.Suite = rule.Suites[0]
	}
	if len(rule.Algorithms) > 0 {
		req.Algorithm = rule.Algorithms[0]
	}
	if rule.Scope != nil {
		req.Scope = *rule.Scope
	}
	return req
}

// claim reports whether the target still needs the rule's operation.
func (w *worker) claim(b *bundle.Bundle, req *protocol.Request, c claim, received []protocol.Operation) (bool, error) {
	needed := true
	for _, other := range w.claims {
		if other.number != c.number || other.rule.Service != c.rule.Service {
			continue
		}
		if needed = false; !sameOperation(other.rule, c.rule) {
			return false, fault.Errorf(ErrConflict, "it and rule %q ask for different %v on block %d (%s)",
				other.rule.Name, req.Service, c.number, b.BlockName(c.number))
		}
	}
	w.claims = append(w.claims, c)
	switch op := w.present(req, c.number, received); {
	case op == nil:
		return needed, nil
	case c.rule.IfPresent == policy.Keep && !op.Partial:
		return false, nil
	default:
		return false, op.Wrap(fmt.Errorf("%w (see if-present)", protocol.ErrPresent))
	}
}

// present returns the operation that came with the bundle and takes the place
// of the one to add. Where operations stack, only one of our own does.
func (w *worker) present(req *protocol.Request, number uint64, received []protocol.Operation) *protocol.Operation {
	for i := range received {
		op := &received[i]
		if !op.Remains() || w.def.Destinations && !op.Source.SameNode(req.Source) {
			continue
		}
		if op.Service == req.Service && op.Target == number ||
			op.Hides && req.Service == suite.Integrity && encrypted(received, number) {
			return op
		}
	}
	return nil
}

func sameOperation(a, b *policy.Rule) bool {
	scope := func(r *policy.Rule) suite.Scope {
		if r.Scope == nil {
			return suite.FullScope
		}
		return *r.Scope
	}
	return slices.Equal(a.Keys, b.Keys) && slices.Equal(a.Suites, b.Suites) && slices.Equal(a.Algorithms, b.Algorithms) &&
		scope(a) == scope(b) && a.SecurityDestination == b.SecurityDestination
}
