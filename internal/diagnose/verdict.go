package diagnose

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
)

// conclude words the way from the given check to the best trial.
func (s *search) conclude(first, best *trial) *Diagnosis {
	d := &Diagnosis{
		Works: best.err == nil && len(best.changes) == 0, Flags: best.flagsFrom(s.given),
		Causes: s.flagCauses(first, best), Trials: s.trials, Limit: s.limit,
	}
	for _, c := range best.changes {
		d.Causes = append(d.Causes, c.Cause)
	}
	for _, op := range best.report.Operations {
		if held(op) && op.Caveat != "" && !slices.Contains(d.Cautions, op.Caveat) {
			d.Cautions = append(d.Cautions, op.Caveat)
		}
	}
	if best.err == nil && !best.report.Authentic {
		d.Cautions = append(d.Cautions, "nothing then proves who made the payload, or that it is unchanged")
	}

	with := ""
	if len(d.Flags) > 0 {
		with = " with " + joinFlags(d.Flags)
	}
	switch {
	case first.err == nil:
		d.Verdict = "verifies as it is"
	case d.Works && !best.report.Authentic:
		d.Verdict = "passes only unauthenticated," + with + ": " + joinCauses(d.Causes)
	case d.Works:
		d.Verdict = "verifies" + with + ": " + joinCauses(d.Causes)
	case best.err == nil:
		d.Verdict = "would verify" + with + ", but " + joinCauses(d.Causes[len(d.Causes)-len(best.changes):])
	default:
		d.RuledOut = s.ruledOut
		last := s.whatIsLeft(best)
		if d.Verdict = last.Text; len(d.Causes) > 0 {
			d.Verdict = fmt.Sprintf("holds in part%s (%s); for the rest, %s", with, joinCauses(d.Causes), last.Text)
		}
		d.Causes = append(d.Causes, last)
	}
	return d
}

func joinCauses(causes []Cause) string {
	texts := make([]string, len(causes))
	for i, c := range causes {
		texts[i] = c.Text
	}
	return strings.Join(texts, "; ")
}

// flagCauses says why each flag has to change.
func (s *search) flagCauses(first, best *trial) (causes []Cause) {
	add := func(code, format string, args ...any) {
		causes = append(causes, Cause{code, fmt.Sprintf(format, args...)})
	}
	otherPeer := !strings.EqualFold(best.peer, s.given.peer)
	switch {
	case otherPeer && best.peer != "":
		for _, text := range s.whyPeer(best) {
			add("peer", "%s", text)
		}
	case otherPeer:
		add("peer", "it follows %s itself, without the departures of %s", best.report.Protocol, s.given.peer)
	case best.protocol != s.given.protocol:
		add("protocol", "it is a bundle of %s", best.report.Protocol)
	}
	if destination := s.parts[0].Destination(); best.node != s.given.node {
		add("node", "its security is meant for %v, not %v", cmp.Or(best.node, destination), cmp.Or(s.given.node, destination))
	}
	switch {
	case slices.Equal(best.require, s.given.require):
	case !s.secured():
		add("no-security", "the bundle has no security block: the sender added none, or they were removed on the way")
	case best.report.Authentic:
		add("unauthenticated", "the payload is authenticated, but another block that --require names is not")
	default:
		add("unauthenticated", "%s", whyUnauthenticated(best.report.Operations))
	}
	if best.strict != s.given.strict {
		text := first.err.Error()
		if findings := best.report.Findings; len(findings) > 0 {
			text = findings[0].Text
		}
		add("strict", "no check fails, but there is a finding: %s", text)
	}
	return causes
}

func whyUnauthenticated(ops []bpsec.Operation) string {
	for _, op := range ops {
		switch {
		case op.TargetName != "payload":
		case held(op):
			return "the payload's " + op.Kind + " holds, but does not prove who made all of it"
		case op.Outcome == bpsec.Skipped:
			return "the payload's " + op.Kind + " is for another node"
		}
	}
	return "no security operation that holds here covers the payload"
}

// whatIsLeft describes a refusal that no trial lifted.
func (s *search) whatIsLeft(t *trial) Cause {
	start, end, incomplete := s.firstGap()
	failing := t.failing()
	switch {
	case incomplete && len(failing) == 0 && (len(s.parts) > 1 || errors.Is(t.err, bpsec.ErrFragment) || errors.Is(t.err, bpsec.ErrMissing)):
		return Cause{"fragments", fmt.Sprintf("fragments are missing, first for bytes %d to %d of %d; give all of them together",
			start, end-1, s.parts[0].Primary().TotalLength)}
	case s.limit != "":
		return Cause{"limit", fmt.Sprintf("no cause was found within the limit; raise %s to try the rest", s.limit)}
	case s.closest != nil:
		return Cause{"unknown", fmt.Sprintf("it reads best with %s, and is refused then too: %v", joinFlags(s.closest.flagsFrom(s.given)), s.closest.err)}
	case len(failing) == 0:
		return Cause{"unknown", fmt.Sprintf("no trial gets past this: %v", t.err)}
	}
	op := failing[0]
	if why, ok := errors.AsType[protocol.Distrust](op.Err); ok {
		return Cause{"certificate", why.Error()}
	}
	switch {
	case op.Outcome == bpsec.NoKey:
		return Cause{"no-key", fmt.Sprintf("none of the loaded keys is the one for block %d (%s from %v)", op.Block, op.Kind, op.Source)}
	case slices.Contains([]string{"age", "hop-count", "previous-node"}, op.TargetName):
		return Cause{"unknown", fmt.Sprintf("block %d (%s) is one that relays rewrite, which breaks its %s; or else the sender has another key",
			op.Target, op.TargetName, op.Kind)}
	}
	return Cause{"unknown", fmt.Sprintf("no trial makes block %d (%s) hold: most likely the bundle was altered, or the sender's key is not among those loaded",
		op.Block, op.Kind)}
}

// firstGap returns the first bytes of the payload that no fragment has.
func (s *search) firstGap() (start, end uint64, found bool) {
	end = s.parts[0].Primary().TotalLength
	for _, b := range slices.SortedFunc(slices.Values(s.parts), func(a, b *bundle.Bundle) int {
		return cmp.Compare(a.ID().Offset, b.ID().Offset)
	}) {
		id := b.ID()
		if id.Offset > start {
			return start, id.Offset, true
		}
		start = max(start, id.Offset+id.Length)
	}
	return start, end, start < end
}

// secured reports whether the bundle has a security block of any protocol.
func (s *search) secured() bool {
	return slices.ContainsFunc(s.parts, func(b *bundle.Bundle) bool {
		return slices.ContainsFunc(b.Blocks(), func(k bundle.Block) bool { return isSecurity(b, &k) })
	})
}

func isSecurity(b *bundle.Bundle, k *bundle.Block) bool {
	return slices.Contains([]string{"bab", "bib", "bcb", "esb"}, b.Format().BlockName(k.Type()))
}
