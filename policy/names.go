package policy

import (
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/yamlfile"
	"github.com/bundleseal/bpsec/suite"
)

var (
	pointNames    = []string{Origin: "origin", Ingress: "ingress", Egress: "egress", Delivery: "delivery"}
	roleNames     = []string{Source: "source", Verifier: "verifier", Acceptor: "acceptor", Relay: "relay"}
	actionNames   = []string{DropBundle: "drop-bundle", DropTarget: "drop-target", DropOperation: "drop-operation", Pass: "pass"}
	presenceNames = []string{Refuse: "refuse", Keep: "keep", Replace: "replace"}
	serviceNames  = []string{suite.Integrity: "integrity", suite.Confidentiality: "confidentiality", suite.Authentication: "authentication"}
)

func nameOf[T ~uint8](names []string, value T) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprint(uint8(value))
}

func (p Point) String() string    { return nameOf(pointNames, p) }
func (r Role) String() string     { return nameOf(roleNames, r) }
func (a Action) String() string   { return nameOf(actionNames, a) }
func (p Presence) String() string { return nameOf(presenceNames, p) }

// ParsePoint returns the point with the name, in any letter case.
func ParsePoint(s string) (Point, error) {
	if i := slices.Index(pointNames, yamlfile.Fold(s)); i > 0 {
		return Point(i), nil //nolint:gosec // one of four
	}
	return 0, fault.Errorf(fault.ErrConfig, "unknown point %.40q; use origin, ingress, egress or delivery", s)
}
