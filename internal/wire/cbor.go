package wire

import (
	"encoding/binary"
	"math"
)

// Major is a CBOR major type, in the position it has in a head's first byte.
type Major byte

// The major types (RFC 8949, section 3.1).
const (
	Unsigned Major = iota << 5
	Negative
	Bytes
	Text
	Array
	Map
	Tag
	Simple
)

func (m Major) String() string {
	return [...]string{
		"an unsigned integer", "a negative integer", "a byte string", "a text string",
		"an array", "a map", "a tag", "a simple value",
	}[m>>5]
}

const (
	// OpenArray starts an array of indefinite length.
	OpenArray = 0x9f
	// Break ends an item of indefinite length.
	Break = 0xff
	// Indefinite is the length that [Cursor.Array] gives for such an array.
	Indefinite = -1

	indefiniteInfo = 31
)

// AppendHead appends the shortest head for the major type and argument.
func AppendHead(dst []byte, m Major, n uint64) []byte {
	if n < 24 {
		return append(dst, byte(m)|byte(n))
	}
	return appendLongHead(dst, m, n)
}

func appendLongHead(dst []byte, m Major, n uint64) []byte {
	switch {
	case n <= math.MaxUint8:
		return append(dst, byte(m)|24, byte(n))
	case n <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(dst, byte(m)|25), uint16(n))
	case n <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(dst, byte(m)|26), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(dst, byte(m)|27), n)
}

// AppendUint appends an unsigned integer.
func AppendUint(dst []byte, n uint64) []byte { return AppendHead(dst, Unsigned, n) }

// AppendInt appends an integer of either sign.
func AppendInt(dst []byte, n int64) []byte {
	if n < 0 {
		return AppendHead(dst, Negative, uint64(-1-n))
	}
	return AppendUint(dst, uint64(n))
}

// AppendBytes appends a byte string.
func AppendBytes(dst, p []byte) []byte {
	return append(AppendHead(dst, Bytes, uint64(len(p))), p...)
}

// The simple values false and true.
const (
	simpleFalse = 0xf4
	simpleTrue  = 0xf5
)

// AppendBool appends false or true.
func AppendBool(dst []byte, v bool) []byte {
	if v {
		return append(dst, simpleTrue)
	}
	return append(dst, simpleFalse)
}

// AppendArray appends the head of an array of n items.
func AppendArray(dst []byte, n int) []byte { return AppendHead(dst, Array, uint64(n)) }

// Next reports whether the next item is of the major type.
func (c *Cursor) Next(m Major) bool {
	return c.pos < len(c.buf) && Major(c.buf[c.pos]&0xe0) == m
}

// Head reads a definite head of the major type and returns its argument.
func (c *Cursor) Head(m Major, what string) uint64 { return c.head(m, what, (*Cursor).longHead) }

// head reads a head of one byte, and leaves the others to long. Getting that
// as a parameter is what keeps it cheap enough for the compiler to inline.
func (c *Cursor) head(m Major, what string, long func(*Cursor, Major, string) uint64) uint64 {
	if c.pos < len(c.buf) {
		if n := c.buf[c.pos] - byte(m); n < 24 {
			c.pos++
			return uint64(n)
		}
	}
	return long(c, m, what)
}

func (c *Cursor) longHead(m Major, what string) uint64 {
	var n, least uint64
	switch p := c.buf[c.pos:]; {
	case len(p) > 1 && p[0] == byte(m)|24 && (m != Simple || p[1] >= 32):
		n, least, c.pos = uint64(p[1]), 24, c.pos+2
	case len(p) > 2 && p[0] == byte(m)|25:
		n, least, c.pos = uint64(binary.BigEndian.Uint16(p[1:])), 1<<8, c.pos+3
	case len(p) > 4 && p[0] == byte(m)|26:
		n, least, c.pos = uint64(binary.BigEndian.Uint32(p[1:])), 1<<16, c.pos+5
	case len(p) > 8 && p[0] == byte(m)|27:
		n, least, c.pos = binary.BigEndian.Uint64(p[1:]), 1<<32, c.pos+9
	default:
		c.badHead(m, what)
	}
	if n < least && m != Simple {
		c.loose = true
	}
	return n
}

func (c *Cursor) badHead(m Major, what string) {
	first := c.Byte(what)
	switch got, info := Major(first&0xe0), first&0x1f; {
	case c.err != nil:
	case first == Break:
		c.Failf("the %s is missing", what)
	case got != m:
		c.Failf("the %s is %v, not %v", what, got, m)
	case info == indefiniteInfo:
		c.Failf("the %s has no definite length", what)
	case info > 27 || info == 24 && c.Left() > 0:
		c.Failf("the %s is not valid CBOR", what)
	default:
		c.cutOff(what)
	}
}

// Uint reads an unsigned integer.
func (c *Cursor) Uint(what string) uint64 { return c.head(Unsigned, what, (*Cursor).longHead) }

// Int reads an integer of either sign.
func (c *Cursor) Int(what string) int64 {
	m := Unsigned
	if c.Next(Negative) {
		m = Negative
	}
	n := c.Head(m, what)
	if n > math.MaxInt64 {
		c.Failf("the %s is too large", what)
		return 0
	}
	if m == Negative {
		return -1 - int64(n)
	}
	return int64(n)
}

// Bool reads false or true.
func (c *Cursor) Bool(what string) bool {
	b := c.Byte(what)
	if b != simpleFalse && b != simpleTrue {
		c.Failf("the %s is neither true nor false", what)
	}
	return b == simpleTrue
}

// Bytes reads a byte string of definite length and returns its content.
func (c *Cursor) Bytes(what string) []byte { return c.Take(c.Head(Bytes, what), what) }

// Array reads the head of an array and returns its length, or [Indefinite].
// A long one that the input cannot hold is a problem, so it is safe to loop on.
func (c *Cursor) Array(what string) int { return int(c.head(Array, what, (*Cursor).longArray)) }

func (c *Cursor) longArray(m Major, what string) uint64 {
	if c.pos < len(c.buf) && c.buf[c.pos] == OpenArray {
		c.pos++
		c.loose = true
		return math.MaxUint64 // which is Indefinite as an int
	}
	n := c.longHead(m, what)
	if n > uint64(c.Left()) {
		c.cutOff(what)
		return 0
	}
	return n
}

// Tuple is Array for a structure of a few fields. It takes a huge length for an
// error, not for a sign that more input is to come.
func (c *Cursor) Tuple(what string) int { return int(c.head(Array, what, (*Cursor).longTuple)) }

func (c *Cursor) longTuple(m Major, what string) uint64 {
	if c.pos < len(c.buf) && c.buf[c.pos] == OpenArray {
		return c.longArray(m, what)
	}
	n := c.longHead(m, what)
	if n > math.MaxUint8 {
		c.Failf("the %s claims to have %d items", what, n)
		return 0
	}
	return n
}

// More reports whether an array of length n goes on after i items. At the end
// of an indefinite array it reads the break.
func (c *Cursor) More(n, i int) bool {
	if n != Indefinite {
		return i < n && c.err == nil
	}
	if c.pos < len(c.buf) && c.buf[c.pos] == Break {
		c.pos++
		return false
	}
	return c.err == nil
}

// Close ends an array of length n, from which the given number of items were
// read, and records a problem if that was not all of it, or more.
func (c *Cursor) Close(n, items int, what string) {
	if n != items {
		c.closeOther(n, items, what)
	}
}

func (c *Cursor) closeOther(n, items int, what string) {
	if n != Indefinite {
		c.Failf("the %s has %d items, not %d", what, n, items)
	} else if c.Byte(what) != Break {
		c.Failf("the %s has more than %d items", what, items)
	}
}

// ErrTooDeep is the problem with an item nested deeper than allowed.
const ErrTooDeep = constError("nested deeper than the limit")

type constError string

func (e constError) Error() string { return string(e) }

// Item reads one item of any type, with containers at most depth deep, and
// returns its encoding.
func (c *Cursor) Item(depth int, what string) []byte {
	start := c.pos
	c.skip(depth, what)
	return c.Since(start)
}

func (c *Cursor) skip(depth int, what string) {
	if c.pos >= len(c.buf) {
		c.cutOff(what)
		return
	}
	m := Major(c.buf[c.pos] & 0xe0)
	open := c.buf[c.pos]&0x1f == indefiniteInfo && m >= Bytes && m <= Map
	if depth <= 0 && m >= Array && m <= Tag {
		c.Failf("the %s is %w", what, ErrTooDeep)
		return
	}
	if open {
		c.pos++
		c.loose = true
		for c.More(Indefinite, 0) {
			c.skipEntry(m, depth, what)
		}
		return
	}
	switch n := c.Head(m, what); m {
	case Bytes, Text:
		c.Take(n, what)
	case Array, Map:
		for ; n > 0 && c.err == nil; n-- {
			c.skipEntry(m, depth, what)
		}
	case Tag:
		c.skip(depth-1, what)
	}
}

// skipEntry passes over one piece of a string, item of an array or pair of a map.
func (c *Cursor) skipEntry(m Major, depth int, what string) {
	switch m {
	case Bytes, Text:
		c.Take(c.Head(m, what), what)
	case Map:
		c.skip(depth-1, what)
		c.skip(depth-1, what)
	default:
		c.skip(depth-1, what)
	}
}
