package policy

import (
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/outline"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

func (l *loader) checkKeys(set keys.Finder, anchored bool) {
	for _, e := range l.entries {
		if e.Role == Relay || e.preset {
			continue
		}
		// A certificate can show who signed, but it decrypts nothing.
		if certified := anchored && e.checks() && e.Service == suite.Integrity; e.Keys == nil && !certified {
			l.checkBoundKeys(set, e)
		}
		for _, id := range e.Keys {
			l.checkNamedKey(set, e, id)
		}
	}
}

func (l *loader) find(set keys.Finder, e *entry, q keys.Query) ([]*keys.Key, bool) {
	found, err := set.Find(nil, q)
	if err != nil {
		l.Errorf(e.place("key"), "looking up keys: %v", err)
	}
	return found, err == nil
}

func (l *loader) checkNamedKey(set keys.Finder, e *entry, id string) {
	found, ok := l.find(set, e, keys.Query{ID: id})
	if !ok {
		return
	}
	if len(found) == 0 {
		l.Errorf(e.place("key"), "there is no key %q; bpsec keys list shows the IDs", id)
		return
	}
	fit := slices.DeleteFunc(slices.Clone(found), func(key *keys.Key) bool { return !l.serves(e, key) })
	if len(fit) == 0 {
		l.Errorf(e.place("key"), "key %q is of the wrong kind for this %v of %v under %s; it is %v",
			id, e.Role, e.Service, e.Protocol, found[0])
		return
	}
	for _, key := range fit {
		owner := l.owner(e, key.Secret == nil)
		if key.Node.IsZero() || owner.IsZero() || shareNode(key.Node, owner) {
			e.publicKey = e.publicKey || anonymous(key)
			return
		}
	}
	l.Errorf(e.place("key"), "key %q is bound to %v, but the rule needs a key of %v", id, fit[0].Node, l.owner(e, fit[0].Secret == nil))
}

// checkBoundKeys only warns, as a rule may be written before its node has a key.
func (l *loader) checkBoundKeys(set keys.Finder, e *entry) {
	if _, few := l.owner(e, false).Nodes(); !few || e.Service == suite.Authentication && e.checks() {
		return
	}
	var unbound bool
	for _, pair := range []bool{false, true} {
		nodes, few := l.owner(e, pair).Nodes()
		if !few {
			nodes = []eid.EID{{}} // any recipient's
		}
		for _, node := range nodes {
			found, _ := l.find(set, e, keys.Query{Node: node})
			for _, key := range found {
				if (key.Secret == nil) != pair || !l.serves(e, key) {
					continue
				}
				if !key.Node.IsZero() {
					e.publicKey = anonymous(key)
					return
				}
				unbound = true
			}
		}
	}
	advice := "add one"
	if unbound {
		advice = "an unbound key serves only a rule that names it with key"
	}
	l.warnf(e.start, "no key for %v is bound to %v; %s", e.Service, l.owner(e, false), advice)
}

// owner returns the nodes whose key a rule uses, or zero if they could be any:
// the recipient for encryption to a key pair, else the security source.
func (l *loader) owner(e *entry, pair bool) eid.Pattern {
	node := l.policy.Node
	switch recipient := pair && e.Service == suite.Confidentiality; {
	case recipient && !e.SecurityDestination.IsZero():
		node = e.SecurityDestination
	case recipient && e.Role == Source:
		return e.Destination
	case recipient:
		node = eid.EID{}
	case e.Role == Source:
	case e.SecuritySource.IsZero() && e.Service != suite.Authentication:
		return e.Source
	default:
		return e.SecuritySource
	}
	p, _ := eid.ParsePattern(node.String()) // zero if there is no node
	return p
}

func shareNode(a, b eid.Pattern) bool {
	if slices.ContainsFunc(samples(a), b.MatchNode) || slices.ContainsFunc(samples(b), a.MatchNode) {
		return true
	}
	// Samples can miss, and an error must be sure: one side's nodes must all be known.
	if nodes, few := a.Nodes(); few {
		return slices.ContainsFunc(nodes, b.MatchNode)
	}
	if nodes, few := b.Nodes(); few {
		return slices.ContainsFunc(nodes, a.MatchNode)
	}
	return slices.ContainsFunc(outline.Of(a), func(x outline.Part) bool {
		return slices.ContainsFunc(outline.Of(b), func(y outline.Part) bool {
			return x.Whole() || y.Whole() || x.Scheme == y.Scheme && (x.Nodes == nil || shared(x.Nodes, y.Nodes) != 0)
		})
	})
}

// serves reports whether some suite that the rule allows could use the key.
func (l *loader) serves(e *entry, key *keys.Key) bool {
	direct, carrying := keys.Verify, keys.Unwrap
	switch {
	case e.Role == Source && e.Service == suite.Confidentiality:
		direct, carrying = keys.Encrypt, keys.Wrap
	case e.Role == Source:
		direct, carrying = keys.Sign, keys.Wrap
	case e.Service == suite.Confidentiality:
		direct = keys.Decrypt
	}
	for _, o := range l.offers(e) {
		if o.Custom || slices.ContainsFunc(o.Carriers, func(alg string) bool { return key.Permits(alg, carrying) || key.Permits(alg, keys.Derive) }) {
			return true
		}
		for _, alg := range o.Algorithms {
			if !o.Public && (e.Algorithms == nil || slices.Contains(e.Algorithms, alg)) && key.Permits(alg, direct) {
				return true
			}
		}
	}
	return false
}

// anonymous reports whether anyone can encrypt to the key. ECDH-SS also takes the sender's.
func anonymous(key *keys.Key) bool {
	return key.Secret == nil && !strings.HasPrefix(key.Algorithm, "ECDH-SS")
}
