package gateway

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/outline"
)

// shadowed reports whether the other routes take all that the last one fits. It
// looks for an endpoint that gets through, among those where some pattern begins or ends.
func shadowed(routes []Route) bool {
	earlier, last := routes[:len(routes)-1], routes[len(routes)-1]
	var all []outline.Part
	for _, r := range routes {
		all = append(all, outline.Of(r.Destination)...)
	}
	tried := false
	for _, samples := range []iter.Seq[eid.EID]{namedSamples(outline.Of(last.Destination)), numberedSamples(all)} {
		for e := range samples {
			if !last.Destination.Match(e) {
				continue
			}
			if tried = true; !slices.ContainsFunc(earlier, func(r Route) bool { return r.Destination.Match(e) }) {
				return false
			}
		}
	}
	return tried
}

// namedSamples fills each wildcard with a word that only a wildcard fits.
func namedSamples(parts []outline.Part) iter.Seq[eid.EID] {
	const word = "q7unnamed7q"
	return func(yield func(eid.EID) bool) {
		for _, p := range parts {
			ssp := "//" + cmp.Or(p.Host, "*") + "/" + p.Demux
			for _, glob := range []string{ssp, ssp + "/*", p.Host} {
				e, err := eid.New(cmp.Or(p.Scheme, word), strings.ReplaceAll(glob, "*", word))
				if err == nil && p.Scheme != "ipn" && !yield(e) {
					return
				}
			}
		}
	}
}

func numberedSamples(parts []outline.Part) iter.Seq[eid.EID] {
	allocators, numbers, services := []uint64{0}, []uint64{1}, []uint64{0}
	for _, p := range parts {
		for _, r := range slices.Concat(p.Nodes, p.Numbers) {
			allocators = append(allocators, r.First>>32, r.Last>>32+1)
			numbers = append(numbers, r.First&math.MaxUint32, (r.Last+1)&math.MaxUint32)
		}
		for _, r := range p.Services {
			services = append(services, r.First, r.Last+1)
		}
	}
	for _, edges := range []*[]uint64{&allocators, &numbers, &services} {
		slices.Sort(*edges)
		*edges = slices.Compact(*edges)
	}
	return func(yield func(eid.EID) bool) {
		for _, allocator := range allocators {
			for _, number := range numbers {
				for _, service := range services {
					if !yield(eid.IPN(allocator<<32|number, service)) {
						return
					}
				}
			}
		}
	}
}
