package bpsec

import (
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
)

// purpose is why a protocol is wanted. It decides how much may be inferred.
type purpose uint8

const (
	toAdd purpose = iota
	toCheck
	toShow
)

// protocolFor returns the protocol to treat b under.
func (w *worker) protocolFor(b *bundle.Bundle, why purpose) (protocol.Protocol, error) {
	if b == nil || b.Payload() == nil {
		return nil, errNoPayload
	}
	w.job.Node = w.identity(b)
	w.job.AtDestination = w.config.ID.IsZero() || w.config.ID.SameNode(b.Destination())
	i, err := w.named, error(nil)
	if definitions[i].Format != b.Format() {
		if i, err = w.infer(b, why); err != nil {
			return nil, err
		}
	} else if !hasPeer(definitions[i], w.config.Peer) {
		return nil, w.errNotForPeer(b)
	}
	return w.use(i, w.config.Peer), nil
}

// identity is who we are when receiving b.
func (w *worker) identity(b *bundle.Bundle) eid.EID {
	if w.config.ID.IsZero() {
		return b.Destination()
	}
	return w.config.ID
}

var errNoPayload = fault.Errorf(ErrMalformed, "the bundle has no payload block")

func (w *worker) errNotForPeer(b *bundle.Bundle) error {
	return fault.Errorf(ErrConfig, "this is a %v bundle, which the peer %q does not secure", b.Format(), w.config.Peer)
}

func hasPeer(def *protocol.Definition, peer string) bool {
	return peer == "" || slices.Contains(def.Peers, peer)
}

// A dialect is a protocol as one peer speaks it, ready for use.
type dialect struct {
	protocol.Protocol
	def  *protocol.Definition
	peer string
}

// use makes definitions[i] the protocol of the call, under the first of the
// peers that it has.
func (w *worker) use(i int, peers ...string) protocol.Protocol {
	w.def, w.peer = definitions[i], ""
	for _, peer := range peers {
		if peer != "" && hasPeer(w.def, peer) {
			w.peer = peer
			break
		}
	}
	for i := range w.dialects {
		if d := &w.dialects[i]; d.def == w.def && d.peer == w.peer {
			return d.Protocol
		}
	}
	p := w.def.New(w.peer, w.config.Suites)
	w.dialects = append(w.dialects, dialect{p, w.def, w.peer})
	return p
}

// infer finds the protocol of a bundle that is not in the configured one's format.
func (w *worker) infer(b *bundle.Bundle, why purpose) (int, error) {
	fitting := w.fitting(b, w.config.Peer)
	if len(fitting) == 0 {
		return 0, w.errNotForPeer(b)
	}
	// Only version 6 is taken without being asked for, unless it is just to be shown.
	shared := definitions[fitting[0]].Recognize != nil
	if w.config.Protocol != "" || !shared && why != toShow {
		return 0, fault.Errorf(ErrMalformed, "this is a %v bundle, which %s does not secure; set the protocol (--protocol) to %s",
			b.Format(), definitions[w.named].Name, namesOf(fitting))
	}
	if len(fitting) == 1 || why == toShow || why == toCheck && w.agree(b, fitting) {
		return fitting[0], nil
	}
	return 0, fault.Errorf(ErrConfig, "this %v bundle does not show which protocol is meant; set the protocol (--protocol) to %s", b.Format(), namesOf(fitting))
}

// fitting returns the protocols under which b's security blocks parse, or if
// there is none, all those of its format.
func (w *worker) fitting(b *bundle.Bundle, peer string) []int {
	var ofFormat, recognized []int
	for i, def := range definitions {
		if def.Format == b.Format() && hasPeer(def, peer) {
			if ofFormat = append(ofFormat, i); def.Recognize == nil || def.Recognize(b) {
				recognized = append(recognized, i)
			}
		}
	}
	if len(recognized) == 0 {
		return ofFormat
	}
	return recognized
}

// agree reports whether it makes no difference which of the protocols checks b.
func (w *worker) agree(b *bundle.Bundle, candidates []int) bool {
	type finding struct {
		target  uint64
		kind    string
		outcome protocol.Outcome
	}
	saved := w.job
	defer func() { w.job = saved }()
	var first []finding
	var firstErr error
	for n, i := range candidates {
		w.job.Operations, w.job.Findings = nil, nil
		ops, err := w.receive(w.use(i, w.config.Peer), b.Clone(), &keyJudge{inspecting: true})
		var found []finding
		for _, op := range ops {
			found = append(found, finding{op.Target, op.Service.String(), op.Outcome})
		}
		if n == 0 {
			first, firstErr = found, err
		} else if (err == nil) != (firstErr == nil) || err == nil && !slices.Equal(found, first) {
			return false
		}
	}
	return true
}

// blame replaces the error for a bundle that is of another protocol than the one used.
func (w *worker) blame(b *bundle.Bundle, err error) error {
	if err == nil || fault.Kind(err) == nil || w.def.Recognize == nil || w.peer != "" || w.def.Recognize(b) {
		return err
	}
	if others := w.fitting(b, ""); definitions[others[0]].Recognize(b) {
		return fault.Errorf(ErrMalformed, "its security blocks are not those of %s; set the protocol (--protocol) to %s", w.def.Name, namesOf(others))
	}
	return err
}

func namesOf(indexes []int) string {
	names := make([]string, len(indexes))
	for n, i := range indexes {
		names[n] = definitions[i].Name
	}
	return strings.Join(names, " or ")
}
