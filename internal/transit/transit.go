// Package transit infers a bundle's way through a node, so that the library
// applies a policy at the same points at which the command explains it.
package transit

import (
	"cmp"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/policy"
)

// Complete fills in whichever of entry and exit is zero. A node that does not
// know its ID takes itself for an end of the bundle's path.
func Complete(entry, exit policy.Point, node, source, destination eid.EID) (policy.Point, policy.Point) {
	in, out := policy.Ingress, policy.Egress
	if node.SameNode(source) || node.IsZero() && exit == policy.Egress {
		in = policy.Origin
	}
	if node.SameNode(destination) || node.IsZero() && entry == policy.Ingress {
		out = policy.Delivery
	}
	return cmp.Or(entry, in), cmp.Or(exit, out)
}
