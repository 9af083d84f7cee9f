package bsp

import (
	"cmp"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
)

// No PIB or PCB covers a fragment's total length (RFC 6257, section 3.4.2).
const caveatCutShort = "it was made for a fragment, so the payload may be cut short"

// extents returns what b holds of the original payload, and all of that payload.
func extents(b *bundle.Bundle) (held, whole protocol.Extent) {
	held.Length = uint64(b.Payload().Data().Len())
	if !b.IsFragment() {
		return held, held
	}
	primary := b.Primary()
	held.Offset = primary.FragmentOffset
	return held, protocol.Extent{Length: primary.TotalLength}
}

func contains(outer, inner protocol.Extent) bool {
	return inner.Offset >= outer.Offset && inner.Length <= outer.Length && inner.Offset-outer.Offset <= outer.Length-inner.Length
}

// fills reports whether parts of outer leave no gap in it. It sorts them.
func fills(outer protocol.Extent, parts []protocol.Extent) bool {
	slices.SortFunc(parts, func(a, b protocol.Extent) int { return cmp.Compare(a.Offset, b.Offset) })
	end := outer.Offset
	for _, part := range parts {
		if part.Offset > end {
			return false
		}
		end = max(end, part.Offset+part.Length)
	}
	return end-outer.Offset == outer.Length
}

// withRange adds the fragment range to the parameters of a new PIB or PCB, if b
// is only a part of its payload (RFC 6257, sections 4.2 and 4.3).
func withRange(params item.List, b *bundle.Bundle) item.List {
	if held, whole := extents(b); held != whole {
		return params.AppendRange(held)
	}
	return params
}

// A span is the part of the payload that a PIB or PCB covers.
type span struct {
	protocol.Extent
	stated bool // by a fragment range
	atHand bool // the bundle has all of it
	start  int64
}

func spanOf(s *securityBlock, b *bundle.Bundle) (span, error) {
	held, whole := extents(b)
	sp := span{Extent: whole}
	if value, ok := s.params.Get(item.Range); ok {
		extent, err := item.ParseRange(value)
		if err != nil {
			return sp, fault.Errorf(fault.ErrFailed, "its fragment range cannot be read: %s", err.Error())
		}
		if !contains(whole, extent) {
			return sp, fault.Errorf(fault.ErrFailed, "it covers %d bytes at offset %d, and the payload has only %d",
				extent.Length, extent.Offset, whole.Length)
		}
		sp = span{Extent: extent, stated: true}
	}
	sp.atHand, sp.start = contains(held, sp.Extent), int64(sp.Offset-held.Offset)
	return sp, nil
}

// of returns the span's bytes of a payload that has it at hand.
func (sp span) of(payload bundle.Data) bundle.Data { return payload.Slice(sp.start, int64(sp.Length)) }

// with returns the payload with other bytes in the span.
func (sp span) with(payload, part bundle.Data) bundle.Data {
	if part.Len() == payload.Len() {
		return part
	}
	end := sp.start + part.Len()
	return bundle.Concat(payload.Slice(0, sp.start), part, payload.Slice(end, payload.Len()-end))
}
