package bundle

import (
	"fmt"
	"hash/crc32"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

// Draft 06 gives a CRC as a number, and its 16-bit kind is CRC-16-ANSI. Later
// drafts give a byte string and use X-25. In both the 32-bit kind is IEEE's.

var ansi = crc32.MakeTable(0xa001)

// blankNumberCRCs holds, by kind, a zero of the CRC's full width.
var blankNumberCRCs = [...][]byte{CRC16: {0x19, 0, 0}, CRC32: {0x1a, 0, 0, 0, 0}}

var zeros [8]byte

type draftChecksum struct {
	checksum
	asString bool
}

func (c *draftChecksum) Write(p []byte) (int, error) {
	switch {
	case c.kind == CRC32:
		c.sum = crc32.Update(c.sum, crc32.IEEETable, p)
	case c.asString:
		c.add(p)
	default:
		for _, b := range p {
			c.sum = ansi[byte(c.sum)^b] ^ c.sum>>8
		}
	}
	return len(p), nil
}

func sumDraft(kind CRC, asString bool, parts ...Data) (uint32, error) {
	c := draftChecksum{checksum{kind: kind}, asString}
	for _, part := range parts {
		if part.InMemory() {
			_, _ = c.Write(part.mem)
			continue
		}
		streamed := c // keeps c off the heap in the common case
		if _, err := part.WriteTo(&streamed); err != nil {
			return 0, err
		}
		c = streamed
	}
	return c.sum, nil
}

// putCRC fills in the CRC at the end of p.
func putCRC(p []byte, kind CRC, sum uint32) {
	for i := range kind.size() {
		p[len(p)-1-i] = byte(sum >> (8 * i))
	}
}

func (b *Bundle) appendPrimaryCRCDraft(dst []byte, start int) []byte {
	kind, blanks := b.primary.CRC, blankNumberCRCs
	if b.crcString {
		blanks = blankCRCs
	}
	dst = append(dst, blanks[kind]...)
	// The copy keeps dst, which is the caller's, off the heap. Memory cannot fail to be read.
	sum, _ := sumDraft(kind, b.crcString, Bytes(append([]byte(nil), dst[start:]...)))
	putCRC(dst, kind, sum)
	return dst
}

// checkCRCDraft checks a block whose CRC field is at the start of rest, between
// the other parts. Damage is the problem with its bytes; err is a failure to read.
func checkCRCDraft(kind CRC, before Data, rest []byte, after Data) (damage, err error) {
	c := wire.NewCursor(rest)
	asString := c.Next(wire.Bytes)
	var stated uint64
	head := 1 // bytes of the field that stay while the sum is taken; the others are zero
	if asString {
		for _, b := range c.Bytes("CRC") {
			stated = stated<<8 | uint64(b)
		}
		head = c.Pos() - kind.size()
	} else {
		stated = c.Uint("CRC")
	}
	tail := Bytes(rest[c.Pos():])
	if c.Pos() > 1 {
		sum, err := sumDraft(kind, asString, before, Bytes(rest[:head]), Bytes(zeros[:c.Pos()-head]), tail, after)
		if err != nil || uint64(sum) == stated {
			return nil, err
		}
	}
	if !asString { // a number may also have been one zero byte
		if sum, err := sumDraft(kind, asString, before, Bytes(zeros[:1]), tail, after); err != nil || uint64(sum) == stated {
			return nil, err
		}
	}
	return fmt.Errorf("its CRC of %#x does not match its bytes, so it was damaged or altered", stated), nil
}

func (b *Bundle) checkCRCsDraft() error {
	if raw := b.rawPrimary; b.primary.CRC != NoCRC {
		at := len(raw) - int(b.crcLen)
		if raw[0] == wire.OpenArray {
			at--
		}
		if damage, _ := checkCRCDraft(b.primary.CRC, Bytes(raw[:at]), raw[at:], Data{}); damage != nil {
			return fault.Errorf(ErrMalformed, "primary block: %w", damage)
		}
	}
	for i := range b.blocks {
		var damage, err error
		k := &b.blocks[i]
		switch {
		case k.crc == NoCRC:
		case k.crcAt == 0:
			damage, err = checkCRCDraft(k.crc, Concat(Bytes(k.head), k.data), k.tail, Data{})
		default:
			damage, err = checkCRCDraft(k.crc, Bytes(k.head[:k.crcAt]), k.head[k.crcAt:], Concat(k.data, Bytes(k.tail)))
		}
		if err != nil {
			return err
		}
		if damage != nil {
			return b.malformed(k, "%w", damage)
		}
	}
	return nil
}
