package cli

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// An enforcer is the job of process and policy explain: a node with a policy.
type enforcer struct {
	*nodeJob
	file  string
	route route
	whole bool // fragments must be reassembled even if the rules take them singly
}

func (a *app) newEnforcer(cmd *cobra.Command) *enforcer {
	e := &enforcer{nodeJob: &nodeJob{job: a.newJob(cmd)}}
	e.register(cmd, "the policy's node", &e.route.way.Peer)
	e.trust.register(cmd)
	e.route.register(cmd)
	e.gathers(cmd)
	cmd.Flags().StringVar(&e.file, "policy", "", "read the rules from `FILE`")
	require(cmd, "policy")
	return e
}

func (e *enforcer) loadPolicy() (err error) {
	e.route.way.Peer = strings.ToLower(e.route.way.Peer)
	if e.config.Policy, err = policy.Load(e.file); err == nil {
		e.inOrder = e.config.Policy.AtMostOnce != 0 // the first copy is the one that passes
		return nil
	}
	for line := range strings.Lines(err.Error()) {
		complain(e.stderr, strings.TrimSuffix(line, "\n"))
	}
	return reported{usagef("%w", err)}
}

// follow takes a bundle, or the fragments of one, along a route.
func (e *enforcer) follow(parts []*bundle.Bundle, along route) result {
	var report bpsec.Report
	for _, at := range along.points {
		if err := e.haveKeys(along.query(at, parts[0].Source(), parts[0].Destination())); err != nil {
			return produced(parts[0], report, err)
		}
		passed, next, err := e.pass(parts, at, along.way)
		if report = joinReports(report, next); err != nil {
			return e.outcome(parts[0], report, err)
		}
		parts = passed
	}
	return result{bundle: parts[0], parts: parts, report: report}
}

// haveKeys keeps a forgotten --keys from passing for a failed check, which a
// rule might let through.
func (e *enforcer) haveKeys(q policy.Query) error {
	if len(e.keyFiles) > 0 {
		return nil
	}
	for _, rule := range e.config.Policy.Match(nil, q) {
		certified := e.canCheck() && rule.Role != policy.Source && rule.Service == suite.Integrity
		if rule.Role != policy.Relay && !certified {
			return usagef("rule %q needs a key; give --keys", rule.Name)
		}
	}
	return nil
}

// pass runs one point. Fragments stay apart if the rules allow, and a refusal
// of one is a refusal of all.
func (e *enforcer) pass(parts []*bundle.Bundle, at policy.Point, way bpsec.Way) ([]*bundle.Bundle, bpsec.Report, error) {
	if !parts[0].IsFragment() {
		report, err := e.node.ProcessOn(parts[0], at, way)
		return parts, report, err
	}
	if !e.whole || at != way.Exit && way.Exit != 0 {
		if passed, report, err := e.passSingly(parts, at, way); !errors.Is(err, bpsec.ErrFragment) {
			return passed, report, err
		}
	}
	b, report, err := e.node.ProcessFragments(parts, at, way)
	return []*bundle.Bundle{b}, report, err
}

func (e *enforcer) passSingly(parts []*bundle.Bundle, at policy.Point, way bpsec.Way) ([]*bundle.Bundle, bpsec.Report, error) {
	var passed []*bundle.Bundle
	var report bpsec.Report
	for i, part := range parts {
		b := part.Clone() // a later part may send us back to the originals
		next, err := e.node.ProcessOn(b, at, way)
		if errors.Is(err, bpsec.ErrDuplicate) && (len(passed) > 0 || i < len(parts)-1) {
			continue // a repeat says nothing against the others
		}
		if report = joinReports(report, next); err != nil {
			return nil, report, err
		}
		passed = append(passed, b)
	}
	return passed, report, nil
}

// joinReports returns the report of two calls, of which the first succeeded.
func joinReports(first, second bpsec.Report) bpsec.Report {
	findings := first.Findings
	for _, finding := range second.Findings {
		if !slices.Contains(findings, finding) {
			findings = append(findings, finding)
		}
	}
	// What no rule covered the first time is told only once.
	earlier := slices.DeleteFunc(first.Operations, func(op bpsec.Operation) bool {
		return op.Outcome == bpsec.Skipped && op.Rule == "" && slices.ContainsFunc(second.Operations, func(again bpsec.Operation) bool {
			return again.Kind == op.Kind && again.Block == op.Block && again.Target == op.Target
		})
	})
	second.Operations, second.Findings = append(earlier, second.Operations...), findings
	if second.Protocol == "" {
		second.Protocol = first.Protocol
	}
	return second
}
