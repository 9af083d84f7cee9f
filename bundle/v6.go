package bundle

import (
	"fmt"
	"math"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

// The encoding of version 6: RFC 5050, section 4.5.

const version6 = 6

// The block flags that belong to the framing.
const (
	lastBlock BlockFlags = 1 << 3
	hasRefs   BlockFlags = 1 << 6
)

var endpointNames = [...]string{"destination", "source", "report-to endpoint", "custodian"}

func (p *Primary) endpoints() [4]eid.EID {
	return [...]eid.EID{p.Destination, p.Source, p.ReportTo, p.Custodian}
}

// flags6 returns flags with the framing's bits as they are for k.
func (k *Block) flags6(flags BlockFlags) BlockFlags {
	if flags &^= lastBlock | hasRefs; k.refs != nil {
		flags |= hasRefs
	}
	return flags
}

// bundle6 reads all that follows the version byte.
func (p *parser) bundle6(b *Bundle) error {
	b.format = V6
	dict := p.primary6(b)
	if p.Err() != nil {
		return p.errorIn("primary block")
	}
	number, room := uint64(2), maxRefs
	for last := false; !last; {
		if p.Left() == 0 {
			p.Byte("list of blocks, none of which is marked as the last")
			return p.errorIn("bundle")
		}
		k := p.next(b)
		last = p.block6(k, dict, room)
		if k.number = 1; k.typ != TypePayload {
			k.number = number
			number++
		}
		if p.Err() != nil {
			return p.errorIn(b.place(k))
		}
		room -= len(k.Refs())
	}
	b.loose = p.Loose()
	b.keepDictionary = dict != "" && b.compressible()
	return nil
}

func (p *parser) primary6(b *Bundle) dictionary {
	pr := &b.primary
	pr.Flags = Flags(p.SDNV("bundle flags"))
	length := p.SDNV("block length")
	if length > uint64(p.limits.BlockSize) {
		p.overLimit("its %d bytes are over the limit of %d for a block", length, p.limits.BlockSize)
	}
	start := p.Pos()
	var at [4]address
	for i := range at {
		at[i] = readAddress(&p.Cursor, endpointNames[i])
	}
	pr.Created, pr.Sequence, pr.Lifetime = p.SDNV("creation time"), p.SDNV("sequence number"), p.SDNV("lifetime")
	size := p.SDNV("dictionary length")
	if size > length {
		p.Failf("its dictionary of %d bytes is longer than the block, of %d", size, length)
	}
	dict := dictionary(p.Take(size, "dictionary"))
	if pr.Flags&IsFragment != 0 {
		pr.FragmentOffset, pr.TotalLength = p.SDNV("fragment offset"), p.SDNV("total length")
	}
	if n := uint64(p.Pos() - start); n != length {
		p.Failf("its length is given as %d, but its fields have %d bytes", length, n)
	}
	pr.Destination, pr.Source = p.resolve(dict, at[0], endpointNames[0]), p.resolve(dict, at[1], endpointNames[1])
	pr.ReportTo, pr.Custodian = p.resolve(dict, at[2], endpointNames[2]), p.resolve(dict, at[3], endpointNames[3])
	if p.Err() == nil {
		b.rawPrimary = p.Since(0)
	}
	return dict
}

func (p *parser) resolve(dict dictionary, at address, what string) eid.EID {
	id, err := dict.endpoint(at)
	if err != nil {
		p.Failf("the %s: %s", what, err.Error())
	}
	return id
}

// block6 reads a block with at most room references, and reports whether it is the last.
func (p *parser) block6(k *Block, dict dictionary, room int) bool {
	start := p.Pos()
	k.typ = BlockType(p.Byte("block type"))
	flags := BlockFlags(p.SDNV("block flags"))
	k.flags = flags &^ lastBlock
	if flags&hasRefs != 0 {
		n := p.SDNV("number of references")
		if n > uint64(room) {
			p.overLimit("the bundle has more endpoint references than the limit of %d", maxRefs)
		}
		k.refs = new(refList)
		for ; n > 0 && p.Err() == nil; n-- {
			at := readAddress(&p.Cursor, "endpoint reference")
			k.refs.at, k.refs.ids = append(k.refs.at, at), append(k.refs.ids, p.resolve(dict, at, "endpoint reference"))
		}
	}
	size := p.SDNV("data length")
	k.head = p.Since(start)
	k.data = p.data(k.typ, size)
	return flags&lastBlock != 0
}

// addresses returns what the encoded primary block has for its endpoints.
func (b *Bundle) addresses() (at [4]address, dict dictionary) {
	c := wire.NewCursor(b.rawPrimary)
	if c.Left() == 0 {
		return at, ""
	}
	c.Byte("version")
	c.SDNV("bundle flags")
	c.SDNV("block length")
	for i := range at {
		at[i] = readAddress(&c, endpointNames[i])
	}
	c.SDNV("creation time")
	c.SDNV("sequence number")
	c.SDNV("lifetime")
	return at, dictionary(c.Counted("dictionary"))
}

func (b *Bundle) setPrimary6(p Primary) error {
	if p.CRC = NoCRC; p.Custodian.IsZero() {
		p.Custodian = eid.None()
	}
	if p == b.primary {
		return nil
	}
	for i, id := range p.endpoints() {
		if err := checkEID6(id); err != nil {
			return fault.Errorf(fault.ErrConfig, "primary block: %s: %w", endpointNames[i], err)
		}
	}
	before := b.links()
	b.primary = p
	b.relink(before, true)
	return nil
}

func (b *Bundle) encodePrimary6(at [4]address, dict dictionary) {
	p := &b.primary
	fields := make([]byte, 0, 128)
	for _, a := range at {
		fields = a.append(fields)
	}
	for _, n := range [...]uint64{p.Created, p.Sequence, p.Lifetime, uint64(len(dict))} {
		fields = wire.AppendSDNV(fields, n)
	}
	if fields = append(fields, dict...); b.IsFragment() {
		fields = wire.AppendSDNV(wire.AppendSDNV(fields, p.FragmentOffset), p.TotalLength)
	}
	raw := append(make([]byte, 0, len(fields)+8), version6)
	b.rawPrimary = wire.AppendCounted(wire.AppendSDNV(raw, uint64(p.Flags)), fields)
}

func (e *encoder) bundle6(b *Bundle) {
	e.buf = append(e.buf, b.rawPrimary...)
	for i := range b.blocks {
		k := &b.blocks[i]
		if k.typ > math.MaxUint8 {
			e.fail(fault.Errorf(fault.ErrConfig, "%s: version 6 has no block types above 255", b.place(k)))
		}
		if k.refs != nil && k.refs.err != nil {
			e.fail(fault.Errorf(fault.ErrConfig, "%s: endpoint reference: %w", b.place(k), k.refs.err))
		}
		e.buf = k.appendHead6(e.buf, i == len(b.blocks)-1)
		e.data(k.data)
	}
}

func (k *Block) appendHead6(dst []byte, last bool) []byte {
	flagsEnd := len(dst) + 1
	if k.head != nil {
		dst = append(dst, k.head...)
	} else {
		dst = wire.AppendSDNV(append(dst, byte(k.typ)), uint64(k.flags))
		if k.refs != nil {
			dst = wire.AppendSDNV(dst, uint64(len(k.refs.at)))
			for _, at := range k.refs.at {
				dst = at.append(dst)
			}
		}
		dst = wire.AppendSDNV(dst, uint64(k.data.Len()))
	}
	for dst[flagsEnd] >= 0x80 {
		flagsEnd++
	}
	if dst[flagsEnd] &^= byte(lastBlock); last {
		dst[flagsEnd] |= byte(lastBlock)
	}
	return dst
}

// previousNode6 reads a previous-hop block: RFC 6259, section 3.
func previousNode6(data []byte) (eid.EID, bool) {
	text, ended := strings.CutSuffix(string(data), "\x00")
	scheme, ssp, split := strings.Cut(text, "\x00")
	id, err := eid.New(scheme, ssp)
	if !ended || !split || err != nil || checkEID6(id) != nil {
		return eid.EID{}, false
	}
	return id, true
}

func (b *Bundle) setPreviousNode6(id eid.EID) error {
	if err := checkEID6(id); err != nil {
		return fault.Errorf(fault.ErrConfig, "previous node: %w", err)
	}
	return b.setExtension(namePreviousNode, RemoveIfUnknown, fmt.Appendf(b.scratch(), "%s\x00%s\x00", id.Scheme(), id.SSP()))
}
