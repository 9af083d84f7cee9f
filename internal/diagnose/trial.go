package diagnose

import (
	"slices"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// settings are what flags can change about a check.
type settings struct {
	protocol bpsec.Protocol
	peer     string
	node     eid.EID
	strict   bool
	require  []bpsec.Target
}

// A change is a departure by the sender, a relay or a key file, which no flag
// makes up for. It has one of edit, key and reading.
type change struct {
	Cause
	// edit undoes the departure on a copy, and reports whether that applies.
	edit func(b *bundle.Bundle) bool
	// key serves besides those that were loaded.
	key *keys.Key
	// reading applies to the security block with the number block.
	reading *rfc9173.Reading
	block   uint64
}

// A supposition is one way to check the bundle.
type supposition struct {
	settings
	changes []change
}

func (sp supposition) with(more ...change) supposition {
	sp.changes = slices.Concat(sp.changes, more)
	return sp
}

// A trial is a check under a supposition.
type trial struct {
	supposition
	report bpsec.Report
	err    error
	// readings has, by block, what its suite offers in place of its parameters.
	// It is nil for the check that was given to Run.
	readings map[uint64][]rfc9173.Reading
}

func held(op bpsec.Operation) bool {
	return op.Outcome == bpsec.Verified || op.Outcome == bpsec.Accepted
}

func (t *trial) passed() (n int) {
	for _, op := range t.report.Operations {
		if held(op) {
			n++
		}
	}
	return n
}

// failing returns the operations that another key, parameter or byte could mend.
func (t *trial) failing() []bpsec.Operation {
	return slices.DeleteFunc(slices.Clone(t.report.Operations), func(op bpsec.Operation) bool {
		return op.Outcome != bpsec.Failed && op.Outcome != bpsec.NoKey
	})
}

// depth says how far the check got: to no operation, to one, or to its mathematics.
func (t *trial) depth() int {
	return min(len(t.report.Operations), 1) + min(len(t.failing()), 1)
}

// try runs a trial. It returns nil if an edit does not apply, or the search is over.
func (s *search) try(sp supposition) *trial {
	switch {
	case s.over():
		return nil
	case s.trials >= s.MaxTrials:
		s.limit = "--max-trials"
		return nil
	case s.size > s.MaxBytes/int64(s.trials+1):
		s.limit = "--max-trial-bytes"
		return nil
	}
	t := s.check(sp, nil)
	if t != nil {
		s.trials++
	}
	return t
}

// check is try without the limits.
func (s *search) check(sp supposition, trace func(protocol.Input)) *trial {
	parts, ok := s.edited(sp.changes)
	if !ok {
		return nil
	}
	t := &trial{supposition: sp, readings: map[uint64][]rfc9173.Reading{}}
	config, opts := s.Config, s.Check
	config.Protocol, config.Peer, config.ID, config.Strict, opts.Require = sp.protocol, sp.peer, sp.node, sp.strict, sp.require
	config.Keys = &probe{s.Keys, t, trace}
	node, err := bpsec.New(config)
	switch {
	case err != nil:
		t.err = err
	case len(parts) > 1:
		_, t.report, t.err = node.AcceptFragments(parts, &opts)
	default:
		t.report, t.err = node.Verify(parts[0], &opts)
	}
	if t.err != nil && fault.Kind(t.err) == nil {
		s.failure = t.err
		return nil
	}
	return t
}

// edited returns the parts with the changes made to copies of them.
func (s *search) edited(changes []change) ([]*bundle.Bundle, bool) {
	parts := s.parts
	for _, c := range changes {
		if c.edit == nil {
			continue
		}
		applies := false
		parts = slices.Clone(parts)
		for i := range parts {
			parts[i] = parts[i].Clone()
			applies = c.edit(parts[i]) || applies
		}
		if !applies {
			return nil, false
		}
	}
	return parts, true
}

// A probe is the key finder of a trial's node, and so its way into the job.
type probe struct {
	loaded *keys.Set
	trial  *trial
	trace  func(protocol.Input)
}

// Find implements [keys.Finder]. The trial's keys come first, so that the limit
// on keys for one operation does not hide them.
func (p *probe) Find(dst []*keys.Key, q keys.Query) ([]*keys.Key, error) {
	for _, c := range p.trial.changes {
		if c.key != nil && (q.ID == "" || q.ID == c.key.ID) && serves(c.key, q.Node) {
			dst = append(dst, c.key)
		}
	}
	return p.loaded.Find(dst, q)
}

func serves(key *keys.Key, node eid.EID) bool {
	return key.Node.IsZero() || node.IsZero() || key.Node.MatchNode(node)
}

// Probe implements [protocol.Prober].
func (p *probe) Probe(j *protocol.Job) { j.Trace, j.Suppose = p.trace, p.suppose }

// A varied suite has parameters that a sender may declare wrongly.
type varied interface {
	Readings(parameters []suite.Field) []rfc9173.Reading
}

func (p *probe) suppose(s suite.Suite, blk *suite.Block) {
	if v, ok := s.(varied); ok && p.trial.readings[blk.Number] == nil {
		p.trial.readings[blk.Number] = v.Readings(blk.Parameters)
	}
	for _, c := range p.trial.changes {
		if c.reading != nil && c.block == blk.Number {
			blk.Parameters = c.reading.Apply(blk.Parameters)
		}
	}
}
