package bundle

import "slices"

// Version 6 has no block numbers on the wire, and has blocks on both sides of
// the payload: RFC 5050, sections 5.8 and 5.9.

func (b *Bundle) leaders() []Block  { return b.blocks[:b.payloadIndex()] }
func (b *Bundle) trailers() []Block { return b.blocks[b.payloadIndex()+1:] }

// takeTrailers gives b the blocks after the payload of the piece that reaches end.
func (b *Bundle) takeTrailers(pieces []piece, end uint64) error {
	ending := slices.DeleteFunc(slices.Clone(pieces), func(p piece) bool { return p.end != end })
	if err := pickCopy(ending); err != nil {
		return err
	}
	last := ending[0]
	for _, p := range pieces {
		if err := securityAmong(last, p, (*Bundle).trailers, "last"); err != nil {
			return err
		}
	}
	// Each fragment at the end has all these blocks, so one that lacks some was stripped.
	for _, p := range ending[1:] {
		if err := securityAmong(p, last, (*Bundle).trailers, "last"); err != nil {
			return err
		}
	}
	if last.Bundle == pieces[0].Bundle {
		return nil
	}
	at := b.payloadIndex() + 1
	b.Splice(at, len(b.blocks), last.trailers()...)
	for i := at; i < len(b.blocks); i++ {
		b.blocks[i].number = 0
	}
	for i := at; i < len(b.blocks); i++ {
		b.blocks[i].number = b.FreeNumber()
	}
	return nil
}

// securityAmong returns an error unless each security block on one side of p's
// payload is on the same side of that of kept, whose blocks the result gets.
func securityAmong(kept, p piece, side func(*Bundle) []Block, which string) error {
	blocks := side(p.Bundle)
	for i := range blocks {
		k := &blocks[i]
		if V6.info(k.typ).role < roleCheck {
			continue
		}
		found, err := hasCopy(side(kept.Bundle), k)
		if err != nil {
			return err
		}
		if !found {
			return p.malformed(k, "it is in the fragment at offset %d but not in the %s, at offset %d", p.start, which, kept.start)
		}
	}
	return nil
}

func hasCopy(blocks []Block, k *Block) (bool, error) {
	for i := range blocks {
		if other := &blocks[i]; other.typ == k.typ && other.data.Len() == k.data.Len() && slices.Equal(other.Refs(), k.Refs()) {
			if at, err := mismatch(other.data, k.data); at < 0 || err != nil {
				return err == nil, err
			}
		}
	}
	return false, nil
}
