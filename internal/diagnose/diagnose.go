// Package diagnose finds out why a bundle is refused, by checking it again
// under one supposition after another. It only explains: nothing that holds in
// a trial makes a bundle acceptable, and no trial hands out a bundle.
package diagnose

import (
	"cmp"
	"fmt"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/keys"
)

// The default limits.
const (
	DefaultTrials = 2000
	DefaultBytes  = 4 << 30
)

// Options describe the check to explain, and bound the work.
type Options struct {
	// Config and Check are those of the check. Keys takes the place of Config.Keys.
	Config bpsec.Config
	Check  bpsec.CheckOptions
	Keys   *keys.Set

	// MaxTrials bounds the trials, and MaxBytes the bundle's size times their
	// number. Zero is the default.
	MaxTrials int
	MaxBytes  int64
	// Canonical asks for [Diagnosis.Inputs].
	Canonical bool
}

// A Diagnosis says why a check failed, or what is not the reason.
type Diagnosis struct {
	Verdict string  `json:"verdict"`
	Causes  []Cause `json:"causes,omitempty"`
	// Cautions say what a check under Flags does not prove.
	Cautions []string `json:"cautions,omitempty"`
	// Works says that the bundle, as it is, passes with the same keys once the
	// check is given Flags.
	Works bool   `json:"works"`
	Flags []Flag `json:"flags,omitempty"`

	RuledOut []RuledOut `json:"ruled_out,omitempty"`
	Trials   int        `json:"trials"`
	// Limit is the flag whose limit ended the trials early, if one did.
	Limit  string  `json:"limit,omitempty"`
	Inputs []Input `json:"canonical,omitempty"`
}

// A Cause is one reason for the refusal.
type Cause struct {
	Code string `json:"code"`
	Text string `json:"text"`
}

// A Flag is a change to the command line. Without a value it is to be left out.
type Flag struct {
	Name  string `json:"name"`
	Value string `json:"value,omitempty"`
}

func (f Flag) String() string {
	if f.Value == "" {
		return "no --" + f.Name
	}
	return fmt.Sprintf("--%s %s", f.Name, f.Value)
}

// RuledOut is a kind of trial that changed nothing for the better.
type RuledOut struct {
	What   string `json:"what"`
	Trials int    `json:"trials"`
	// Error is how the check ended, for a protocol or peer.
	Error string `json:"error,omitempty"`
}

// Run explains what the check of a bundle, or of its fragments, came to: its
// report and its refusal, which may be nil. The bundles do not change. The error
// is for a failure to read them.
func Run(parts []*bundle.Bundle, report bpsec.Report, refusal error, opts Options) (*Diagnosis, error) {
	s := &search{
		Options: opts, parts: parts,
		given: settings{opts.Config.Protocol, opts.Config.Peer, opts.Config.ID, opts.Config.Strict, opts.Check.Require},
	}
	s.MaxTrials, s.MaxBytes = cmp.Or(s.MaxTrials, DefaultTrials), cmp.Or(s.MaxBytes, DefaultBytes)
	for _, b := range parts {
		for _, k := range b.Blocks() {
			s.size += k.Data().Len()
		}
	}
	first := &trial{supposition: supposition{settings: s.given}, report: report, err: refusal}
	best := first
	for best.err != nil {
		next := s.improve(best)
		if next == nil {
			break
		}
		best = next
	}
	d := s.conclude(first, best)
	if opts.Canonical {
		d.Inputs = s.inputs(first, "as given")
		if best.passed() > first.passed() {
			d.Inputs = append(d.Inputs, s.inputs(best, "as diagnosed")...)
		}
	}
	return d, s.failure
}
