package sbsp

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
)

// A span is the part of a target's data that an operation covers.
type span struct {
	data           bundle.Data
	offset, length int64
	all            bool // it is all of the original target
}

func (s span) inside() bundle.Data { return s.data.Slice(s.offset, s.length) }

// replace returns the target's data with the span replaced.
func (s span) replace(inside bundle.Data) bundle.Data {
	if s.length == s.data.Len() {
		return inside
	}
	end := s.offset + s.length
	return bundle.Concat(s.data.Slice(0, s.offset), inside, s.data.Slice(end, s.data.Len()-end))
}

// perFragment reports whether a block of the type covers just the fragment that it is in.
func (d *draft) perFragment(t bundle.BlockType) bool { return t == typeBCB && d.peer.looseBCB }

// covered applies the operation's content range, whose offset counts from the
// start of the original payload (section 2.8).
func (p *processor) covered(o *operation, data bundle.Data) (span, error) {
	have := protocol.Extent{Length: uint64(data.Len())}
	total := have.Length
	if o.target.typ == bundle.TypePayload && p.bundle.IsFragment() && !p.perFragment(o.typ) {
		primary := p.bundle.Primary()
		have.Offset, total = primary.FragmentOffset, primary.TotalLength
		if have.Offset > total || have.Length > total-have.Offset {
			return span{}, fault.Errorf(fault.ErrFailed, "the fragment runs past the payload's total length of %d bytes", total)
		}
	}
	want := protocol.Extent{Length: total}
	if value, ok := o.params.Get(item.Range); ok {
		var err error
		switch want, err = item.ParseRange(value); {
		case err != nil:
			return span{}, fault.Errorf(fault.ErrFailed, "in its content range: %w", err)
		case o.target.typ == typePrimary:
			return span{}, fault.Errorf(fault.ErrFailed, "it has a content range, and the primary block has no data")
		case want.Offset+want.Length > total:
			return span{}, fault.Errorf(fault.ErrFailed, "its content range ends at byte %d, and the target has %d", want.Offset+want.Length, total)
		}
	}
	if want.Offset < have.Offset || want.Offset+want.Length > have.Offset+have.Length {
		return span{}, errElsewhere
	}
	return span{data, int64(want.Offset - have.Offset), int64(want.Length), want.Length == total}, nil
}
