package bpsec_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
)

const (
	checkMAC    = "at: ingress, role: acceptor, service: integrity"
	checkCipher = "at: ingress, role: acceptor, service: confidentiality"
	addMAC      = "at: egress, role: source, service: integrity"
	addCipher   = "at: egress, role: source, service: confidentiality"
)

func boundTo(pattern string, list ...*keys.Key) (bound []*keys.Key) {
	for _, key := range list {
		k := *key
		if err := k.Node.UnmarshalText([]byte(pattern)); err != nil {
			panic(err)
		}
		bound = append(bound, &k)
	}
	return bound
}

// ruled returns a node whose policy has the settings, and one rule for each flow mapping.
func ruled(t tester, settings string, list []*keys.Key, rules ...string) *bpsec.Node {
	t.Helper()
	p, err := policy.Parse("test.yaml", []byte(settings+"\nrules:\n- {"+strings.Join(rules, "}\n- {")+"}\n"))
	succeed(t, err)
	return nodeWith(t, bpsec.Config{Policy: p}, list...)
}

func receiver(t tester, rules ...string) *bpsec.Node {
	t.Helper()
	return ruled(t, "node: ipn:20.0", boundTo("ipn:10.0", macKey, encKey), rules...)
}

func gateway(t tester, rules ...string) *bpsec.Node {
	t.Helper()
	return ruled(t, "node: ipn:15.0", boundTo("ipn:10.0|ipn:15.0", macKey, encKey), rules...)
}

func passes(t tester, n *bpsec.Node, b *bundle.Bundle, at policy.Point) bpsec.Report {
	t.Helper()
	report, err := n.Process(b, at)
	succeed(t, err)
	return report
}

func stops(t tester, n *bpsec.Node, b *bundle.Bundle, at policy.Point, kind error) bpsec.Report {
	t.Helper()
	before := wireOf(t, b)
	report, err := n.Process(b, at)
	expect(t, errors.Is(err, kind), "got %v, want %v", err, kind)
	expect(t, bytes.Equal(wireOf(t, b), before), "a refusal changed the bundle")
	return report
}

func isPlain(t tester, b *bundle.Bundle) bool {
	return bytes.Equal(dataOf(t, b.Payload()), testPayload)
}

func TestFaultF4(t *testing.T) {
	rule := checkMAC + `, source: "ipn:1.*"`
	stops(t, receiver(t, rule), securedBy(t), bpsec.Ingress, bpsec.ErrUnmatched)
	b := securedBy(t, signing(), encrypting())
	before := wireOf(t, b)
	report := passes(t, ruled(t, "unmatched: pass", nil, rule), b, bpsec.Ingress)
	expect(t, bytes.Equal(wireOf(t, b), before) && report.Encrypted, "an unmatched bundle was touched")
}

func TestFaultF5(t *testing.T) {
	for pattern, kind := range map[string]error{"ipn:20.*": bpsec.ErrMissing, "ipn:20.0": bpsec.ErrMissing, "ipn:2.*": bpsec.ErrUnmatched} {
		stops(t, receiver(t, checkMAC+`, destination: "`+pattern+`"`), securedBy(t), bpsec.Ingress, kind)
	}
}

func TestFaultF18(t *testing.T) {
	wrong := boundTo("ipn:10.0", secretKey("A256GCM", 32, 99))
	for target, dropped := range map[bpsec.Target]bool{"hop-count": true, bpsec.Payload: false} {
		b := securedBy(t, signing(target), encrypting(target))
		n := ruled(t, "", wrong, checkCipher+", on-failure: drop-target, target: "+string(target))
		if dropped {
			passes(t, n, b, bpsec.Ingress)
			expect(t, len(b.Blocks()) == 1, "the block or its security stayed")
		} else {
			stops(t, n, b, bpsec.Ingress, bpsec.ErrFailed)
		}
	}
}

func TestOriginRuleAdmitsNothingFromOutside(t *testing.T) {
	n := ruled(t, "node: ipn:10.0", boundTo("ipn:10.0", macKey), "at: origin, role: source, service: integrity")
	stops(t, n, securedBy(t), bpsec.Ingress, bpsec.ErrUnmatched)
	passes(t, n, securedBy(t), bpsec.Egress)
	_, err := n.ProcessOn(securedBy(t), bpsec.Egress, bpsec.Way{Entry: bpsec.Ingress})
	expect(t, errors.Is(err, bpsec.ErrUnmatched), "got %v", err)
}

func TestRulesOnLinks(t *testing.T) {
	n := gateway(t, addCipher+", link: space")
	for link, want := range map[string]error{"space": nil, "lab": bpsec.ErrUnmatched, "": bpsec.ErrUnmatched} {
		_, err := n.ProcessOn(securedBy(t), bpsec.Ingress, bpsec.Way{In: "space", Out: link})
		expect(t, errors.Is(err, want), "leaving by %q: %v", link, err)
	}
}

func TestVerifierChangesNothing(t *testing.T) {
	b := securedBy(t, signing(), encrypting())
	before := wireOf(t, b)
	n := gateway(t, "at: ingress, role: verifier, service: confidentiality", "at: ingress, role: verifier, service: integrity")
	report := passes(t, n, b, bpsec.Ingress)
	expect(t, bytes.Equal(wireOf(t, b), before) && report.Encrypted, "the bundle changed")
	for _, op := range report.Operations {
		expect(t, op.Outcome == bpsec.Verified && op.Role == "verifier" && op.Rule != "", "got %+v", op)
	}
}

func TestWhatACheckAllows(t *testing.T) {
	for extra, want := range map[string]error{
		"scope: 3": nil, "scope: 7": bpsec.ErrFailed,
		"algorithm: HS256": nil, "algorithm: [HS384, HS512]": bpsec.ErrFailed,
		"key: HS256": nil, "key: other": bpsec.ErrNoKey,
		`security-source: "ipn:[9-10].*"`: nil, "security-source: ipn:11.0": bpsec.ErrMissing,
		"target: [payload, hop-count]": bpsec.ErrMissing, "target: age": bpsec.ErrMissing, "target: any": nil,
	} {
		// A laxer rule beside it must not help.
		for _, rules := range [][]string{{checkMAC + ", " + extra}, {checkMAC + ", " + extra, checkMAC + ", on-missing: pass, on-failure: pass"}} {
			_, err := receiver(t, rules...).Process(securedBy(t, signing().scoped(3)), bpsec.Ingress)
			expect(t, errors.Is(err, want) || len(rules) > 1 && want != nil && err != nil, "%v: got %v, want %v", rules, err, want)
		}
	}
}

func TestUnboundKeyServesOnlyWhereNamed(t *testing.T) {
	unbound := []*keys.Key{macKey}
	stops(t, ruled(t, "", unbound, checkMAC), securedBy(t, signing()), bpsec.Ingress, bpsec.ErrNoKey)
	passes(t, ruled(t, "", unbound, checkMAC+", key: HS256"), securedBy(t, signing()), bpsec.Ingress)
	stops(t, ruled(t, "", unbound, addMAC), securedBy(t), bpsec.Egress, bpsec.ErrNoKey)
}

func TestActions(t *testing.T) {
	for _, c := range []struct {
		action          string
		missing, failed int // the blocks left, or 0 for a refusal
	}{{"drop-bundle", 0, 0}, {"drop-target", 1, 1}, {"drop-operation", 2, 2}, {"pass", 2, 3}} {
		bad := securedBy(t, signing("hop-count"))
		flipLastBit(t, bad.Block(2))
		for field, b := range map[string]*bundle.Bundle{"on-missing": securedBy(t), "on-failure": bad} {
			want, reason := c.missing, bundle.ReasonMissingSecurity
			if b == bad {
				want, reason = c.failed, bundle.ReasonFailedSecurity
			}
			report, err := receiver(t, "name: r, target: hop-count, "+checkMAC+", "+field+": "+c.action).Process(b, bpsec.Ingress)
			expect(t, (err != nil) == (want == 0) && (want == 0 || len(b.Blocks()) == want), "%s: %s: %v, %d blocks", field, c.action, err, len(b.Blocks()))
			op := report.Operations[0]
			expect(t, op.Action == c.action && op.Reason == reason && op.Rule == "r" && report.Rule == "r", "%s: got %+v", field, report)
		}
	}
	stops(t, receiver(t, checkMAC+", on-missing: drop-target"), securedBy(t), bpsec.Ingress, bpsec.ErrMissing)
}

func TestOperationAlreadyThere(t *testing.T) {
	sources := func(report bpsec.Report) (list []eid.EID) {
		for _, op := range report.Operations {
			list = append(list, op.Source)
		}
		return slices.Compact(list)
	}
	for _, steps := range [][]step{{signing()}, {encrypting()}, {signing(), encrypting()}} {
		with := func(choice string) (rules []string) {
			for _, s := range steps {
				rules = append(rules, "at: egress, role: source, service: "+s.service.String()+", if-present: "+choice)
			}
			return rules
		}
		stops(t, gateway(t, with("refuse")...), securedBy(t, steps...), bpsec.Egress, bpsec.ErrConflict)
		for choice, source := range map[string]eid.EID{"keep": eid.IPN(10, 0), "replace": waypointID} {
			b := securedBy(t, steps...)
			passes(t, gateway(t, with(choice)...), b, bpsec.Egress)
			got := sources(expectRestored(t, fullNode(t), b, testPayload))
			expect(t, slices.Equal(got, []eid.EID{source}), "%s: the operations are from %v", choice, got)
		}
	}
}

func TestTwoRulesOnOneTarget(t *testing.T) {
	b := securedBy(t)
	passes(t, gateway(t, addCipher, addCipher+`, source: "ipn:10.*"`), b, bpsec.Egress)
	expectRestored(t, fullNode(t), b, testPayload)
	stops(t, gateway(t, addCipher, addCipher+", scope: 3, if-present: keep"), securedBy(t), bpsec.Egress, bpsec.ErrConflict)
}

func TestAnotherVersionEscapesNoRule(t *testing.T) {
	old := plainBundle(t, bundle.V6, bundle.Bytes(testPayload))
	stops(t, ruled(t, "unmatched: pass", nil, checkMAC, "at: ingress, role: relay"), old, bpsec.Ingress, bpsec.ErrRefused)
	passes(t, ruled(t, "", nil, checkMAC, "at: ingress, role: relay, protocol: bsp"), old, bpsec.Ingress)
}

func TestCiphertextIsNotDelivered(t *testing.T) {
	report := stops(t, receiver(t, "at: delivery, role: relay"), securedBy(t, encrypting()), bpsec.Delivery, bpsec.ErrRefused)
	expect(t, report.Reason == bundle.ReasonUnexpectedSecurity, "got reason %v", report.Reason)
}

func TestPublicKeyEncryptionProvesNoSender(t *testing.T) {
	sender := nodeWith(t, bpsec.Config{Protocol: bpsec.BSP}, rsaKey)
	made := func(steps ...step) *bundle.Bundle {
		return applySteps(t, sender, plainBundle(t, bundle.V6, bundle.Bytes(testPayload)), steps...)
	}
	const bsp = ", protocol: bsp, key: rsa"
	named, rsa := checkCipher+bsp+", security-source: ipn:10.0", []*keys.Key{rsaKey}
	stops(t, ruled(t, "", rsa, named), made(encrypting()), bpsec.Ingress, bpsec.ErrFailed)
	passes(t, ruled(t, "", rsa, checkCipher+bsp+`, security-source: "*"`), made(encrypting()), bpsec.Ingress)
	passes(t, ruled(t, "", rsa, named, checkMAC+bsp), made(signing(), encrypting()), bpsec.Ingress)

	// An ESB shows what it holds only once it is decrypted.
	for target, want := range map[string]error{"age": nil, "metadata": bpsec.ErrMissing} {
		b := made(encrypting("age"))
		_, err := ruled(t, "", rsa, checkCipher+bsp+", target: "+target).Process(b, bpsec.Ingress)
		_, readable := b.Age()
		expect(t, errors.Is(err, want) && readable == (want == nil), "%s: %v", target, err)
	}
	b := made(encrypting("age"))
	passes(t, ruled(t, "", rsa, checkCipher+bsp+", target: metadata, on-missing: pass"), b, bpsec.Ingress)
	_, readable := b.Age()
	expect(t, !readable, "a block that no rule is about was decrypted")
}

func TestPresetOfRFC6257(t *testing.T) {
	p, err := policy.Parse("preset.yaml", []byte("preset: rfc6257\nnode: ipn:15.0"))
	succeed(t, err)
	n := nodeWith(t, bpsec.Config{Policy: p}, boundTo("*", hopKey)...)
	sender := nodeWith(t, bpsec.Config{Protocol: bpsec.BSP}, rsaKey, hopKey)
	b := applySteps(t, sender, plainBundle(t, bundle.V6, bundle.Bytes(testPayload)), signing(), encrypting())
	stops(t, n, b, bpsec.Ingress, bpsec.ErrMissing)
	passes(t, n, applySteps(t, sender, b, authenticating), bpsec.Ingress)

	report, err := n.ProcessOn(b, bpsec.Egress, bpsec.Way{Stage: bpsec.BeforeHop})
	expect(t, err == nil && !slices.ContainsFunc(report.Operations, func(op bpsec.Operation) bool { return op.Kind == "BAB" }), "got %v", err)
	_, err = n.ProcessOn(b, bpsec.Egress, bpsec.Way{Stage: bpsec.HopOnly})
	succeed(t, err)
	first := expectRestored(t, sender, b, testPayload).Operations[0]
	expect(t, first.Kind == "BAB" && first.Source == waypointID, "got %+v", first)
}

func TestFragmentsUnderPolicy(t *testing.T) {
	for _, s := range setups {
		if s.hopByHop() {
			continue
		}
		n := ruled(t, "node: ipn:20.0", boundTo("*", s.keys...), s.rules("ingress", "acceptor")...)
		b := s.secure(t, bundle.Bytes(testPayload))
		parts, err := b.Fragment(b.Size() - 300)
		succeed(t, err)
		for _, part := range parts {
			stops(t, n, part, bpsec.Ingress, bpsec.ErrFragment)
		}
		whole, _, err := n.ProcessFragments(parts, bpsec.Ingress, bpsec.Way{})
		expect(t, err == nil && isPlain(t, whole), "%s: %v", s.name, err)
	}
	parts, err := securedBy(t).Fragment(400)
	succeed(t, err)
	stops(t, gateway(t, addCipher), parts[1], bpsec.Egress, bpsec.ErrFragment)
	_, _, err = receiver(t, checkMAC).ProcessFragments(parts, bpsec.Ingress, bpsec.Way{})
	expect(t, errors.Is(err, bpsec.ErrMissing), "got %v", err)
}

// RFC 6257, section 3.8: the requirements hold for each fragment.
func TestEachFragmentMeetsThePolicy(t *testing.T) {
	sender := nodeWith(t, bpsec.Config{Protocol: bpsec.BSP}, rsaKey, hopKey)
	for _, each := range []step{signing(), authenticating} {
		n := ruled(t, "", boundTo("*", rsaKey, hopKey), "at: ingress, role: acceptor, protocol: bsp, service: "+each.service.String())
		parts, err := plainBundle(t, bundle.V6, bundle.Bytes(testPayload)).Fragment(400)
		succeed(t, err)
		for i, want := range []error{bpsec.ErrMissing, nil} {
			applySteps(t, sender, parts[i], each)
			_, _, err = n.ProcessFragments(parts, bpsec.Ingress, bpsec.Way{})
			expect(t, errors.Is(err, want), "%v on %d of 2: %v", each.service, i+1, err)
		}
	}
}

func TestAtMostOnce(t *testing.T) {
	n := ruled(t, "at-most-once: ingress", boundTo("ipn:10.0", macKey), checkMAC)
	stops(t, n, securedBy(t), bpsec.Ingress, bpsec.ErrMissing) // and so takes no place in the record
	passes(t, n, securedBy(t, signing()), bpsec.Ingress)
	stops(t, n, securedBy(t, signing()), bpsec.Ingress, bpsec.ErrDuplicate)
}

func TestStatusReports(t *testing.T) {
	for _, c := range []struct {
		settings string
		flags    bundle.Flags
		want     bool
	}{{"", bundle.ReportDeletion, false}, {"status-reports: true", 0, false}, {"status-reports: true", bundle.ReportDeletion, true}} {
		b := securedBy(t)
		p := b.Primary()
		p.Flags, p.ReportTo = c.flags, eid.IPN(10, 9)
		succeed(t, b.SetPrimary(p))
		answer := stops(t, ruled(t, c.settings, nil, checkMAC), b, bpsec.Ingress, bpsec.ErrMissing).StatusReport
		if expect(t, (answer != nil) == c.want, "%+v: got %v", c, answer); c.want {
			status, err := overTheWire(t, answer).StatusReport()
			expect(t, err == nil && status.Deleted.Asserted && status.Reason == 12 && status.Subject == b.ID() &&
				answer.Destination() == p.ReportTo, "got %+v, %v", status, err)
		}
	}
}
