package policy

import (
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/suite"
)

// A linter finds what is allowed in a policy but was likely not meant.
type linter struct {
	*loader
	byRank  []*entry
	matches []*Rule
}

func (l *loader) lint() {
	t := linter{loader: l, byRank: make([]*entry, len(l.entries))}
	for _, e := range l.entries {
		e.source, e.destination, e.method = regionOf(e.Source), regionOf(e.Destination), e.Rule.method()
		t.byRank[e.rank] = e
	}
	switch {
	case l.policy.PassUnmatched:
		l.warnf(l.top["unmatched"].Position, "this fails open: a bundle that no rule fits passes unchecked; admit such bundles with relay rules")
	case len(l.entries) == 0:
		l.warnf(l.Root.Position, "there are no rules, so every bundle is refused")
	}
	for _, e := range l.entries {
		if !e.preset {
			t.neverMatches(e)
			t.failsOpen(e)
			t.unprovenSender(e)
		}
	}
	t.conflicts()
	t.forgeableIdentity()
}

func (t *linter) neverMatches(e *entry) {
	if e.Destination.String() == "dtn:none" {
		t.warnf(e.place("destination"), "the rule never matches a bundle that can be delivered: dtn:none is nowhere")
	}
	if e.SecuritySource.String() == "dtn:none" {
		t.warnf(e.place("security-source"), "the rule never matches an operation: dtn:none has no keys")
	}
	const text = "at %v the rule never matches, as its %s is not on this node (%v), unless a gateway's local link serves that endpoint; %v is for other nodes"
	node := t.policy.Node
	away := func(p eid.Pattern) bool { return !node.IsZero() && !p.IsZero() && !p.MatchNode(node) }
	if len(e.At) == 1 && e.At[0] == Origin && e.Links == nil && away(e.Source) {
		t.warnf(e.place("source"), text, Origin, "source", node, Ingress)
	}
	if len(e.At) == 1 && e.At[0] == Delivery && e.Links == nil && away(e.Destination) {
		t.warnf(e.place("destination"), text, Delivery, "destination", node, Egress)
	}
}

// stops reports whether the action keeps the rule's targets from going on.
func stops(a Action) bool { return a == DropBundle || a == DropTarget }

func (t *linter) failsOpen(e *entry) {
	if !stops(e.OnMissing) {
		t.warnf(e.place("on-missing"), "this fails open: with on-missing: %v, anyone on the path can strip the operation and the bundle passes", e.OnMissing)
	}
	if !stops(e.OnFailure) {
		t.warnf(e.place("on-failure"), "this fails open: with on-failure: %v, a forged or altered target passes", e.OnFailure)
	}
	if e.IfPresent == Keep && e.Service == suite.Confidentiality {
		t.warnf(e.place("if-present"), "this fails open: a block that only claims to encrypt the target lets it leave as it is; use refuse")
	}
}

// byAnyone reports whether the rule is for encryption that anyone could have made.
func (t *linter) byAnyone(e *entry) bool {
	return e.Service == suite.Confidentiality &&
		(e.publicKey || e.tagless() || !slices.ContainsFunc(t.offers(e), func(o catalog.Suite) bool { return !o.Public }))
}

// tagless reports whether the rule's encryption has no tag.
func (e *entry) tagless() bool { return slices.Contains(e.def.TaglessPeers, e.Peer) }

func (e *entry) whyAnyone() string {
	if e.tagless() {
		return "this peer's encryption has no tag"
	}
	return "anyone can encrypt to a public key"
}

// vouches reports whether what the rule adds or demands shows who made its targets.
func (t *linter) vouches(e *entry) bool {
	return e.Role != Relay && stops(e.OnMissing) && stops(e.OnFailure) && !t.byAnyone(e)
}

func (e *entry) covers(target string) bool {
	return e.Service == suite.Authentication || slices.Contains(e.Targets, target) ||
		target == payload && slices.Contains(e.Targets, "1") && e.def.Format == bundle.V7
}

// gap returns a bundle that fits e, and no rule at the points that is good.
func (t *linter) gap(e *entry, good func(*entry) bool, points ...Point) (q Query, found bool) {
	if good(e) {
		return q, false
	}
	if e.Links != nil {
		q.Link = e.Links[0]
	}
	met := func(at Point) bool {
		q.At = at
		t.matches = t.policy.trees[at].near(t.matches[:0], &q, neighbours)
		return slices.ContainsFunc(t.matches, func(r *Rule) bool { return r.fits(&q) && good(t.byRank[r.rank]) })
	}
	destinations := e.destination.samples
	if node := t.policy.Node; e.checks() && !node.IsZero() && admits(&e.Destination, node) {
		destinations = []eid.EID{node}
	}
	for _, q.Source = range e.source.samples {
		for _, q.Destination = range destinations {
			if !slices.ContainsFunc(points, met) {
				return q, true
			}
		}
	}
	return q, false
}

// arrival returns the points that a bundle passes if it fits e and may end here.
func (t *linter) arrival(e *entry) []Point {
	node := t.policy.Node
	here := !node.IsZero() && (e.Destination.IsZero() || e.Destination.MatchNode(node))
	if slices.Contains(e.At, Delivery) || slices.Contains(e.At, Ingress) && (here || e.checks() && node.IsZero()) {
		return []Point{Ingress, Delivery}
	}
	return nil
}

func (t *linter) unprovenSender(e *entry) {
	points := t.arrival(e)
	switch {
	case e.Role == Source && e.covers(payload) && t.byAnyone(e):
		signs := func(o *entry) bool { return o.Role == Source && o.Service == suite.Integrity && o.covers(payload) }
		if q, found := t.gap(e, signs, Origin, Ingress, Egress); found {
			t.warnf(e.start, "the payload leaves with no proven sender, as from %v to %v: %s; "+
				"add a source rule for integrity", q.Source, q.Destination, e.whyAnyone())
		}
	case e.Role == Source || points == nil:
	case e.covers(payload) && !t.byAnyone(e) && !t.vouches(e): // failsOpen has said it
	default:
		proves := func(o *entry) bool {
			return o.checks() && t.vouches(o) && (o.covers(payload) || slices.Contains(o.Targets, AnyTarget))
		}
		if q, found := t.gap(e, proves, points...); found {
			why := "no rule demands a MAC or signature on it"
			if t.byAnyone(e) {
				why = e.whyAnyone()
			}
			t.warnf(e.start, "the payload has no proven sender, as from %v to %v: %s; add a check of its integrity", q.Source, q.Destination, why)
		}
	}
}

// forgeableIdentity warns where a replay needs only a new timestamp.
func (t *linter) forgeableIdentity() {
	once := t.policy.AtMostOnce
	if once == 0 {
		return
	}
	binds := func(e *entry) bool {
		scoped := e.Scope != nil && *e.Scope&suite.PrimaryBlock != 0
		return e.checks() && t.vouches(e) && (scoped || e.covers(primary) || e.def.BindsPrimary)
	}
	const text = "at-most-once goes by the primary block, and no rule authenticates it%s, so a replay with a new timestamp passes; " +
		"demand scope: primary, or integrity on the target primary"
	at := t.top["at-most-once"].Position
	if !slices.ContainsFunc(t.entries, binds) {
		t.warnf(at, text, "")
		return
	}
	for _, e := range t.entries {
		if e.Role == Source || t.arrival(e) == nil && (once != Ingress || !slices.Contains(e.At, Ingress)) {
			continue
		}
		if q, found := t.gap(e, binds, Ingress, once); found {
			t.warnf(at, text, " from "+q.Source.String())
			return
		}
	}
}
