package gateway

import (
	"cmp"
	"slices"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/policy"
)

// linkAt returns the link that a point lies on.
func (w *passage) linkAt(at policy.Point) *port {
	if at == policy.Origin || at == policy.Ingress {
		return w.port
	}
	return w.out
}

func (w *passage) rulesAt(at policy.Point, b *bundle.Bundle) []*policy.Rule {
	return w.policy.Match(nil, policy.Query{At: at, Source: b.Source(), Destination: b.Destination(), Link: w.linkAt(at).Name})
}

// peerAt returns the stack for the rules at a point that name none. What they
// add is read beyond the way out, and what they check was made beyond the way
// in. A point has one peer, so if it does both, its own link decides.
func (w *passage) peerAt(at policy.Point, b *bundle.Bundle) string {
	if w.Peer == w.out.Peer {
		return w.Peer
	}
	var adds, checks bool
	for _, rule := range w.rulesAt(at, b) {
		adds = adds || rule.Role == policy.Source
		checks = checks || rule.Role == policy.Verifier || rule.Role == policy.Acceptor
	}
	switch {
	case adds == checks:
		return w.linkAt(at).Peer
	case adds:
		return w.out.Peer
	}
	return w.Peer
}

// fragmentPeer returns the peer that b was secured for at a point, if that checks each fragment alone.
func (w *passage) fragmentPeer(at policy.Point, b *bundle.Bundle, done bpsec.Report) string {
	if !slices.ContainsFunc(done.Operations, func(op bpsec.Operation) bool { return op.Outcome == bpsec.Added }) {
		return ""
	}
	for _, rule := range w.rulesAt(at, b) {
		peer := cmp.Or(rule.Peer, w.peerAt(at, b))
		if rule.Role == policy.Source && slices.Contains(catalog.All[catalog.Index(rule.Protocol)].FragmentPeers, peer) {
			return peer
		}
	}
	return ""
}
