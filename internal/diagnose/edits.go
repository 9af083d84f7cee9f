package diagnose

import (
	"fmt"
	"iter"
	"slices"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

// readings returns the other parameters of the blocks that fail.
func (s *search) readings(base *trial) (changes []change) {
	if base.readings == nil {
		probed := s.try(base.supposition)
		if probed == nil {
			return nil
		}
		base.readings = probed.readings
	}
	seen := map[uint64]bool{}
	for _, op := range base.failing() {
		if seen[op.Block] {
			continue
		}
		seen[op.Block] = true
		for _, r := range base.readings[op.Block] {
			text := fmt.Sprintf("block %d (%s) was made %s", op.Block, op.Kind, r.Text)
			changes = append(changes, change{Cause: Cause{"parameter", text}, reading: &r, block: op.Block})
		}
	}
	return changes
}

func (s *search) otherReadings(base *trial) iter.Seq[[]change] {
	return slices.Chunk(s.readings(base), 1)
}

// pairs tries what neither half mends alone.
func (s *search) pairs(base *trial) iter.Seq[[]change] {
	return func(yield func([]change) bool) {
		readings := s.readings(base)
		for i, a := range readings {
			for _, b := range readings[:i] {
				if a.block == b.block && a.reading.Field.ID != b.reading.Field.ID && !yield([]change{b, a}) {
					return
				}
			}
		}
		for key := range s.otherKeys(base) {
			for _, r := range readings {
				if !yield([]change{r, key[0]}) {
					return
				}
			}
		}
	}
}

// concerned returns the blocks that the failing operations may cover, their
// targets first.
func (s *search) concerned(base *trial) (blocks []*bundle.Block) {
	b, failing := s.fullest(), base.failing()
	var others []*bundle.Block
	for i := range b.Blocks() {
		k := &b.Blocks()[i]
		if slices.ContainsFunc(failing, func(op bpsec.Operation) bool { return op.Target == k.Number() }) {
			blocks = append(blocks, k)
		} else {
			others = append(others, k)
		}
	}
	return append(blocks, others...)
}

// fullest returns the part that has the most blocks.
func (s *search) fullest() *bundle.Bundle {
	return slices.MaxFunc(s.parts, func(a, b *bundle.Bundle) int { return len(a.Blocks()) - len(b.Blocks()) })
}

func editPrimary(code, text string, edit func(*bundle.Primary)) change {
	return change{Cause: Cause{code, text}, edit: func(b *bundle.Bundle) bool {
		was := b.Primary()
		p := was
		edit(&p)
		return b.SetPrimary(p) == nil && b.Primary() != was
	}}
}

func editBlock(code, text string, number uint64, edit func(*bundle.Block)) change {
	return change{Cause: Cause{code, text}, edit: func(b *bundle.Bundle) bool {
		k := b.Block(number)
		if k == nil {
			return false
		}
		flags, crc := k.Flags(), k.CRC()
		edit(k)
		return k.Flags() != flags || k.CRC() != crc
	}}
}

func (s *search) otherCRCs(base *trial) iter.Seq[[]change] {
	var changes []change
	b := s.fullest()
	name := b.Format().CRCName
	for _, crc := range []bundle.CRC{bundle.NoCRC, bundle.CRC16, bundle.CRC32} {
		text := fmt.Sprintf("the primary block was secured with %s, and now has %s", name(crc), name(b.Primary().CRC))
		changes = append(changes, editPrimary("crc", text, func(p *bundle.Primary) { p.CRC = crc }))
		for _, op := range base.failing() {
			k := b.Block(op.Target)
			if k == nil {
				continue
			}
			text := fmt.Sprintf("block %d (%s) was secured with %s, and now has %s", op.Target, op.TargetName, name(crc), name(k.CRC()))
			if !slices.ContainsFunc(changes, func(c change) bool { return c.Text == text }) {
				changes = append(changes, editBlock("crc", text, op.Target, func(k *bundle.Block) { k.SetCRC(crc) }))
			}
		}
	}
	return slices.Chunk(changes, 1)
}

// The highest flags that any version assigns.
const (
	lastBundleFlag = 1 << 20
	lastBlockFlag  = bundle.Forwarded
)

// otherFlags flips each flag alone, and clears the one that a version 6 relay
// sets on every block that it does not process.
func (s *search) otherFlags(base *trial) iter.Seq[[]change] {
	var changes []change
	b := s.fullest()
	for flag := bundle.IsFragment << 1; flag <= lastBundleFlag; flag <<= 1 {
		text := flipped("the primary block", uint64(flag), b.Primary().Flags&flag != 0)
		changes = append(changes, editPrimary("flags", text, func(p *bundle.Primary) { p.Flags ^= flag }))
	}
	for _, k := range s.concerned(base) {
		name := fmt.Sprintf("block %d (%s)", k.Number(), b.BlockName(k.Number()))
		for flag := bundle.Replicate; flag <= lastBlockFlag; flag <<= 1 {
			text := flipped(name, uint64(flag), k.Flags()&flag != 0)
			changes = append(changes, editBlock("flags", text, k.Number(), func(k *bundle.Block) { k.SetFlags(k.Flags() ^ flag) }))
		}
	}
	changes = append(changes, change{Cause: Cause{"flags", flipped("several blocks", uint64(bundle.Forwarded), true)}, edit: clearForwarded})
	return slices.Chunk(changes, 1)
}

func clearForwarded(b *bundle.Bundle) bool {
	cleared := 0
	for i := range b.Blocks() {
		if k := &b.Blocks()[i]; k.Flags()&bundle.Forwarded != 0 {
			k.SetFlags(k.Flags() &^ bundle.Forwarded)
			cleared++
		}
	}
	return cleared > 1
}

func flipped(where string, flag uint64, set bool) string {
	how := "cleared"
	if set {
		how = "set"
	}
	return fmt.Sprintf("flag %#02x of %s was %s after the bundle was secured", flag, where, how)
}
