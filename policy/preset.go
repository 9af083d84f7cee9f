package policy

import (
	"slices"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/internal/yamlfile"
	"github.com/bundleseal/bpsec/suite"
)

const presetName, presetProtocol = "rfc6257", "bsp"

// addPreset adds the default policy of RFC 6257, section 6: every hop is
// authenticated, and whatever else is meant for this node must hold.
func (l *loader) addPreset(at yamlfile.Position) {
	anyone, _ := eid.ParsePattern("*") // a constant
	arriving, whole, all := []Point{Ingress, Delivery}, []string{payload}, []string{AnyTarget}
	for _, r := range []*Rule{
		{Name: "check the hop", At: []Point{Ingress}, Role: Acceptor, Service: suite.Authentication, Targets: whole},
		{Name: "authenticate the hop", At: []Point{Egress}, Role: Source, Service: suite.Authentication, Targets: whole},
		{Name: "check signatures", At: arriving, Role: Acceptor, Service: suite.Integrity, Targets: all, OnMissing: Pass},
		{Name: "decrypt", At: arriving, Role: Acceptor, Service: suite.Confidentiality, Targets: all, OnMissing: Pass},
	} {
		r.Name, r.Protocol, r.line, r.preset = presetName+": "+r.Name, presetProtocol, at.Line, true
		if r.checks() {
			r.SecuritySource = anyone
		}
		l.entries = append(l.entries, &entry{Rule: r, start: at, def: catalog.All[catalog.Index(presetProtocol)]})
	}
}

// overrides reports whether r takes the place of other where both fit.
func (r *Rule) overrides(other *Rule) bool {
	return other.preset && !r.preset && r.Service == other.Service && r.checks() == other.checks()
}

// dropOverridden relies on Match's order, in which a preset's rule comes right
// after the file's rules of its kind.
func dropOverridden(rules []*Rule) []*Rule {
	for i := len(rules) - 1; i > 0; i-- {
		if rules[i-1].overrides(rules[i]) {
			rules = slices.Delete(rules, i, i+1)
		}
	}
	return rules
}
