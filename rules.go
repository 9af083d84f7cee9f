package bpsec

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// A ruleJudge decides by the rules that fit one bundle at one point.
type ruleJudge struct {
	job        *protocol.Job
	at         policy.Point
	stage      Stage
	peer       string
	addressing bool // the protocol lets a source say who accepts
	untouched  bool // no rule fits on the whole way, and the policy passes the bundle

	fitting []*policy.Rule
	sources []*policy.Rule
	demands []demand
	format  bundle.Format
	sender  eid.EID   // the bundle's source
	primary uint64    // the number of its primary block
	age     bundleAge // if a rule has a cap
	named   []string  // the key IDs for the operation at hand
}

// A demand is one target of a rule that checks.
type demand struct {
	*policy.Rule
	target string
}

func (r *ruleJudge) reset(job *protocol.Job, at policy.Point, way *Way) {
	r.job, r.at, r.stage, r.peer, r.untouched = job, at, way.Stage, way.Peer, false
	r.fitting, r.sources, r.demands, r.age = r.fitting[:0], r.sources[:0], r.demands[:0], bundleAge{}
}

// sort keeps the rules for the bundle's format, and parts checks from sources.
// A bundle cannot escape a rule by coming in another format.
func (r *ruleJudge) sort(b *bundle.Bundle) error {
	r.format, r.sender, r.primary = b.Format(), b.Source(), b.PrimaryNumber()
	var escaped *policy.Rule
	expected, kept := false, r.fitting[:0]
	for _, rule := range r.fitting {
		if rule.Protocol != "" && Protocol(rule.Protocol).Format() != r.format {
			if escaped == nil || escaped.Role == policy.Relay {
				escaped = rule
			}
			continue
		}
		expected, kept = expected || rule.Protocol != "", append(kept, rule)
		var first *policy.Rule
		switch {
		case r.stage == HopOnly && (rule.Role != policy.Source || rule.Service != suite.Authentication):
		case rule.Role == policy.Source:
			r.sources = append(r.sources, rule)
			first = r.sources[0]
		case rule.Role != policy.Relay:
			if rule.MaxAge > 0 {
				r.age = ageOf(b, r.job.Now())
			}
			for _, target := range rule.Targets {
				r.demands = append(r.demands, demand{rule, target})
			}
			first = r.demands[0].Rule
		}
		if first != nil && (first.Protocol != rule.Protocol || first.Peer != rule.Peer) {
			return byRule(rule, fault.Errorf(ErrConflict, "it and rule %q both fit, but differ in protocol or peer", first.Name))
		}
	}
	r.fitting = kept
	if escaped != nil && !expected && (escaped.Role != policy.Relay || len(kept) == 0) {
		return byRule(escaped, fault.Errorf(ErrRefused, "it is for %s, and this is a %v bundle", escaped.Protocol, r.format))
	}
	return nil
}

// concerns reports whether op is of the demand's service and on its target,
// whoever made it. What an operation hides shows only once it is decrypted.
func (r *ruleJudge) concerns(d demand, op *protocol.Operation) bool {
	switch {
	case op.Service != d.Service || op.Outcome == protocol.Missing:
		return false
	case op.Hides || d.target == policy.AnyTarget || op.Covers == protocol.CoversBundle:
		return true
	case op.Encloses():
		return d.target != string(Payload)
	}
	return op.IsOn(r.format, r.primary, d.target)
}

// takes reports whether op is the demand's to check.
func (r *ruleJudge) takes(d demand, op *protocol.Operation) bool {
	return r.concerns(d, op) && r.mayVouch(d.Rule, op.Source) && r.addressed(d.Rule, op)
}

func (r *ruleJudge) mayVouch(rule *policy.Rule, source eid.EID) bool {
	if rule.SecuritySource.IsZero() {
		return source.SameNode(r.sender)
	}
	return rule.SecuritySource.MatchNode(source)
}

// addressed reports whether the operation's security destination lets the rule
// have it. Anyone may verify, and a BAB for another node fails.
func (r *ruleJudge) addressed(rule *policy.Rule, op *protocol.Operation) bool {
	return !r.addressing || op.IsFor(r.job.Node) || rule.Role == policy.Verifier || op.Service == suite.Authentication ||
		r.job.AtDestination || op.IsFor(rule.SecurityDestination)
}

var actions = [...]protocol.Action{
	policy.DropBundle:    protocol.DropBundle,
	policy.DropTarget:    protocol.DropTarget,
	policy.DropOperation: protocol.DropOperation,
	policy.Pass:          protocol.Keep,
}

// Decide implements [protocol.Judge]. The operation is checked if any of its
// rules allows it; that each of them is met is for enforce to see to.
func (r *ruleJudge) Decide(_ *bundle.Bundle, op *protocol.Operation) {
	d, allowed := &op.Decision, false
	r.named = r.named[:0]
	for _, demand := range r.demands {
		if !r.takes(demand, op) {
			continue
		}
		if action := actions[demand.OnFailure]; d.Role == protocol.Bystander || action < d.OnFailure {
			d.OnFailure, d.Rule = action, demand.Name
		}
		if d.Role == protocol.Bystander {
			d.Role, d.Keys.Others, d.Optional = protocol.Verifier, protocol.NoOtherKeys, op.Hides || op.Encloses()
			d.LocalTime = true
		}
		d.LocalTime = d.LocalTime && demand.LocalTime
		if demand.Role == policy.Acceptor {
			d.Role = protocol.Acceptor
		}
		if err := r.objection(demand.Rule, op); err != nil {
			d.Objection = err
			continue
		}
		allowed, r.named = true, append(r.named, demand.Keys...)
		if len(demand.Keys) == 0 {
			d.Keys.Others = protocol.BoundKeys
		}
	}
	if allowed {
		d.Objection = nil
	}
	r.makeRoom(op)
	d.Keys.Named = r.named
}

// makeRoom has an operation removed that stands in the way of a source rule, or
// of reassembly. What is encrypted has to be decrypted for that.
func (r *ruleJudge) makeRoom(op *protocol.Operation) {
	d := &op.Decision
	rule := r.replacer(op)
	switch {
	case rule == nil && (op.Service != suite.Authentication || len(r.sources) == 0 && !r.job.Gathering):
	case d.Role != protocol.Bystander:
		d.Role = protocol.Acceptor
	case op.Service != suite.Confidentiality:
		if d.Discard = true; rule != nil {
			d.Rule = rule.Name
		}
	default:
		d.Role, d.Rule, d.Optional, d.Keys.Others = protocol.Acceptor, rule.Name, op.Hides, protocol.BoundKeys
		r.named = append(r.named, rule.Keys...)
	}
}

func (r *ruleJudge) replacer(op *protocol.Operation) *policy.Rule {
	for _, rule := range r.sources {
		for _, target := range rule.Targets {
			if rule.IfPresent == policy.Replace && !op.Encloses() && r.concerns(demand{rule, target}, op) {
				return rule
			}
		}
	}
	return nil
}

// Approve implements [protocol.Judge].
func (r *ruleJudge) Approve(op *protocol.Operation) (err error) {
	taken := false
	for _, d := range r.demands {
		if r.takes(d, op) {
			if taken, err = true, r.shortfall(d.Rule, op); err == nil {
				return nil
			}
		}
	}
	if !taken && !op.Decision.Shared && r.replacer(op) == nil { // decrypting showed a target that no rule is about
		op.Decision.Role = protocol.Verifier
	}
	return err
}

// objection says why the rule does not allow an operation, as far as its block tells.
func (r *ruleJudge) objection(rule *policy.Rule, op *protocol.Operation) error {
	switch {
	case len(rule.Suites) > 0 && !slices.Contains(rule.Suites, op.Suite):
		return fault.Errorf(ErrFailed, "its suite is %s, and only %s is allowed", op.Suite, strings.Join(rule.Suites, " or "))
	case rule.Scope != nil && *rule.Scope&^op.Scope != 0:
		return fault.Errorf(ErrFailed, "its scope is %d, and at least %d is required", op.Scope, *rule.Scope)
	case rule.MaxAge > 0:
		return r.age.objection(rule)
	}
	return nil
}

// shortfall says why an operation that held is not enough for the rule.
func (r *ruleJudge) shortfall(rule *policy.Rule, op *protocol.Operation) error {
	if err := r.objection(rule, op); err != nil {
		return err
	}
	if op.Partial || !op.Authentic && op.Service != suite.Confidentiality {
		return fault.Errorf(ErrFailed, "it holds, but %s", op.Caveat)
	}
	var err error
	for proof := range op.AllProofs {
		switch {
		case len(rule.Keys) > 0 && !slices.Contains(rule.Keys, proof.Key.ID):
			err = fault.Errorf(ErrFailed, "it holds under key %q, and not under %s", proof.Key.ID, strings.Join(rule.Keys, " or "))
		case len(rule.Keys) == 0 && proof.Key.Node.IsZero():
			err = fault.Errorf(ErrFailed, "it holds under key %q, which is neither bound to a node nor named by the rule", proof.Key.ID)
		case len(rule.Algorithms) > 0 && !slices.ContainsFunc(rule.Algorithms, proof.Uses):
			err = fault.Errorf(ErrFailed, "its algorithm is %q, and only %s is allowed", proof.Algorithm, strings.Join(rule.Algorithms, " or "))
		default:
			return nil
		}
	}
	if err == nil {
		err = fault.Errorf(ErrFailed, "its suite does not say under which key it holds")
	}
	return err
}

// A ruleError is a refusal, with the rule that it follows from.
type ruleError struct {
	rule string
	err  error
}

func byRule(rule *policy.Rule, err error) error { return &ruleError{rule.Name, err} }

func (e *ruleError) Error() string { return fmt.Sprintf("rule %q: %v", e.rule, e.err) }
func (e *ruleError) Unwrap() error { return e.err }

// blame adds the rule to the refusal of an operation.
func (r *ruleJudge) blame(err error) error {
	for i := 0; err != nil && i < len(r.job.Operations); i++ {
		if op := &r.job.Operations[i]; op.Decision.Rule != "" && op.Err != nil && errors.Is(err, op.Err) {
			return &ruleError{op.Decision.Rule, err}
		}
	}
	return err
}
