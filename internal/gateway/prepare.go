package gateway

import (
	"errors"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/store"
)

// prepare brings the age up to date, fragments, and adds BABs, in that order. It
// gives send one part at a time, for as long as that returns true: the peer
// chooses the limit, and so the number of parts.
func (f *forwarder) prepare(b *bundle.Bundle, m store.Meta, limit int64, send func(*bundle.Bundle) bool) error {
	if age, ok := b.Age(); ok && !m.Frozen {
		if err := b.SetAge(age + max(0, time.Since(m.Arrived))); err != nil {
			return err
		}
	}
	node, way := f.security.Load(), f.way(m)
	way.Stage = bpsec.HopOnly
	if !node.addsBABs(b, way) {
		parts, err := b.FragmentSeq(limit)
		if err == nil {
			parts(send)
		}
		return err
	}
	// How much room the BABs take shows only by adding them.
	for room := limit; room > 0; {
		var excess int64
		f.trial.Set(b)
		err := node.cutWithBABs(&f.trial, room, way, func(part *bundle.Bundle) bool {
			excess = part.Size() - limit
			return excess <= 0
		})
		switch {
		case err != nil:
			return err
		case excess > 0:
			room = min(room, b.Size()) - excess
		case b.Size() <= room: // it is the only part
			send(&f.trial)
			return nil
		default:
			return node.cutWithBABs(b, room, way, send)
		}
	}
	return errors.New("the link's size limit leaves no room beside the BABs")
}

func (s *security) cutWithBABs(b *bundle.Bundle, room int64, way bpsec.Way, yield func(*bundle.Bundle) bool) error {
	parts, err := b.FragmentSeq(room)
	if err != nil {
		return err
	}
	for part := range parts {
		if _, err := s.ProcessOn(part, way.Exit, way); err != nil || !yield(part) {
			return err
		}
	}
	return nil
}
