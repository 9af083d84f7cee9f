package bundle

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
)

// maxCopied is the largest reassembled payload that is copied into one piece.
const maxCopied = 1 << 20

// Reassemble is [Limits.Reassemble] under the default limits.
func Reassemble(parts []*Bundle) (*Bundle, error) { return Limits{}.Reassemble(parts) }

// Reassemble returns the bundle that the parts were cut from. They may come in
// any order, overlap and repeat; a whole bundle counts as a part of itself. The
// result borrows their bytes, and they are not changed.
//
// The extension blocks are those of the first fragment. The primary block is the
// original one, in its shortest form, so security that covers it holds again
// (RFC 9171, erratum 8377). Gaps are refused with [ErrMalformed], as are parts
// that disagree on a payload byte, the primary block or a security block.
//
// In version 6 the blocks after the payload are those of the last fragment. A
// security block that would be lost, such as a BAB on each part, is refused.
func (l Limits) Reassemble(parts []*Bundle) (*Bundle, error) {
	return l.withDefaults().join(parts, true)
}

// Join is like [Limits.Reassemble] for parts that cover any one range without a
// gap. Unless that range is the whole payload, the result is a fragment.
func (l Limits) Join(parts []*Bundle) (*Bundle, error) { return l.withDefaults().join(parts, false) }

// A piece is a part and the range of the original payload that it holds.
type piece struct {
	*Bundle
	data       Data
	start, end uint64
}

// from returns the piece's bytes from one offset in the original payload to another.
func (p piece) from(start, end uint64) Data {
	switch {
	case start == end:
		return Data{}
	case start == p.start && end == p.end:
		return p.data
	}
	return p.data.Slice(int64(start-p.start), int64(end-start))
}

func (l Limits) join(parts []*Bundle, whole bool) (*Bundle, error) {
	pieces, err := l.sortPieces(parts)
	if err != nil {
		return nil, err
	}
	first := pieces[0]
	for _, p := range pieces[1:] {
		if err := agree(first, p); err != nil {
			return nil, err
		}
	}
	_, total := first.span()
	start, end := first.start, first.end
	if whole && start > 0 {
		return nil, missing(0, start, total)
	}
	for _, p := range pieces {
		if p.start > end {
			return nil, missing(end, p.start, total)
		}
		end = max(end, p.end)
	}
	if whole && end < total {
		return nil, missing(end, total, total)
	}
	payload, err := merge(pieces)
	if err != nil {
		return nil, err
	}
	b := first.Clone()
	if b.format == V6 {
		if err := b.takeTrailers(pieces, end); err != nil {
			return nil, err
		}
	}
	if end > first.end {
		b.Payload().SetData(payload)
	}
	if b.IsFragment() && end-start == total {
		b.makeWhole()
	}
	if size := b.Size(); size > l.BundleSize {
		return nil, fault.Errorf(ErrLimit, "the reassembled bundle's %d bytes are over the limit of %d", size, l.BundleSize)
	}
	return b, nil
}

func missing(start, end, total uint64) error {
	return fault.Errorf(ErrMalformed, "payload bytes %d to %d of %d are missing: no fragment holds them", start, end-1, total)
}

// CheckFragments returns an error if there are too many parts, or one of them
// gives too large a total length. It allocates nothing for them.
func (l Limits) CheckFragments(parts []*Bundle) error {
	l = l.withDefaults()
	if len(parts) > l.Fragments {
		return fault.Errorf(ErrLimit, "%d fragments are over the limit of %d", len(parts), l.Fragments)
	}
	for _, b := range parts {
		if _, total := b.span(); total > uint64(l.BundleSize) {
			return fault.Errorf(ErrLimit, "the total length of %d bytes is over the limit of %d", total, l.BundleSize)
		}
	}
	return nil
}

// sortPieces orders the parts by offset, and the longer first.
func (l Limits) sortPieces(parts []*Bundle) ([]piece, error) {
	if len(parts) == 0 {
		return nil, fault.Errorf(fault.ErrConfig, "there are no fragments to reassemble")
	}
	if err := l.CheckFragments(parts); err != nil {
		return nil, err
	}
	pieces := make([]piece, len(parts))
	for i, b := range parts {
		data := b.Payload().data
		start, total := b.span()
		n := uint64(data.Len())
		if start > total || n > total-start {
			return nil, fault.Errorf(ErrMalformed, "%d bytes at offset %d reach past the total length of %d", n, start, total)
		}
		pieces[i] = piece{b, data, start, start + n}
	}
	byRange := func(p, q piece) int { return cmp.Or(cmp.Compare(p.start, q.start), cmp.Compare(q.end, p.end)) }
	slices.SortFunc(pieces, byRange)

	return pieces, pickCopy(pieces)
}

// pickCopy puts one of the leading pieces that have the same range in front.
// Copies of a fragment may have come by different ways, with different blocks.
// Their bytes decide which leads, not their order.
func pickCopy(pieces []piece) error {
	var lowest []byte
	for i := 0; len(pieces) > 1 && i < len(pieces) && pieces[i].start == pieces[0].start && pieces[i].end == pieces[0].end; i++ {
		outline, err := pieces[i].outline()
		if err != nil {
			return err
		}
		if i == 0 || bytes.Compare(outline, lowest) < 0 {
			lowest, pieces[0], pieces[i] = outline, pieces[i], pieces[0]
		}
	}
	return nil
}

// outline returns the wire bytes of all but the payload's data.
func (b *Bundle) outline() ([]byte, error) {
	hollow := b.Clone()
	hollow.Payload().data = Data{}
	return hollow.AppendBinary(nil)
}

// agree returns an error unless p can be a part of the same bundle as first.
func agree(first, p piece) error {
	if field := primaryDifference(first.Bundle, p.Bundle); field != "" {
		return fault.Errorf(ErrMalformed, "the fragments at offsets %d and %d differ in their %s", first.start, p.start, field)
	}
	if err := securityWithin(first, p); err != nil || p.start > 0 {
		return err
	}
	// Each fragment at offset 0 has all blocks, so one that lacks some was stripped.
	return securityWithin(p, first)
}

func primaryDifference(a, b *Bundle) string {
	p, q := &a.primary, &b.primary
	_, totalA := a.span()
	_, totalB := b.span()
	switch {
	case a.format != b.format:
		return "format"
	case p.Source != q.Source:
		return "source"
	case p.Created != q.Created || p.Sequence != q.Sequence:
		return "creation timestamp"
	case p.Destination != q.Destination:
		return "destination"
	case p.ReportTo != q.ReportTo:
		return "report-to endpoint"
	case p.Lifetime != q.Lifetime:
		return "lifetime"
	case p.Flags|IsFragment != q.Flags|IsFragment:
		return "bundle flags"
	case p.CRC != q.CRC || a.crcString != b.crcString:
		return "primary block's CRC type"
	case totalA != totalB:
		return "total length"
	case a.ipnForms != b.ipnForms && !bytes.Equal(a.originalPrimary(), b.originalPrimary()):
		return "encoding of ipn endpoints"
	}
	return ""
}

func (b *Bundle) originalPrimary() []byte {
	original := Bundle{header: b.header}
	original.makeWhole()
	return original.rawPrimary
}

// securityWithin returns an error unless first has each security block of p.
func securityWithin(first, p piece) error {
	if p.format == V6 {
		return securityAmong(first, p, (*Bundle).leaders, "first")
	}
	for i := range p.blocks {
		k := &p.blocks[i]
		if role := p.format.info(k.typ).role; role != roleCheck && role != roleCipher {
			continue
		}
		original := first.Block(k.number)
		if original == nil {
			return p.malformed(k, "it is in the fragment at offset %d but not in the first, at offset %d", p.start, first.start)
		}
		if original.typ == k.typ && original.flags == k.flags && original.data.Len() == k.data.Len() {
			at, err := mismatch(original.data, k.data)
			if err != nil {
				return err
			}
			if at < 0 {
				continue
			}
		}
		return p.malformed(k, "its copies differ in the fragments at offsets %d and %d", first.start, p.start)
	}
	return nil
}

// merge returns the bytes that sorted pieces without a gap hold between them.
func merge(pieces []piece) (Data, error) {
	// The piece that reaches furthest holds all that the next can overlap.
	furthest := pieces[0]
	runs := append(make([]Data, 0, len(pieces)), furthest.data)
	inMemory := furthest.data.InMemory()
	for _, p := range pieces[1:] {
		shared := min(p.end, furthest.end)
		at, err := mismatch(furthest.from(p.start, shared), p.from(p.start, shared))
		if err != nil {
			return Data{}, err
		}
		if at >= 0 {
			return Data{}, fault.Errorf(ErrMalformed, "the fragments at offsets %d and %d overlap in bytes %d to %d and disagree at byte %d",
				furthest.start, p.start, p.start, shared-1, p.start+uint64(at))
		}
		if p.end > shared {
			runs, furthest = append(runs, p.from(shared, p.end)), p
			inMemory = inMemory && p.data.InMemory()
		}
	}
	all := Concat(runs...)
	if !inMemory || all.Len() > maxCopied {
		return all, nil
	}
	flat, err := all.Bytes()
	return Bytes(flat), err
}

// mismatch returns the first offset at which data of one length differ, or -1.
func mismatch(a, b Data) (int64, error) {
	if a.Len() == 0 || a.InMemory() && b.InMemory() && bytes.Equal(a.mem, b.mem) {
		return -1, nil
	}
	chunk := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(chunk)
	const half = chunkSize / 2
	for off := int64(0); off < a.Len(); off += half {
		n := min(half, a.Len()-off)
		x, y := chunk[:n], chunk[half:half+n]
		if err := cmp.Or(readFull(a, x, off), readFull(b, y, off)); err != nil {
			return 0, err
		}
		if !bytes.Equal(x, y) {
			i := int64(0)
			for x[i] == y[i] {
				i++
			}
			return off + i, nil
		}
	}
	return -1, nil
}

// makeWhole turns a fragment that holds the whole payload into the original.
func (b *Bundle) makeWhole() {
	b.primary.Flags &^= IsFragment
	b.primary.FragmentOffset, b.primary.TotalLength = 0, 0
	b.encodePrimary()
	// Only a fragment may have blocks with the primary block's number.
	for i := range b.blocks {
		if k := &b.blocks[i]; k.number == b.PrimaryNumber() {
			k.number, k.head = b.FreeNumber(), nil
		}
	}
}
