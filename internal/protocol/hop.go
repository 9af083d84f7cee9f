package protocol

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

// HopSource returns the security source of a BAB: the one it names, else the
// link's peer, else the previous-hop block's, else the bundle's source.
func (j *Job) HopSource(b *bundle.Bundle, named eid.EID) eid.EID {
	if !named.IsZero() {
		return named
	}
	if !j.Hop.IsZero() {
		return j.Hop
	}
	if previous, ok := b.PreviousNode(); ok {
		return previous
	}
	return b.Source()
}
