package bundle

import (
	"fmt"

	"github.com/bundleseal/bpsec/internal/fault"
)

func (b *Bundle) place(k *Block) string {
	return fmt.Sprintf("block %d (%s)", k.number, b.format.describe(k.typ))
}

func (b *Bundle) malformed(k *Block, format string, args ...any) error {
	return fault.Errorf(ErrMalformed, "%s: %w", b.place(k), fmt.Errorf(format, args...))
}

// checkLayout refuses blocks that contradict each other, so that no two readers
// can disagree on which block is meant (RFC 9171, sections 4.1 and 4.4).
func (b *Bundle) checkLayout() error {
	payload := b.Payload()
	if payload == nil {
		return fault.Errorf(ErrMalformed, "the bundle has no payload block")
	}
	var numbers numberSet
	var singles uint64
	for i := range b.blocks {
		k := &b.blocks[i]
		role := b.format.info(k.typ).role
		switch {
		case k.typ == TypePayload && k != payload && b.format == V6:
			return b.malformed(k, "a bundle has only one payload block")
		case k.typ == TypePayload && i != len(b.blocks)-1 && b.format != V6:
			return b.malformed(k, "a bundle has one payload block, and it comes last")
		case k.typ == TypePayload && k.number != framings[b.format].payloadNumber:
			return b.malformed(k, "the payload must be block number %d", framings[b.format].payloadNumber)
		case role == roleSingle && singles&(1<<k.typ) != 0:
			return b.malformed(k, "a bundle has at most one block of this type")
		case k.number == b.PrimaryNumber():
			// ION numbers a fragment's ordinary blocks so. Nothing can refer to
			// them, which makes it a finding.
			if b.format != V7 || !b.IsFragment() || role >= roleCheck {
				return b.malformed(k, "that number stands for the primary block")
			}
		case !numbers.add(k.number):
			return b.malformed(k, "another block has the same number")
		}
		if role == roleSingle {
			singles |= 1 << k.typ
		}
	}
	if p := &b.primary; b.IsFragment() {
		// A total of zero at offset zero is sent by stacks that do not know it yet.
		n := uint64(payload.data.Len())
		if (p.FragmentOffset > p.TotalLength || n > p.TotalLength-p.FragmentOffset) && p.TotalLength|p.FragmentOffset != 0 {
			return b.malformed(payload, "%d bytes at offset %d reach past the total length of %d", n, p.FragmentOffset, p.TotalLength)
		}
	}
	return nil
}

// A numberSet allocates only for block numbers that are unusually large.
type numberSet struct {
	small uint64
	large map[uint64]bool
}

// add reports whether n is new.
func (s *numberSet) add(n uint64) bool {
	if n < 64 {
		old := s.small
		s.small |= 1 << n
		return s.small != old
	}
	if s.large == nil {
		s.large = map[uint64]bool{}
	}
	old := s.large[n]
	s.large[n] = true
	return !old
}
