package policyimport

import (
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/policy"
)

// ionSuites gives, for each kind of version 6 rule, the algorithm of each suite. RC4 has none here.
var ionSuites = map[string]map[string]string{
	authentication: {"BAB-HMAC-SHA1": "HS1", "BAB-HMAC": "HS1", "HMAC-SHA1": "HS1"},
	integrity: {
		"BIB-HMAC-SHA256": "HS256", "BIB-HMAC-SHA384": "HS384", "BIB-ECDSA-SHA256": "ES256", "BIB-ECDSA-SHA384": "ES384",
	},
	confidentiality: {"BCB-SHA256-AES128": "A128GCM", "BCB-SHA384-AES256": "A256GCM", "BCB-ARC4-AES128": "", "BCB-ARC4": ""},
}

// lineCommand reads a command that is words and not JSON.
func (s *ionScript) lineCommand(at place, letter string) {
	var words []*value
	for ; !s.in.done() && s.in.peek() != '\n' && s.in.peek() != '#'; s.in.skip(" \t") {
		word := &value{problem: &s.problem, at: s.in.here}
		word.literal = strings.Trim(s.in.until(" \t\n"), `'"`)
		words = append(words, word)
	}
	if letter != "a" || len(words) == 0 {
		s.fail(at, "expected a JSON object after %s; a version 6 rule cannot be deleted here, so remove the line that adds it", letter)
		return
	}
	switch kind, args := words[0].text(), words[1:]; {
	case kind == "key" && len(args) == 2:
		s.notes.add(at, toDo, "import the key file %q with `bpsec keys import`, under the ID %q", args[1].text(), args[0].text())
	case kind == "bspbabrule" && len(args) == 4:
		s.addHopRule(at, args)
	case kind == "bspbibrule" && len(args) == 5:
		s.addEndRule(at, integrity, args)
	case kind == "bspbcbrule" && len(args) == 5:
		s.addEndRule(at, confidentiality, args)
	default:
		s.fail(words[0].at, "expected a JSON object, key NAME FILE, bspbabrule SENDER RECEIVER SUITE KEY, "+
			"or bspbibrule or bspbcbrule SOURCE DESTINATION TYPE SUITE KEY")
	}
}

// addEndRule makes two rules of one, as ION has the same line at both ends.
func (s *ionScript) addEndRule(at place, service string, args []*value) {
	if args[2].text() != "1" {
		args[2].refuse("block type must be 1: ION protects only the payload")
	}
	adds := s.sbspRule(at, policy.Source, policy.Origin, service, args[3], args[4])
	takes := s.sbspRule(at, policy.Acceptor, policy.Delivery, service, args[3], args[4])
	for _, r := range []*rule{adds, takes} {
		r.source, r.destination = r.endpoints(args[0], ionPattern(args[0])), r.endpoints(args[1], ionPattern(args[1]))
		r.targets = []string{payload}
		r.setPeer(r.protocol, "ion-4")
	}
	adds.add(at, noEqual, "the operation is added where a bundle starts, and not to bundles that this node forwards")
	adds.add(at, toDo, "the peer ion-4 is ION from 3.6.2 on; for an earlier release write ion-3, here and in the next rule")
	if adds.algorithm == "HS384" {
		adds.add(at, toDo, "for ION 3.6.2 to 4.1.1, which number this suite differently, add `suite: hmac-sha384-d1`")
	}
	if service == confidentiality {
		takes.add(at, failsOpen, "ION's BCB has no tag, so a changed payload passes; require a BIB as well")
		takes.add(at, stricter, "ION may pass a bundle that lacks the BCB; here it is dropped, unless you add `on-missing: pass`")
	}
}

// addHopRule makes the sender's rule and the receiver's, and leaves out one that is not this node's.
func (s *ionScript) addHopRule(at place, args []*value) {
	sender, receiver := ionPattern(args[0]), ionPattern(args[1])
	adds := s.sbspRule(at, policy.Source, policy.Egress, authentication, args[2], args[3])
	takes := s.sbspRule(at, policy.Acceptor, policy.Ingress, authentication, args[2], args[3])
	takes.securitySource = sender
	for _, end := range []struct {
		*rule
		own, other string
	}{{adds, sender, receiver}, {takes, receiver, sender}} {
		own, _ := eid.ParsePattern(end.own)
		switch {
		case s.err != "":
		case s.node.IsZero() && end.own != everyone:
			end.add(at, toDo, "ION applies it only on the node %s, but here any node does; give --node to keep one node's rules", end.own)
		case !s.node.IsZero() && !own.MatchNode(s.node):
			end.omit(at, "it is for %s, and this node is %s", end.own, s.node)
			continue
		}
		if end.other != everyone {
			end.add(at, toDo, "ION applies it only on the hop to or from %s, but here on every hop; name that link in `link`", end.other)
		}
		end.setPeer(end.protocol, "ion-3")
	}
}

func (s *ionScript) sbspRule(from place, role policy.Role, at policy.Point, service string, suite, key *value) *rule {
	r := s.newRule(from, "", "")
	r.role, r.at, r.service, r.protocol, r.key = role, at, service, "sbsp-01", key.text()
	if r.algorithm = choose(suite, ionSuites[service]); r.algorithm == "" {
		r.lackSuite(suite.at, "rc4")
	}
	return r
}
