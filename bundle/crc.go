package bundle

import (
	"fmt"
	"hash/crc32"
)

// CRC is a kind of checksum (RFC 9171, section 4.2.1).
type CRC uint8

// The kinds of CRC.
const (
	NoCRC CRC = iota
	CRC16     // X-25; in Draft06 also CRC-16-ANSI
	CRC32     // Castagnoli; in Draft06 that of IEEE
)

// String returns the name that the CRC has in version 7. See [Format.CRCName].
func (c CRC) String() string {
	if c > CRC32 {
		return fmt.Sprintf("CRC type %d", uint8(c))
	}
	return [...]string{"no CRC", "CRC-16", "CRC-32C"}[c]
}

// CRCName returns the name that a kind of CRC has in the format.
func (f Format) CRCName(c CRC) string {
	if f == Draft06 && c == CRC32 {
		return "CRC-32"
	}
	return c.String()
}

// size returns the number of bytes in the checksum.
func (c CRC) size() int { return 2 * int(c) }

// Both checksums are reflected, and start from and end with all ones, so one
// table-driven step serves them; hash/crc32 has hardware support for its own.
var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	x25        = crc32.MakeTable(0x8408)
)

// A checksum is a running CRC.
type checksum struct {
	kind CRC
	sum  uint32
}

func (c *checksum) add(p []byte) {
	if c.kind == CRC32 {
		c.sum = crc32.Update(c.sum, castagnoli, p)
		return
	}
	sum := c.sum ^ 0xffff
	for _, b := range p {
		sum = x25[byte(sum)^b] ^ sum>>8
	}
	c.sum = sum ^ 0xffff
}

func (c *checksum) Write(p []byte) (int, error) {
	c.add(p)
	return len(p), nil
}

func (c *checksum) addData(d Data) error {
	if d.InMemory() {
		c.add(d.mem)
		return nil
	}
	streamed := *c // keeps c off the heap in the common case
	_, err := d.WriteTo(&streamed)
	*c = streamed
	return err
}

// blankCRCs holds, by kind, the CRC field as it is while the sum is taken: the
// head of a byte string, and zeros (RFC 9171, erratum 8043).
var blankCRCs = [...][]byte{CRC16: {0x42, 0, 0}, CRC32: {0x44, 0, 0, 0, 0}}

// append appends the CRC field for all that was added.
func (c *checksum) append(dst []byte) []byte {
	blank := blankCRCs[c.kind]
	c.add(blank)
	dst = append(dst, blank[0])
	for i := c.kind.size() - 1; i >= 0; i-- {
		dst = append(dst, byte(c.sum>>(8*i)))
	}
	return dst
}

// check adds the last received bytes of a block, which end with its CRC and
// then, if open, a break. It returns an error if the CRC is wrong.
func (c *checksum) check(last []byte, open bool) error {
	end := len(last)
	if open {
		end--
	}
	start := end - c.kind.size()
	c.add(last[:start])
	c.add(blankCRCs[c.kind][1:])
	if open {
		c.add(last[end:])
	}
	var stated uint32
	for _, b := range last[start:end] {
		stated = stated<<8 | uint32(b)
	}
	if stated != c.sum {
		return fmt.Errorf("its %v is %#x but its bytes give %#x, so it was damaged or altered", c.kind, stated, c.sum)
	}
	return nil
}
