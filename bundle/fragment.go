package bundle

import (
	"iter"
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
)

// Fragment cuts the bundle into fragments of at most maxSize bytes on the wire
// (RFC 9171, section 5.8). They share b's payload, which is not read. A bundle
// that fits comes back alone, as b itself.
//
// The first fragment has all extension blocks. The others have those marked
// [Replicate] and, if the source has no clock, the age block. In version 6 the
// blocks after the payload go with the last fragment instead, and a bundle with
// a BAB is refused (RFC 5050, section 5.8).
func (b *Bundle) Fragment(maxSize int64) ([]*Bundle, error) {
	parts, err := b.FragmentSeq(maxSize)
	if err != nil {
		return nil, err
	}
	return slices.Collect(parts), nil
}

// FragmentSeq is like [Bundle.Fragment], but makes each fragment only when it is
// asked for, so that memory does not grow with their number. Any refusal comes
// before the first. While the sequence is in use, b must not change.
func (b *Bundle) FragmentSeq(maxSize int64) (iter.Seq[*Bundle], error) {
	size, length := b.Size(), b.Payload().data.Len()
	switch {
	case size <= maxSize:
		return slices.Values([]*Bundle{b}), nil
	case b.primary.Flags&NoFragment != 0:
		return nil, fault.Errorf(fault.ErrRefused, "the bundle has %d bytes, more than %d, and is marked do-not-fragment", size, maxSize)
	case b.primary.Source.IsNull():
		return nil, fault.Errorf(fault.ErrRefused,
			"the bundle has %d bytes, more than %d, and is anonymous, so its fragments could not be told from others", size, maxSize)
	case b.IsFragment() && b.primary.TotalLength == 0:
		return nil, fault.Errorf(fault.ErrRefused, "the fragment has %d bytes, more than %d, and gives no total length", size, maxSize)
	}
	if err := b.checkNoBAB(); err != nil {
		return nil, err
	}
	least := size
	if length > 1 {
		// The first fragment has the blocks before the payload, and the last those
		// after it and the longest offset.
		least = min(size, max(b.cut(0, 1).Size(), b.cut(length-1, 1).Size()))
	}
	if maxSize < least {
		return nil, fault.Errorf(fault.ErrConfig, "a size of %d bytes is too small for this bundle; the least that works is %d", maxSize, least)
	}
	// A longer payload than that one byte adds up to eight bytes to its length field.
	if err := b.checkCount(maxSize, max(1, maxSize-least-8)); err != nil {
		return nil, err
	}
	return b.cuts(maxSize), nil
}

// cuts yields the fragments for a size that is known to work.
func (b *Bundle) cuts(maxSize int64) iter.Seq[*Bundle] {
	return func(yield func(*Bundle) bool) {
		length := b.Payload().data.Len()
		for off := int64(0); off < length; {
			// No fragment holds the whole payload, even if it would now fit.
			part := b.cutToFit(off, min(length-off, length-1), maxSize)
			off += part.Payload().data.Len()
			if !yield(part) {
				return
			}
		}
	}
}

// checkCount refuses a size that makes too many fragments, each of which has
// room for at least leastRoom bytes. Only a close call takes a trial run.
func (b *Bundle) checkCount(maxSize, leastRoom int64) error {
	limit, left := int64(Limits{}.withDefaults().Fragments), b.Payload().data.Len()
	if left/leastRoom+2 <= limit {
		return nil
	}
	var count int64
	for part := range b.cuts(maxSize) {
		n := part.Payload().data.Len()
		count, left = count+1, left-n
		// After the first, fragments only get less room, so this is known early.
		if count > 1 && count+(left+n-1)/n > limit {
			return fault.Errorf(ErrLimit, "a size of %d bytes makes more than the limit of %d fragments; give a larger one", maxSize, limit)
		}
	}
	return nil
}

// cutToFit returns the fragment with as many of the n bytes at off as fit.
func (b *Bundle) cutToFit(off, n, maxSize int64) *Bundle {
	if n <= maxSize && off+n == b.Payload().data.Len() {
		if last := b.cut(off, n); last.Size() <= maxSize {
			return last
		}
		n--
	}
	part := b.cut(off, 0)
	// The length of the payload takes up to eight more bytes once it is known.
	for n = min(n, maxSize-part.Size()); ; n-- {
		part.Payload().SetData(b.Payload().data.Slice(off, n))
		if part.Size() <= maxSize {
			return part
		}
	}
}

// cut returns the fragment with n bytes of b's payload, from off on.
func (b *Bundle) cut(off, n int64) *Bundle {
	// The dictionary stays whole, so that reassembly gives the original bytes.
	part := &Bundle{header: b.header}
	part.blocks = part.inline[:0]
	at, last := b.payloadIndex(), off+n == b.Payload().data.Len()
	for i := range b.blocks {
		if k := &b.blocks[i]; i < at && off == 0 || i > at && last || b.inEveryFragment(k) {
			part.blocks = append(part.blocks, *k)
		}
	}
	part.Payload().SetData(b.Payload().data.Slice(off, n))
	start, total := b.span()
	part.primary.Flags |= IsFragment
	part.primary.FragmentOffset, part.primary.TotalLength = start+uint64(off), total
	part.encodePrimary()
	return part
}

func (b *Bundle) payloadIndex() int { return b.Index(framings[b.format].payloadNumber) }

// checkNoBAB refuses a bundle with a block that holds only for its present bytes.
func (b *Bundle) checkNoBAB() error {
	for i := range b.blocks {
		if k := &b.blocks[i]; b.format.info(k.typ).role == roleHop {
			return fault.Errorf(fault.ErrConflict, "%s: a bundle with a BAB cannot be fragmented; remove it with accept first", b.place(k))
		}
	}
	return nil
}

func (b *Bundle) inEveryFragment(k *Block) bool {
	return k.typ == TypePayload || k.flags&Replicate != 0 || b.primary.Created == 0 && b.format.BlockName(k.typ) == nameAge
}

// span returns where b's payload starts in the original one, and how long that is.
func (b *Bundle) span() (start, total uint64) {
	if b.IsFragment() {
		return b.primary.FragmentOffset, b.primary.TotalLength
	}
	return 0, uint64(b.Payload().data.Len())
}
