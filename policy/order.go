package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/suite"
)

func (r *Rule) checks() bool { return r.Role == Verifier || r.Role == Acceptor }

// stage orders the work: layers come off from the outside, then go on from the inside.
func (r *Rule) stage() int {
	layer := slices.Index([]suite.Service{suite.Integrity, suite.Confidentiality, suite.Authentication}, r.Service)
	switch {
	case r.checks():
		return -1 - layer
	case r.Role != Source:
		return 6
	case r.Service == suite.Integrity && slices.Contains(catalog.All[catalog.Index(r.Protocol)].SignLast, r.Peer):
		return 3 // between confidentiality and authentication
	}
	return 2 * layer
}

// method spells how a rule makes or checks its operations.
func (r *Rule) method() string {
	scope := -1
	if r.Scope != nil {
		scope = int(*r.Scope)
	}
	return fmt.Sprintf("%s %s %q %q %q %d %q %q %d %d %d %d %t", r.Protocol, r.Peer, r.Keys, r.Suites, r.Algorithms, scope,
		r.SecuritySource, r.SecurityDestination, r.OnMissing, r.OnFailure, r.IfPresent, r.MaxAge, r.LocalTime)
}

// content spells all of a rule but its name and place.
func (r *Rule) content() string {
	return fmt.Sprintf("%d %d %q %s %d %q %q %q", r.Role, r.Service, r.Targets, r.method(), r.At, r.Source, r.Destination, r.Links)
}

// arrange puts the rules in an order that owes nothing to the file's, and indexes them.
func (p *Policy) arrange() {
	content := make(map[*Rule]string, len(p.rules))
	for _, r := range p.rules {
		if content[r] = r.content(); r.preset {
			content[r] = "~" // after every digit
		}
	}
	slices.SortFunc(p.rules, func(a, b *Rule) int {
		return cmp.Or(a.stage()-b.stage(), strings.Compare(content[a], content[b]), strings.Compare(a.Name, b.Name))
	})
	for i, r := range p.rules {
		r.rank = i
	}
	p.index()
}
