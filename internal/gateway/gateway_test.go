package gateway

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
)

const (
	passAll    = "unmatched: pass\n"
	encryptAll = "rules:\n- {name: tunnel, at: egress, role: source, service: confidentiality}\n"
	needMAC    = "rules:\n- {name: signed, at: ingress, role: acceptor, service: integrity}\n"
)

func opens(t *testing.T, p bpsec.Protocol, parts ...*bundle.Bundle) bpsec.Report {
	t.Helper()
	b, report, err := endNode(p).AcceptFragments(parts, nil)
	expect(t, err == nil && bytes.Equal(sure(b.Payload().Data().Bytes()), secret), "the bundle does not open: %v", err)
	return report
}

func signed(b *bundle.Bundle, targets ...bpsec.Target) *bundle.Bundle {
	sure(endNode("").Sign(b, &bpsec.AddOptions{Targets: targets}))
	return b
}

func TestQueueSurvivesAnOutageAndARestart(t *testing.T) {
	r := newRig(t, encryptAll)
	r.out.down.Store(true)
	sent := []*bundle.Bundle{newBundle(bundle.V7), newBundle(bundle.V7), newBundle(bundle.V7)}
	for _, b := range sent {
		r.takes(b)
	}
	r.restart()
	r.storeHoldsNoSecret()
	_, listing := r.page("/queue")
	expect(t, strings.Count(listing, `"queue":"out"`) == 3 && strings.Contains(listing, sent[0].ID().String()), "listed:\n%s", listing)
	r.out.down.Store(false)
	for _, b := range sent {
		got := r.out.next(t)
		expect(t, got.ID() == b.ID() && opens(t, "", got).Operations[0].Source == ourID, "got %v, want %v", got.ID(), b.ID())
	}
	eventually(t, "an empty queue", func() bool { return r.queued("out") == 0 })
}

func TestWhatTheNextHopRefusesStaysQueued(t *testing.T) {
	r := newRig(t, passAll)
	r.out.refusing.Store(true)
	r.takes(newBundle(bundle.V7))
	eventually(t, "two tries", func() bool { return strings.Count(r.logged(), "it stays queued") > 1 })
	r.out.refusing.Store(false)
	r.out.next(t)
}

func TestExpiry(t *testing.T) {
	r := newRig(t, passAll)
	r.out.down.Store(true)
	r.answers(newBundle(bundle.V7, func(p *bundle.Primary) { p.Created -= 2 * p.Lifetime }), link.ErrRefused)
	r.takes(newBundle(bundle.V7)).takes(newBundle(bundle.V7, func(p *bundle.Primary) { p.Lifetime = 1500 }))
	eventually(t, "the deletion", func() bool { return r.queued("out") == 1 })
}

func TestSlowLinkHoldsUpNoOther(t *testing.T) {
	r := newRig(t, passAll)
	r.out.stalled.Store(true)
	defer r.out.stalled.Store(false)
	r.takes(newBundle(bundle.V7)).takes(newBundle(bundle.V7, func(p *bundle.Primary) { p.Destination = eid.IPN(10, 2) }))
	r.back.next(t)
}

func TestFullStorePushesBack(t *testing.T) {
	r := newRig(t, passAll, func(c *Config) { c.Limits.Store = 1800 })
	r.out.down.Store(true)
	r.takes(newBundle(bundle.V7))
	ctx, cancel := context.WithCancel(t.Context())
	time.AfterFunc(50*time.Millisecond, cancel)
	err := r.offer(ctx, link.Transfer{Data: bundle.Bytes(wireOf(newBundle(bundle.V7)))})
	expect(t, err != nil && !errors.Is(err, link.ErrRefused), "the answer is %v", err)
	expect(t, r.unready() == "", "a sender that left made it unready: %s", r.unready())
	r.out.down.Store(false)
	r.takes(newBundle(bundle.V7))
}

func TestRefusalsAreLoggedAndCounted(t *testing.T) {
	r := newRig(t, needMAC)
	hostile := sure(eid.New("dtn", "//a\nlevel=INFO\x1b[2J/"))
	r.answers(newBundle(bundle.V7, func(p *bundle.Primary) { p.Source = hostile }), link.ErrRefused)
	r.answers(newBundle(bundle.V7, func(p *bundle.Primary) { p.Destination = hostile }), link.ErrRefused)
	expect(t, errors.Is(r.offer(t.Context(), link.Transfer{Data: bundle.Bytes([]byte{0x9f, 1})}), link.ErrRefused), "junk was taken")
	r.takes(signed(newBundle(bundle.V7))).out.next(t)

	log := r.logged()
	expect(t, strings.Count(log, "msg=refused") == 3 && strings.Contains(log, "rule=signed") && strings.Contains(log, "reason=12") &&
		!strings.Contains(log, "\x1b") && !strings.Contains(log, "a\nlevel"), "the log is\n%s", log)
	_, metrics := r.page("/metrics")
	for _, labels := range []string{`"missing",rule="signed"`, `"no-route",rule=""`, `"malformed",rule=""`, `"queued",rule="signed"`} {
		expect(t, strings.Contains(metrics, `bpsec_bundles_total{link="in",outcome=`+labels+"} 1"), "no %s in\n%s", labels, metrics)
	}
	for _, path := range []string{"/healthz", "/readyz"} {
		status, _ := r.page(path)
		expect(t, status == http.StatusOK, "%s gives %d", path, status)
	}
}

func TestLogIsRationed(t *testing.T) {
	var log rationedLog
	now, passed := time.Now(), 0
	for range 3 * logBurst {
		if _, ok := log.take(now); ok {
			passed++
		}
	}
	suppressed, ok := log.take(now.Add(logInterval))
	expect(t, passed == logBurst && ok && suppressed == 2*logBurst, "%d passed, then %d, %v", passed, suppressed, ok)
}

// The checks come before the changes.
func TestFaultF19(t *testing.T) {
	r := newRig(t, "rules:\n- {at: ingress, role: acceptor, service: integrity, target: [hop-count, age]}\n")
	b := newBundle(bundle.V7)
	sure(0, errors.Join(b.SetHopCount(1, 2), b.SetAge(time.Second)))
	r.out.down.Store(true)
	r.takes(signed(b, "hop-count", "age"))
	time.Sleep(5 * time.Millisecond)
	r.out.down.Store(false)
	got := r.out.next(t)
	count, _, _ := got.HopCount()
	age, _ := got.Age()
	previous, _ := got.PreviousNode()
	expect(t, count == 2 && age > time.Second && previous == ourID, "got %d hops, age %v, from %v", count, age, previous)
	r.answers(signed(got, "hop-count", "age"), link.ErrRefused)
}

func TestRelayBreaksNoOperation(t *testing.T) {
	r := newRig(t, passAll)
	b := newBundle(bundle.V7)
	sure(0, errors.Join(b.SetHopCount(1, 9), b.SetAge(time.Second), b.SetPreviousNode(eid.IPN(9, 0))))
	sure(endNode("").Encrypt(signed(b, "hop-count", "previous-node"), &bpsec.AddOptions{Targets: []bpsec.Target{"age"}}))
	old := newBundle(bundle.V6)
	sure(0, old.SetAge(time.Second))
	sure(endNode(bpsec.BSP).Authenticate(old, nil))
	for _, b := range []*bundle.Bundle{b, old, signed(newBundle(bundle.V7))} {
		expect(t, bytes.Equal(wireOf(r.takes(b).out.next(t)), wireOf(b)), "bundle %v was changed", b.ID())
	}
}

func TestBABsAreMadeAfreshForEachFragment(t *testing.T) {
	r := newRig(t, "preset: rfc6257\n", func(c *Config) { c.Links[1].MaxSize = 500 })
	b := newBundle(bundle.V6)
	r.answers(b, link.ErrRefused)
	sure(endNode(bpsec.BSP).Authenticate(b, nil))
	r.takes(b)
	parts := []*bundle.Bundle{r.out.next(t), r.out.next(t), r.out.next(t)}
	expect(t, !slices.ContainsFunc(parts, func(b *bundle.Bundle) bool { return b.Size() > 500 }), "a fragment is too large")
	for _, op := range opens(t, bpsec.BSP, parts...).Operations {
		expect(t, op.Source == ourID, "got %+v", op)
	}
	b = newBundle(bundle.V6, func(p *bundle.Primary) { p.Flags = bundle.NoFragment })
	sure(endNode(bpsec.BSP).Authenticate(b, nil))
	r.answers(b, link.ErrRefused)
}

func TestFragmentsWaitSealedAcrossARestart(t *testing.T) {
	r := newRig(t, needMAC+strings.TrimPrefix(encryptAll, "rules:\n"))
	parts := sure(signed(newBundle(bundle.V7)).Fragment(500))
	for _, part := range slices.Backward(parts[1:]) {
		r.takes(part)
	}
	r.restart()
	r.storeHoldsNoSecret()
	opens(t, "", r.takes(parts[0]).out.next(t))

	for _, part := range sure(newBundle(bundle.V7).Fragment(500)) {
		r.takes(part)
	}
	eventually(t, "the refusal", func() bool {
		return r.queued("in"+waitingSuffix) == 0 && strings.Contains(r.logged(), "outcome=missing")
	})
	expect(t, len(r.out.got) == 0, "unsigned fragments passed")
}

func TestReassemblySpaceIsLimited(t *testing.T) {
	r := newRig(t, needMAC, func(c *Config) { c.Limits.Reassembly = 4000 })
	first := func() *bundle.Bundle { return sure(newBundle(bundle.V7).Fragment(500))[0] }
	r.takes(first()).takes(first()).answers(first(), errNoReassemblySpace)
	r.answers(newBundle(bundle.V7, func(p *bundle.Primary) { p.Flags, p.TotalLength = bundle.IsFragment, 5000 }), link.ErrRefused)
	r.takes(signed(newBundle(bundle.V7))).out.next(t)
}

// indexed waits until the reassembly knows of all that is stored.
func (r *rig) indexed() {
	eventually(r.t, "the indexing", func() bool {
		waiting, n := &r.ports["in"].waiting, 0
		waiting.mu.Lock()
		defer waiting.mu.Unlock()
		for _, g := range waiting.groups {
			n += len(g.entries)
		}
		return int64(n) == r.queued("in"+waitingSuffix)
	})
}

func TestResentFragmentsTakeNoSpace(t *testing.T) {
	r := newRig(t, needMAC, func(c *Config) { c.Limits.Reassembly = 5000 })
	parts := sure(signed(newBundle(bundle.V7)).Fragment(500))
	r.takes(parts[0]).takes(parts[1]).indexed()
	for _, part := range parts {
		r.takes(part)
	}
	r.out.next(t)
}

func TestFragmentsCountUntilTheLastExpires(t *testing.T) {
	r := newRig(t, needMAC, func(c *Config) { c.Limits.Reassembly = 5000 })
	first := newBundle(bundle.V7, func(p *bundle.Primary) { p.Flags, p.TotalLength = bundle.IsFragment, 4000 }).Primary()
	later := func(offset uint64) *bundle.Bundle {
		return newBundle(bundle.V7, func(p *bundle.Primary) { *p = first; p.FragmentOffset, p.Lifetime = offset, p.Lifetime*(1+offset) })
	}
	r.takes(later(0)).takes(later(1000)).indexed()
	r.ports["in"].waiting.forget(time.Now().Add(2 * time.Hour))
	r.answers(later(2000), errNoReassemblySpace)
}

func TestReactiveFragments(t *testing.T) {
	r := newRig(t, passAll)
	broken := link.Transfer{Data: bundle.Bytes(wireOf(newBundle(bundle.V7))[:600]), Partial: true}
	expect(t, r.offer(t.Context(), broken) != nil, "a part was taken unasked")
	sure(0, os.WriteFile(r.c.Policy, []byte(passAll+"reactive-fragments: true\n"), 0o600))
	sure(0, r.Reload())
	sure(0, r.offer(t.Context(), broken))
	expect(t, r.out.next(t).IsFragment(), "it is no fragment")
}

func TestAtMostOnceSurvivesARestart(t *testing.T) {
	r := newRig(t, "at-most-once: ingress\n"+needMAC)
	b := signed(newBundle(bundle.V7))
	r.takes(b).out.next(t)
	r.restart()
	other := signed(newBundle(bundle.V7))
	expect(t, r.takes(b).takes(other).out.next(t).ID() == other.ID(), "the copy passed")
}

func TestBadReloadChangesNothing(t *testing.T) {
	r := newRig(t, needMAC)
	sure(0, os.WriteFile(r.c.Policy, []byte(passAll+"rulez: []\n"), 0o600))
	expect(t, r.Reload() != nil, "a bad policy loaded")
	sure(0, os.WriteFile(r.c.Policy, []byte(passAll+"rules:\n- {at: egress, link: uot, role: source, service: confidentiality}\n"), 0o600))
	expect(t, r.Reload() != nil, "a rule for a misspelt link loaded")
	r.answers(newBundle(bundle.V7), link.ErrRefused)
}

func TestLocalLinksAreOriginAndDelivery(t *testing.T) {
	r := newRig(t, "rules:\n- {at: origin, role: source, service: integrity}\n"+
		"- {at: delivery, role: verifier, service: integrity, security-source: ipn:15.0}\n"+
		"- {at: [ingress, egress], role: acceptor, service: confidentiality}\n",
		func(c *Config) { c.Links[0].Local, c.Links[1].Local = true, true })
	opens(t, "", r.takes(newBundle(bundle.V7)).out.next(t))
}

func TestRouteConverts(t *testing.T) {
	r := newRig(t, "rules:\n- {at: ingress, role: acceptor, service: integrity, on-missing: pass}\n"+
		"- {at: egress, role: source, service: integrity, protocol: sbsp-01}\n", func(c *Config) { c.Routes[0].Convert = bpsec.SBSP01 })
	r.answers(newBundle(bundle.V7), link.ErrRefused)
	opens(t, bpsec.SBSP01, r.takes(signed(newBundle(bundle.V7))).out.next(t))
}

func TestStatusReportGoesBack(t *testing.T) {
	r := newRig(t, "status-reports: true\n"+needMAC+"- {at: origin, role: relay}\n")
	b := newBundle(bundle.V7, func(p *bundle.Primary) { p.Flags, p.ReportTo = bundle.ReportDeletion, p.Source })
	r.answers(b, link.ErrRefused)
	status := sure(r.back.next(t).StatusReport())
	expect(t, status.Subject == b.ID() && status.Reason == bundle.ReasonMissingSecurity, "got %+v", status)
}

func TestRouteSignsNoBlockThatWasUnproven(t *testing.T) {
	r := newRig(t, "rules:\n- {at: ingress, role: acceptor, service: integrity, target: [payload, age], on-missing: pass}\n"+
		"- {at: egress, role: source, service: integrity, target: [payload, age], protocol: sbsp-01}\n",
		func(c *Config) { c.Routes[0].Convert = bpsec.SBSP01 })
	b := newBundle(bundle.V7)
	sure(0, b.SetAge(time.Second))
	r.answers(signed(b, "payload"), link.ErrRefused)
	r.takes(signed(b, "age")).out.next(t)
}

func TestNothingIsCutThatThePeerCouldNotCheck(t *testing.T) {
	r := newRig(t, encryptAll, func(c *Config) { c.Links[1].Peer, c.Links[1].MaxSize = "ion-4", 700 })
	b := newBundle(bundle.V7, func(p *bundle.Primary) { p.CRC = bundle.CRC16 })
	r.answers(b, link.ErrRefused)
	got := r.takes(sure(b.Fragment(500))[0]).out.next(t)
	expect(t, got.IsFragment() && got.Block(2) != nil, "the fragment left with no BCB")
}

func TestRoomForBABsIsJudgedOnArrival(t *testing.T) {
	b := newBundle(bundle.V6, func(p *bundle.Primary) { p.Flags, p.Source = bundle.NoFragment, ourID })
	r := newRig(t, "rules:\n- {at: egress, role: source, service: authentication, protocol: bsp}\n",
		func(c *Config) { c.Links[1].MaxSize = b.Size() + 5 })
	r.answers(b, link.ErrRefused)
}

func TestOneFragmentCanBeTheWhole(t *testing.T) {
	r := newRig(t, needMAC)
	b := signed(newBundle(bundle.V7))
	p := b.Primary()
	p.Flags, p.TotalLength = p.Flags|bundle.IsFragment, uint64(len(secret))
	sure(0, b.SetPrimary(p))
	expect(t, !r.takes(b).out.next(t).IsFragment(), "it left as a fragment")
}
