package bpsec

import (
	"slices"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// A bundleAge is what a bundle says of how old it is. Certificates are judged at
// the time that their holder writes, so only a cap on the age retires a stolen key.
type bundleAge struct {
	time.Duration
	clockless bool // it is then the age block's word
	known     bool
}

func ageOf(b *bundle.Bundle, now time.Time) (a bundleAge) {
	created := b.Primary().Created
	if a.clockless = created == 0; a.clockless {
		a.Duration, a.known = b.Age()
	} else {
		a.Duration, a.known = now.Sub(b.Format().Time(created)), true
	}
	return a
}

// reviseAge takes the age from the bundle as the checks have left it. Until then
// it may have come from any of its fragments, or from ciphertext.
func (r *ruleJudge) reviseAge(b *bundle.Bundle, ops []protocol.Operation) {
	if !r.age.clockless {
		return
	}
	r.age.Duration, r.age.known = b.Age()
	r.age.known = r.age.known && !slices.ContainsFunc(ops, func(op protocol.Operation) bool {
		return op.Service == suite.Confidentiality && op.TargetName == "age" && op.Remains()
	})
}

// objection says why a rule with a cap does not allow the age.
func (a bundleAge) objection(rule *policy.Rule) error {
	switch {
	case a.clockless && !rule.LocalTime:
		return fault.Errorf(ErrFailed, "the bundle's source has no clock, so max-age cannot be judged (see no-clock)")
	case !a.known:
		return fault.Errorf(ErrFailed, "the bundle has neither a creation time nor a readable age, so max-age cannot be judged")
	case a.Duration > rule.MaxAge:
		return fault.Errorf(ErrFailed, "the bundle is %v old, and max-age is %v", a.Round(time.Second), rule.MaxAge)
	case a.Duration < -rule.MaxAge:
		return fault.Errorf(ErrFailed, "the bundle is dated more than max-age (%v) ahead of our clock", rule.MaxAge)
	}
	return nil
}

// provesTime reports whether the source has vouched for the primary block, and so for the creation time.
func (r *ruleJudge) provesTime(ops []protocol.Operation, op *protocol.Operation) bool {
	return slices.ContainsFunc(ops, func(by protocol.Operation) bool {
		return by.Outcome == protocol.Passed && by.Authentic && by.Source.SameNode(op.Source) &&
			(by.Scope&suite.PrimaryBlock != 0 || by.Reaches(r.primary, r.primary))
	})
}

var errUnprovenTime = fault.Errorf(ErrFailed, "nothing from its source proves the primary block, so max-age cannot be judged")
