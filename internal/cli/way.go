package cli

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/transit"
	"github.com/bundleseal/bpsec/policy"
)

// A route is the part of a bundle's way through the node that a command runs.
type route struct {
	points []policy.Point
	links  []string
	way    bpsec.Way
}

func (r *route) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Var(&parsed[[]policy.Point]{dst: &r.points, parse: r.addPoints, kind: "POINT"}, "at",
		"origin, ingress, egress or delivery, or both points of a way, as in ingress,delivery")
	flags.StringSliceVar(&r.links, "link", nil, "the `NAME` of the link that the bundle came by or leaves by, or both as IN,OUT")
	flags.Var(eidValue(&r.way.From), "from", "the node at the other end of the link that the bundle came by")
}

func (r *route) addPoints(text string) ([]policy.Point, error) {
	points := r.points
	for name := range strings.SplitSeq(text, ",") {
		at, err := policy.ParsePoint(strings.TrimSpace(name))
		if err != nil {
			return nil, err
		}
		end := &r.way.Exit
		if isEntry(at) {
			end = &r.way.Entry
		}
		if *end != 0 {
			return nil, errors.New("a bundle passes one of origin and ingress, then one of egress and delivery")
		}
		*end, points = at, append(points, at)
	}
	slices.Sort(points)
	return points, nil
}

func isEntry(at policy.Point) bool { return at == policy.Origin || at == policy.Ingress }

// placeLinks gives each --link its end of the way.
func (r *route) placeLinks() error {
	in, out := r.way.Entry == policy.Ingress, r.way.Exit == policy.Egress
	if len(r.points) == 1 {
		in, out = r.way.Entry != 0, r.way.Exit != 0
	}
	switch {
	case len(r.links) == 0:
	case len(r.links) == 2:
		r.way.In, r.way.Out = r.links[0], r.links[1]
	case len(r.links) > 2 || in == out:
		return usagef("a bundle has two links on this way; give --link IN,OUT, of which one may be empty")
	case in:
		r.way.In = r.links[0]
	default:
		r.way.Out = r.links[0]
	}
	return nil
}

// completed returns the route with both ends of its way, as Node.Process infers
// them. The node may be unknown only if the route has a point.
func (r *route) completed(node, source, destination eid.EID) route {
	whole := *r
	whole.way.Entry, whole.way.Exit = transit.Complete(r.way.Entry, r.way.Exit, node, source, destination)
	if len(r.points) == 0 {
		whole.points = []policy.Point{whole.way.Entry, whole.way.Exit}
	}
	return whole
}

func (r *route) query(at policy.Point, source, destination eid.EID) policy.Query {
	q := policy.Query{At: at, Source: source, Destination: destination, Link: r.way.Out}
	if isEntry(at) {
		q.Link = r.way.In
	}
	return q
}
