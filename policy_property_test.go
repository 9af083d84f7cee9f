package bpsec_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/suite"
)

func (s setup) rule(at, role string, service suite.Service, target bpsec.Target) string {
	rule := fmt.Sprintf("protocol: %s, at: %s, role: %s, service: %v", s.protocol, at, role, service)
	if service != suite.Authentication {
		rule += ", target: " + string(target)
	}
	return rule
}

func (s step) targets() []bpsec.Target {
	if s.options.Targets == nil {
		return []bpsec.Target{bpsec.Payload}
	}
	return s.options.Targets
}

// rules returns a rule for each operation of the setup.
func (s setup) rules(at, role string) (rules []string) {
	for _, step := range s.steps {
		for _, target := range step.targets() {
			rules = append(rules, s.rule(at, role, step.service, target))
		}
	}
	return rules
}

// drawRules returns some of the rules, each for some sources, and those of them that fit ipn:10.1.
func drawRules(t *rapid.T, from []string) (all, fitting []string) {
	for _, rule := range rapid.SliceOfN(rapid.SampledFrom(from), 1, 4).Draw(t, "rules") {
		patterns := []string{"*", "ipn:10.*", "ipn:[5-12].1", "ipn:10.2", "dtn://*/**"}
		i := rapid.IntRange(0, len(patterns)-1).Draw(t, "source")
		if all = append(all, fmt.Sprintf("%s, source: %q", rule, patterns[i])); i < 3 {
			fitting = append(fitting, rule)
		}
	}
	return all, fitting
}

// The sender leaves out some steps, and the payload may be changed on the way.
func TestNoBundlePassesWithoutItsOperations(t *testing.T) {
	forEachSetup(t, func(t *rapid.T, s setup, _ []byte) {
		role := rapid.SampledFrom([]string{"verifier", "acceptor"}).Draw(t, "role")
		all, fitting := drawRules(t, s.rules("ingress", role))
		sent := s
		sent.steps = slices.DeleteFunc(slices.Clone(s.steps), func(step) bool { return rapid.IntRange(0, 3).Draw(t, "omit") == 0 })
		b, changed := sent.secure(t, bundle.Bytes(testPayload)), rapid.IntRange(0, 3).Draw(t, "change") == 0
		if changed {
			flipLastBit(t, b.Payload())
		}
		other := b.Clone()
		report, err := ruled(t, "", boundTo("*", s.keys...), all...).Process(b, bpsec.Ingress)

		present := sent.rules("ingress", role)
		lacking := len(fitting) == 0 || slices.ContainsFunc(fitting, func(rule string) bool { return !slices.Contains(present, rule) })
		expect(t, err != nil || !lacking, "passed without an operation")
		for _, step := range s.steps {
			onPayload := slices.Contains(fitting, s.rule("ingress", role, step.service, bpsec.Payload))
			expect(t, err != nil || !changed || !onPayload, "a changed payload passed")
		}
		complete := !slices.ContainsFunc(present, func(rule string) bool { return !slices.Contains(fitting, rule) })
		expect(t, err == nil || lacking || changed || !complete, "a good bundle was refused: %v", err)

		again, errAgain := ruled(t, "", boundTo("*", s.keys...), rapid.Permutation(all).Draw(t, "order")...).Process(other, bpsec.Ingress)
		expect(t, (err == nil) == (errAgain == nil) && report.Reason == again.Reason && bytes.Equal(wireOf(t, b), wireOf(t, other)),
			"the order of rules matters: %v, then %v", err, errAgain)
	})
}

func TestNoBundleLeavesWithItsPlaintext(t *testing.T) {
	forEachSetup(t, func(t *rapid.T, s setup, _ []byte) {
		all, fitting := drawRules(t, s.rules("egress", "source"))
		sent := s
		sent.steps = s.steps[:rapid.IntRange(0, 1).Draw(t, "secured")]
		in := sent.secure(t, bundle.Bytes(testPayload))
		var shapes [2][]string
		for i := range shapes {
			b := in.Clone()
			report, err := ruled(t, "", boundTo("*", s.keys...), rapid.Permutation(all).Draw(t, "order")...).Process(b, bpsec.Egress)
			if err != nil {
				expect(t, len(fitting) == 0 || len(sent.steps) > 0, "a plain bundle was refused: %v", err)
				continue
			}
			if slices.Contains(fitting, s.rule("egress", "source", suite.Confidentiality, bpsec.Payload)) {
				expect(t, report.Encrypted && !bytes.Contains(wireOf(t, b), testPayload[:20]), "plaintext left")
			}
			for _, op := range report.Operations {
				shapes[i] = append(shapes[i], fmt.Sprint(op.Kind, op.Block, op.Target))
			}
			_, err = s.node(t).Accept(b, requireNone)
			expect(t, err == nil && isPlain(t, b), "what left cannot be accepted: %v", err)
		}
		expect(t, slices.Equal(shapes[0], shapes[1]), "the order of rules matters: %v", shapes)
	})
}
