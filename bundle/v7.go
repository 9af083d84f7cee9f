package bundle

import (
	"fmt"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

// The encoding of version 7: RFC 9171, sections 4.1 to 4.3. Draft06 shares
// the outer array and the fields of the primary block.

func (p *parser) bundle7(b *Bundle) error {
	// The outer head is read aside, so that its form does not count as loose.
	outer := p.Cursor
	n := outer.Array("bundle")
	if outer.Err() != nil {
		p.Cursor = outer
		return p.errorIn("bundle")
	}
	if head := p.Take(uint64(outer.Pos()), "bundle"); n != wire.Indefinite {
		b.definiteHead, b.definiteItems = head, n
	}
	if p.primary7(b); p.Err() != nil {
		return p.errorIn("primary block")
	}
	for i := 1; p.More(n, i); i++ {
		if p.Left() == 0 {
			p.Byte("list of blocks")
			return p.errorIn("bundle")
		}
		k := p.next(b)
		if b.format == V7 {
			p.block7(k)
		} else {
			p.blockDraft(k)
		}
		if p.Err() != nil {
			if k.number == 0 && (b.format == V7 || k.typ != TypePayload) {
				return p.errorIn(fmt.Sprintf("the block at position %d", i))
			}
			return p.errorIn(b.place(k))
		}
	}
	b.loose = p.Loose()
	return nil
}

func (p *parser) primary7(b *Bundle) {
	start, pr := p.Pos(), &b.primary
	n, items := p.Tuple("primary block"), 8
	if v := p.Uint("version"); v != 7 {
		p.Failf("the version is %d, not 7", v)
	}
	pr.Flags = Flags(p.Uint("bundle flags"))
	pr.CRC = p.crcType()
	pr.Destination, b.ipnForms[0] = p.EID("destination")
	pr.Source, b.ipnForms[1] = p.EID("source")
	pr.ReportTo, b.ipnForms[2] = p.EID("report-to endpoint")
	stamp := p.Tuple("creation timestamp")
	pr.Created, pr.Sequence = p.Uint("creation time"), p.Uint("sequence number")
	p.Close(stamp, 2, "creation timestamp")
	pr.Lifetime = p.Uint("lifetime")
	if pr.Flags&IsFragment != 0 {
		pr.FragmentOffset, pr.TotalLength = p.Uint("fragment offset"), p.Uint("total length")
		items += 2
	}
	if n == items+1 && p.Next(wire.Unsigned) && endsDraftPrimary(p.Cursor) {
		b.format = Draft06
	}
	if b.format == V7 {
		items += p.crcField(pr.CRC)
	} else {
		items += p.finishPrimaryDraft(b)
	}
	p.Close(n, items, "block")
	if size := int64(p.Pos() - start); size > p.limits.BlockSize {
		p.overLimit("its %d bytes are over the limit of %d for a block", size, p.limits.BlockSize)
	}
	if p.Err() == nil {
		b.rawPrimary, b.loosePrimary = p.Since(start), p.Loose()
	}
}

func (p *parser) block7(k *Block) {
	start := p.Pos()
	n := p.Tuple("block")
	k.typ = BlockType(p.Uint("block type"))
	k.number = p.Uint("block number")
	k.flags = BlockFlags(p.Uint("block flags"))
	k.crc = p.crcType()
	size := p.Head(wire.Bytes, "block data")
	k.head = p.Since(start)
	k.data = p.data(k.typ, size)
	start = p.Pos()
	p.Close(n, 5+p.crcField(k.crc), "block")
	k.tail = p.Since(start)
}

func (p *parser) crcType() CRC {
	n := p.Uint("CRC type")
	if n > uint64(CRC32) {
		p.Failf("CRC type %d is not defined", n)
		return NoCRC
	}
	return CRC(n)
}

// crcField reads the CRC, if the kind has one, and returns the items read.
func (p *parser) crcField(kind CRC) int {
	if kind == NoCRC {
		return 0
	}
	if n := p.Head(wire.Bytes, "CRC"); n != uint64(kind.size()) {
		p.Failf("its CRC has %d bytes, not %d", n, kind.size())
	}
	p.Take(uint64(kind.size()), "CRC")
	return 1
}

func (b *Bundle) checkCRCs() error {
	if b.format == Draft06 {
		return b.checkCRCsDraft()
	}
	if sum := (checksum{kind: b.primary.CRC}); sum.kind != NoCRC {
		if err := sum.check(b.rawPrimary, b.rawPrimary[0] == wire.OpenArray); err != nil {
			return fault.Errorf(ErrMalformed, "primary block: %w", err)
		}
	}
	for i := range b.blocks {
		k := &b.blocks[i]
		if k.crc == NoCRC {
			continue
		}
		sum := checksum{kind: k.crc}
		sum.add(k.head)
		if err := sum.addData(k.data); err != nil {
			return err
		}
		if err := sum.check(k.tail, k.head[0] == wire.OpenArray); err != nil {
			return b.malformed(k, "%w", err)
		}
	}
	return nil
}

func checkPrimary7(p *Primary) error {
	if p.CRC > CRC32 {
		return fmt.Errorf("%v is not defined", p.CRC)
	}
	if !p.Custodian.IsZero() {
		return fmt.Errorf("only version 6 can name the custodian %v", p.Custodian)
	}
	for i, id := range [...]eid.EID{p.Destination, p.Source, p.ReportTo} {
		if err := wire.CheckEID(id); err != nil {
			return fmt.Errorf("%s: %w", [...]string{"destination", "source", "report-to"}[i], err)
		}
	}
	return nil
}

func (b *Bundle) appendPrimary7(dst []byte) []byte {
	start, p := len(dst), &b.primary
	items := 8 + min(int(p.CRC), 1)
	if b.IsFragment() {
		items += 2
	}
	dst = append(wire.AppendArray(dst, items), 7)
	flags := p.Flags
	if b.format == Draft06 {
		flags = swapReportFlags(flags)
	}
	dst = append(wire.AppendUint(dst, uint64(flags)), byte(p.CRC))
	dst = wire.AppendEID(dst, p.Destination, b.ipnForms[0])
	dst = wire.AppendEID(dst, p.Source, b.ipnForms[1])
	dst = wire.AppendEID(dst, p.ReportTo, b.ipnForms[2])
	dst = wire.AppendUint(wire.AppendUint(wire.AppendArray(dst, 2), p.Created), p.Sequence)
	dst = wire.AppendUint(dst, p.Lifetime)
	if b.IsFragment() {
		dst = wire.AppendUint(wire.AppendUint(dst, p.FragmentOffset), p.TotalLength)
	}
	if p.CRC == NoCRC {
		return dst
	}
	if b.format == Draft06 {
		return b.appendPrimaryCRCDraft(dst, start)
	}
	sum := checksum{kind: p.CRC}
	sum.add(dst[start:])
	return sum.append(dst)
}

func (e *encoder) bundle7(b *Bundle) {
	switch items := 1 + len(b.blocks); {
	case b.definiteHead == nil:
		e.buf = append(e.buf, wire.OpenArray)
	case items == b.definiteItems:
		e.buf = append(e.buf, b.definiteHead...)
	default:
		e.buf = wire.AppendArray(e.buf, items)
	}
	e.buf = append(e.buf, b.rawPrimary...)
	for i := range b.blocks {
		if b.format == V7 {
			e.block7(&b.blocks[i])
		} else {
			e.blockDraft(&b.blocks[i])
		}
	}
	if b.definiteHead == nil {
		e.buf = append(e.buf, wire.Break)
	}
}

func (k *Block) check7() error {
	switch {
	case k.crc > CRC32:
		return fault.Errorf(fault.ErrConfig, "block %d: %v is not defined", k.number, k.crc)
	case k.refs != nil:
		return fault.Errorf(fault.ErrConfig, "block %d: only version 6 has endpoint references", k.number)
	}
	return nil
}

func (k *Block) appendHead7(dst []byte) []byte {
	dst = wire.AppendArray(dst, 5+min(int(k.crc), 1))
	dst = wire.AppendUint(wire.AppendUint(dst, uint64(k.typ)), k.number)
	dst = append(wire.AppendUint(dst, uint64(k.flags)), byte(k.crc))
	return wire.AppendHead(dst, wire.Bytes, uint64(k.data.Len()))
}

func (e *encoder) block7(k *Block) {
	if k.head != nil {
		e.buf = append(e.buf, k.head...)
		e.data(k.data)
		e.buf = append(e.buf, k.tail...)
		return
	}
	if err := k.check7(); err != nil {
		e.fail(err)
		return
	}
	start := len(e.buf)
	e.buf = k.appendHead7(e.buf)
	if k.crc == NoCRC {
		e.data(k.data)
		return
	}
	sum := checksum{kind: k.crc}
	sum.add(e.buf[start:])
	e.summedData(k.data, &sum)
	e.buf = sum.append(e.buf)
}
