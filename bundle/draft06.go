package bundle

import (
	"errors"
	"io"
	"math"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

// The encoding of draft-ietf-dtn-bpbis-06, where it differs from version 7. A
// block is type, number, flags, CRC type, CRC, data length and data. Later
// drafts put the CRC last, which is read too.

const draftDepth = 32 // how deeply a block's data may nest

// swapReportFlags maps the draft's bundle flags to those of RFC 9171, and back.
func swapReportFlags(f Flags) Flags {
	const low, distance = 0x1f00, 6
	return f&^(low|low<<distance) | f&low<<distance | f>>distance&low
}

// The draft has remove, report and delete in bits 1 to 3. Both mappings rotate
// bits 1 to 4, so no unknown flag is lost.
func fromDraftFlags(f uint64) BlockFlags { return BlockFlags(f&^0x1e | f&0x1c>>1 | f&0x02<<3) }
func toDraftFlags(f BlockFlags) uint64   { return uint64(f&^0x1e | f&0x0e<<1 | f&0x10>>3) }

// mayBeDraft reports whether the bundle at c has a first block of the draft's
// shape, or ends before that shows. It is strict, so that a damaged version 7
// bundle is reported as one.
func mayBeDraft(c wire.Cursor) bool {
	p := parser{Cursor: c, limits: Limits{BlockSize: math.MaxInt64}}
	p.Array("bundle")
	p.primary7(&Bundle{header: header{format: Draft06}})
	return p.draftBlockFollows()
}

// endsDraftPrimary reports whether c is at a CRC that is a number, which
// version 7 never has, and a block of the draft follows. It spares most bundles
// of the draft a failed reading as version 7.
func endsDraftPrimary(c wire.Cursor) bool {
	p := parser{Cursor: c}
	p.Uint("CRC")
	return p.Err() == nil && p.draftBlockFollows()
}

func (p *parser) draftBlockFollows() bool {
	n := p.Tuple("block")
	p.Uint("block type")
	p.Uint("block number")
	p.Uint("block flags")
	crc := p.crcType()
	if p.Err() == nil && n != wire.Indefinite && n != 6+min(int(crc), 1) {
		return false
	}
	if crc != NoCRC && p.Next(wire.Bytes) {
		p.crcField(crc)
	}
	p.Uint("data length")
	return p.Err() == nil || errors.Is(p.Err(), io.ErrUnexpectedEOF)
}

// finishPrimaryDraft reads the CRC, if there is one, and returns the items read.
func (p *parser) finishPrimaryDraft(b *Bundle) int {
	b.primary.Flags = swapReportFlags(b.primary.Flags)
	if b.primary.CRC == NoCRC {
		return 0
	}
	start := p.Pos()
	b.crcString = p.Next(wire.Bytes)
	p.crcFieldDraft(b.primary.CRC)
	b.crcLen = uint8(p.Pos() - start)
	return 1
}

func (p *parser) crcFieldDraft(kind CRC) {
	if !p.Next(wire.Unsigned) {
		p.crcField(kind)
		return
	}
	// It is read aside: a CRC has its full width, which does not count as loose.
	aside := p.Cursor
	if aside.Uint("CRC"); aside.Err() != nil {
		p.Cursor = aside
		return
	}
	p.Take(uint64(aside.Pos()-p.Pos()), "CRC")
}

// crcComesFirst tells the two orders apart, at the item after the CRC type.
func crcComesFirst(c wire.Cursor) bool {
	if !c.Next(wire.Unsigned) {
		return true
	}
	start := c.Pos()
	first := c.Uint("data length")
	if !c.Next(wire.Unsigned) {
		return c.Left() == 0 // then the number must not be judged as a length
	}
	// Two numbers are a CRC and a length, unless the first is the length of the second.
	middle := c.Pos()
	c.Uint("data")
	return middle-start > 2 || first != uint64(c.Pos()-middle)
}

func (p *parser) blockDraft(k *Block) {
	start := p.Pos()
	n := p.Tuple("block")
	k.typ = BlockType(p.Uint("block type"))
	k.number = p.Uint("block number")
	k.flags = fromDraftFlags(p.Uint("block flags"))
	k.crc = p.crcType()
	if k.crc != NoCRC && crcComesFirst(p.Cursor) {
		k.crcAt = uint8(p.Pos() - start)
		p.crcFieldDraft(k.crc)
	}
	size := p.Uint("data length")
	if k.typ == TypePayload {
		at, stated := p.Pos(), size
		size = p.Head(wire.Bytes, "payload")
		// The draft does not say whether the length counts the byte string's head.
		if stated != size && stated != size+uint64(p.Pos()-at) {
			p.Failf("its data length is given as %d, but its payload has %d bytes", stated, size)
		}
	}
	k.head = p.Since(start)
	if k.data = p.data(k.typ, size); k.typ != TypePayload && p.Err() == nil {
		if err := checkOneItem(k.data.mem); err != nil {
			// Not wrapped: an item cut off within its block does not call for more input.
			p.Failf("its data is not one CBOR item: %s", err.Error())
		}
	}
	start = p.Pos()
	if k.crc != NoCRC && k.crcAt == 0 {
		p.crcFieldDraft(k.crc)
	}
	p.Close(n, 6+min(int(k.crc), 1), "block")
	k.tail = p.Since(start)
}

func checkOneItem(data []byte) error {
	c := wire.NewCursor(data)
	c.Item(draftDepth, "item")
	c.End("item")
	return c.Err()
}

func (e *encoder) blockDraft(k *Block) {
	if k.head != nil {
		e.buf = append(e.buf, k.head...)
		e.data(k.data)
		e.buf = append(e.buf, k.tail...)
		return
	}
	if k.typ != TypePayload && !e.measure {
		if data, err := k.data.Bytes(); err != nil {
			e.fail(err)
		} else if err := checkOneItem(data); err != nil {
			e.fail(fault.Errorf(fault.ErrConfig, "block %d: in %v its data must be one CBOR item: %s", k.number, Draft06, err.Error()))
		}
	}
	e.headDraft(k)
	e.data(k.data)
}

// headDraft writes a new head. A CRC in it costs one more reading of the data.
func (e *encoder) headDraft(k *Block) {
	if err := k.check7(); err != nil {
		e.fail(err)
		return
	}
	start := len(e.buf)
	head := wire.AppendArray(e.buf, 6+min(int(k.crc), 1))
	head = wire.AppendUint(wire.AppendUint(head, uint64(k.typ)), k.number)
	head = append(wire.AppendUint(head, toDraftFlags(k.flags)), byte(k.crc))
	head = append(head, blankNumberCRCs[k.crc]...)
	crcEnd, size := len(head), uint64(k.data.Len())
	var stringHead []byte
	if k.typ == TypePayload {
		stringHead = wire.AppendHead(make([]byte, 0, 9), wire.Bytes, size)
	}
	e.buf = append(wire.AppendUint(head, size+uint64(len(stringHead))), stringHead...)
	if k.crc != NoCRC && !e.measure {
		sum, err := sumDraft(k.crc, false, Bytes(e.buf[start:]), k.data)
		e.fail(err)
		putCRC(e.buf[:crcEnd], k.crc, sum)
	}
}
