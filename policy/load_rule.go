package policy

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/internal/textfile"
	"github.com/bundleseal/bpsec/internal/yamlfile"
	"github.com/bundleseal/bpsec/suite"
)

var (
	ruleFields = []string{
		"name", "at", "source", "destination", "link", "role", "service", "target", "protocol", "peer", "suite",
		"algorithm", "key", "scope", "security-source", "security-destination", "on-missing", "on-failure", "if-present",
		"max-age", "no-clock",
	}
	// foreignFields are those that mean nothing for a role.
	foreignFields = [][]string{
		Source:   {"security-source", "on-missing", "on-failure", "max-age", "no-clock"},
		Verifier: {"if-present"},
		Acceptor: {"if-present"},
		Relay: {
			"service", "target", "suite", "algorithm", "key", "scope", "max-age", "no-clock",
			"security-source", "security-destination", "on-missing", "on-failure", "if-present",
		},
	}
	scopeNames   = []string{"primary", "target", "security"} // by bit
	noClockNames = []string{"refuse", "local-time"}
)

// An entry is a rule as it stands in the file.
type entry struct {
	*Rule
	start  yamlfile.Position
	fields map[string]*yamlfile.Node
	def    *protocol.Definition // nil if the file names an unknown one

	publicKey           bool   // its key is known to be a key pair
	source, destination region // set by lint
	method              string
}

// place returns where a field's value is, or the rule if it has no such field.
func (e *entry) place(field string) yamlfile.Position {
	if n := e.fields[field]; n != nil {
		return n.Position
	}
	return e.start
}

func (l *loader) readRule(n *yamlfile.Node) *entry {
	e := &entry{Rule: &Rule{line: n.Line}, start: n.Position, fields: l.Fields(n, ruleFields...)}
	if e.fields == nil {
		return e
	}
	e.Name = fmt.Sprintf("rule at line %d", n.Line)
	if name, ok := l.Text(e.fields["name"]); ok {
		e.Name = textfile.Escape(name)
	}
	l.require(e, "at", pointNames)
	e.At = each(l, e.fields["at"], func(n *yamlfile.Node) (Point, bool) {
		at := choose[Point](l, n, "point", pointNames)
		return at, at != 0
	})
	e.Source = l.Endpoints(e.fields["source"])
	e.Destination = l.Endpoints(e.fields["destination"])
	e.Links = each(l, e.fields["link"], l.Text)

	l.require(e, "role", roleNames)
	e.Role = choose[Role](l, e.fields["role"], "role", roleNames)
	for _, field := range foreignFields[e.Role] {
		if e.fields[field] != nil {
			l.Errorf(e.place(field), "%s means nothing for the role %v; remove it, or change the role", field, e.Role)
			delete(e.fields, field)
		}
	}
	l.readProtocol(e)
	if e.Role != Relay {
		l.readOperation(e)
	}
	return e
}

func (l *loader) require(e *entry, field string, names []string) {
	if e.fields[field] == nil {
		l.Errorf(e.start, "the rule needs %q: one of %s", field, strings.Join(names[1:], ", "))
	}
}

func (l *loader) readProtocol(e *entry) {
	e.def = catalog.All[0]
	if n := e.fields["protocol"]; n != nil {
		i, ok := l.Choice(n, "protocol", protocolNames()...)
		if e.def = catalog.All[i]; !ok {
			e.def = nil
			return
		}
	}
	peer := e.fields["peer"]
	if e.Role != Relay || e.fields["protocol"] != nil || peer != nil {
		e.Protocol = e.def.Name
	}
	if peer != nil && len(e.def.Peers) == 0 {
		l.Errorf(peer.Position, "%s has no peers; remove the field, or set the protocol that the peer speaks", e.def.Name)
	} else if i, ok := l.Choice(peer, e.def.Name+" peer", e.def.Peers...); ok {
		e.Peer = e.def.Peers[i]
	}
}

func protocolNames() (names []string) {
	for _, def := range catalog.All {
		names = append(names, def.Name)
	}
	return names
}

func protocolsWith(service suite.Service) (names []string) {
	for _, def := range catalog.All {
		if slices.Contains(def.Services, service) {
			names = append(names, def.Name)
		}
	}
	return names
}

func (l *loader) readOperation(e *entry) {
	if e.Role != 0 {
		l.require(e, "service", serviceNames)
	}
	e.Service = choose[suite.Service](l, e.fields["service"], "service", serviceNames)
	e.Targets = []string{payload}
	if n := e.fields["target"]; n != nil {
		e.Targets = each(l, n, func(n *yamlfile.Node) (string, bool) { return l.target(e, n) })
	}
	e.Keys = each(l, e.fields["key"], l.Text)
	e.Scope = l.scope(e.fields["scope"])
	e.SecuritySource = l.Pattern(e.fields["security-source"])
	e.NeedsSender = !e.SecuritySource.IsZero() && !everyone(e.SecuritySource)
	e.SecurityDestination = l.NodeID(e.fields["security-destination"])
	e.OnMissing = choose[Action](l, e.fields["on-missing"], "action", actionNames)
	e.OnFailure = choose[Action](l, e.fields["on-failure"], "action", actionNames)
	e.IfPresent = choose[Presence](l, e.fields["if-present"], "choice", presenceNames)
	e.MaxAge = l.Duration(e.fields["max-age"])
	e.LocalTime = choose[uint8](l, e.fields["no-clock"], "choice", noClockNames) != 0
	if e.def != nil && e.Service != 0 && l.checkAbilities(e) {
		l.readSuites(e)
	}
}

// checkAbilities refuses what the protocol cannot do, and reports whether it has the service.
func (l *loader) checkAbilities(e *entry) bool {
	def := e.def
	if e.Scope != nil && !def.Scopes {
		l.Errorf(e.place("scope"), "%s has no scope to choose; remove the field", def.Name)
	}
	if !e.SecurityDestination.IsZero() && !def.Destinations {
		l.Errorf(e.place("security-destination"), "%s has no security destinations; remove the field", def.Name)
	}
	if len(e.Targets) > 1 && slices.Contains(e.Targets, AnyTarget) {
		l.Errorf(e.place("target"), "any covers every target, so it stands alone")
	}
	if !slices.Contains(def.Services, e.Service) {
		l.Errorf(e.place("service"), "%s has no %v service; use integrity, or set protocol to %s",
			def.Name, e.Service, strings.Join(protocolsWith(e.Service), " or "))
		return false
	}
	return true
}

const (
	payload = "payload"
	primary = "primary"
)

func (l *loader) target(e *entry, n *yamlfile.Node) (string, bool) {
	text, ok := l.Text(n)
	if !ok {
		return "", false
	}
	name, err := catalog.ParseTarget(text)
	if yamlfile.Fold(text) == AnyTarget {
		name, err = AnyTarget, nil
	}
	switch {
	case err != nil:
		l.Errorf(n.Position, "%v", err)
	case e.Service == suite.Authentication && name != payload:
		l.Errorf(n.Position, "authentication covers the whole bundle; remove the target")
	case name == AnyTarget && e.Role == Source:
		l.Errorf(n.Position, "any is for checks; a source names the blocks to protect")
	case name == primary && e.Service == suite.Confidentiality:
		l.Errorf(n.Position, "the primary block cannot be encrypted, as every node must read it")
	case e.def != nil && !hasTarget(e.def, name):
		l.Errorf(n.Position, "the bundles of %s have no block called %s; give its type as type:N", e.def.Name, name)
	default:
		return name, true
	}
	return "", false
}

func hasTarget(def *protocol.Definition, name string) bool {
	_, err := strconv.ParseUint(name, 10, 64)
	_, typed := protocol.TargetType(def.Format, name)
	return err == nil || typed || name == primary || name == AnyTarget
}

func (l *loader) scope(n *yamlfile.Node) *suite.Scope {
	if n == nil {
		return nil
	}
	var scope suite.Scope
	for _, item := range l.OneOrMore(n) {
		text, _ := l.Text(item)
		for word := range strings.FieldsFuncSeq(yamlfile.Fold(text), func(r rune) bool { return r == ',' || r == ' ' }) {
			if bit := slices.Index(scopeNames, word); bit >= 0 {
				scope |= 1 << bit
			} else if number, err := strconv.ParseUint(word, 10, len(scopeNames)); err == nil {
				scope |= suite.Scope(number) //nolint:gosec // three bits
			} else {
				l.Errorf(item.Position, "unknown scope %.40q; give 0 to 7, or some of primary, target, security", word)
			}
		}
	}
	return &scope
}

func everyone(p eid.Pattern) bool {
	return slices.ContainsFunc(strings.Split(p.String(), "|"), func(s string) bool { return s == "*" || s == "*:**" })
}

// choose returns the constant that n names, or zero.
func choose[T ~uint8](l *loader, n *yamlfile.Node, what string, names []string) T {
	first := 0
	if names[0] == "" {
		first = 1
	}
	if i, ok := l.Choice(n, what, names[first:]...); ok {
		return T(first + i) //nolint:gosec // a few names
	}
	return 0
}

// each reads one value or a list, and leaves out repeats.
func each[T comparable](l *loader, n *yamlfile.Node, read func(*yamlfile.Node) (T, bool)) (values []T) {
	seen := map[T]bool{}
	for _, item := range l.OneOrMore(n) {
		if v, ok := read(item); ok && !seen[v] {
			values, seen[v] = append(values, v), true
		}
	}
	return values
}
