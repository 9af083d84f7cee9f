package wire

import "math/bits"

// maxSDNV is the length of the longest SDNV that is read: 64 bits need ten bytes.
const maxSDNV = 10

// SDNV reads a self-delimiting numeric value (RFC 6256) of at most 64 bits.
func (c *Cursor) SDNV(what string) uint64 { return c.sdnv(what, (*Cursor).longSDNV) }

// sdnv is made like head, for the same reason.
func (c *Cursor) sdnv(what string, long func(*Cursor, string) uint64) uint64 {
	if c.pos < len(c.buf) && c.buf[c.pos] < 0x80 {
		c.pos++
		return uint64(c.buf[c.pos-1])
	}
	return long(c, what)
}

func (c *Cursor) longSDNV(what string) (n uint64) {
	for i := 0; i < maxSDNV && n>>57 == 0; i++ {
		b := c.Byte(what)
		if c.err != nil {
			return 0
		}
		c.loose = c.loose || i == 0 && b == 0x80
		if n = n<<7 | uint64(b&0x7f); b < 0x80 {
			return n
		}
	}
	c.Failf("the %s has more than 64 bits", what)
	return 0
}

// Counted reads an SDNV and that many bytes.
func (c *Cursor) Counted(what string) []byte { return c.Take(c.SDNV(what), what) }

// SDNVLen returns the length of the shortest SDNV for n.
func SDNVLen(n uint64) int { return (bits.Len64(n|1) + 6) / 7 }

// AppendSDNV appends the shortest SDNV for n.
func AppendSDNV(dst []byte, n uint64) []byte {
	for shift := 7 * (SDNVLen(n) - 1); shift > 0; shift -= 7 {
		dst = append(dst, byte(n>>shift)|0x80)
	}
	return append(dst, byte(n)&0x7f)
}

// AppendCounted appends the length of p as an SDNV, and p.
func AppendCounted(dst, p []byte) []byte { return append(AppendSDNV(dst, uint64(len(p))), p...) }
