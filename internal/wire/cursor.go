// Package wire reads and writes the framing of bundles: CBOR heads for
// version 7 and SDNVs for version 6. It copies nothing and builds no values.
package wire

import (
	"fmt"
	"io"
)

// A Cursor walks through bytes and cannot overrun them. After the first
// problem every read returns zero, so a parser asks for Err once, at the end.
// Each read takes the name of the field, for the message.
type Cursor struct {
	buf   []byte
	pos   int
	err   error
	loose bool
}

// NewCursor returns a cursor at the start of buf.
func NewCursor(buf []byte) Cursor { return Cursor{buf: buf} }

// Err returns the first problem. It matches [io.ErrUnexpectedEOF] if the bytes
// ran out.
func (c *Cursor) Err() error { return c.err }

// Failf records a problem, unless there is one already.
func (c *Cursor) Failf(format string, args ...any) {
	if c.err == nil {
		c.err = fmt.Errorf(format, args...)
		c.pos = len(c.buf)
	}
}

// Pos returns how many bytes have been read.
func (c *Cursor) Pos() int { return c.pos }

// Left returns how many bytes are unread.
func (c *Cursor) Left() int { return len(c.buf) - c.pos }

// Since returns the bytes read since Pos returned start.
func (c *Cursor) Since(start int) []byte { return c.buf[start:c.pos:c.pos] }

// Loose reports whether anything so far was not in its shortest, definite form.
func (c *Cursor) Loose() bool { return c.loose }

// Continue goes on reading at the start of buf.
func (c *Cursor) Continue(buf []byte) { c.buf, c.pos = buf, 0 }

// Byte reads one byte.
func (c *Cursor) Byte(what string) byte {
	if c.pos >= len(c.buf) {
		c.cutOff(what)
		return 0
	}
	c.pos++
	return c.buf[c.pos-1]
}

// Take reads n bytes. The result has no spare capacity, so appending to it
// never writes into the input.
func (c *Cursor) Take(n uint64, what string) []byte {
	if n > uint64(c.Left()) {
		c.cutOff(what)
		return nil
	}
	start := c.pos
	c.pos += int(n)
	return c.Since(start)
}

// End records a problem if bytes are left.
func (c *Cursor) End(what string) {
	if n := c.Left(); n > 0 {
		c.Failf("%d stray bytes after the %s", n, what)
	}
}

func (c *Cursor) cutOff(what string) {
	if c.err == nil {
		c.err = cutOffError(what)
		c.pos = len(c.buf)
	}
}

type cutOffError string

func (e cutOffError) Error() string { return "cut off in the " + string(e) }
func (cutOffError) Unwrap() error   { return io.ErrUnexpectedEOF }
