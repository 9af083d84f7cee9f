package bpsec

import (
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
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
		return nil, fault.Errorf(ErrMalformed, "the bundle has no payload block")
	}
	i, err := w.named, error(nil)
	if definitions[i].Format != b.Format() {
		if i, err = w.infer(b, why); err != nil {
			return nil, err
		}
	}
	return w.use(i), nil
}

// use makes definitions[i] the protocol of the call.
func (w *worker) use(i int) protocol.Protocol {
	if w.def = definitions[i]; w.protocols[i] == nil {
		w.protocols[i] = w.def.New(w.config.Peer, w.config.Suites)
	}
	return w.protocols[i]
}

// infer finds the protocol of a bundle that is not in the configured one's format.
func (w *worker) infer(b *bundle.Bundle, why purpose) (int, error) {
	fitting := w.fitting(b)
	if len(fitting) == 0 {
		return 0, fault.Errorf(ErrConfig, "this is a %v bundle, which the peer %q does not secure", b.Format(), w.config.Peer)
	}
	// Only version 6 is taken without being asked for, unless it is just to be shown.
	shared := definitions[fitting[0]].Recognize != nil
	if w.config.Protocol != "" || !shared && why != toShow {
		return 0, fault.Errorf(ErrMalformed, "this is a %v bundle, which %s does not secure; use --protocol %s",
			b.Format(), definitions[w.named].Name, namesOf(fitting))
	}
	if len(fitting) == 1 || why == toShow || why == toCheck && w.agree(b, fitting) {
		return fitting[0], nil
	}
	return 0, fault.Errorf(ErrConfig, "this %v bundle does not show which protocol is meant; use --protocol %s", b.Format(), namesOf(fitting))
}

// fitting returns the protocols under which b's security blocks parse, or if
// there is none, all those of its format.
func (w *worker) fitting(b *bundle.Bundle) []int {
	var ofFormat, recognized []int
	for i, def := range definitions {
		if def.Format == b.Format() && (w.config.Peer == "" || slices.Contains(def.Peers, w.config.Peer)) {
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
		ops, err := w.receive(w.use(i), b.Clone(), &keyJudge{inspecting: true})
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
	if err == nil || fault.Kind(err) == nil || w.def.Recognize == nil || w.config.Peer != "" || w.def.Recognize(b) {
		return err
	}
	if others := w.fitting(b); definitions[others[0]].Recognize(b) {
		return fault.Errorf(ErrMalformed, "its security blocks are not those of %s; use --protocol %s", w.def.Name, namesOf(others))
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
