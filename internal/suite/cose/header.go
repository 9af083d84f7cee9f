package cose

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/bundleseal/bpsec/internal/wire"
)

// The header labels (the draft's "Needed Header Parameters").
const (
	labelAlgorithm   = 1
	labelCritical    = 2
	labelContentType = 3
	labelKeyID       = 4
	labelIV          = 5
	labelPartialIV   = 6
	labelKeyContext  = 10
	labelBag         = 32
	labelChain       = 33
	labelThumbprint  = 34

	labelEphemeralKey     = -1
	labelSenderKey        = -2
	labelSenderKeyID      = -3
	labelSalt             = -20
	labelFirstParty       = -21 // PartyU identity
	labelLastParty        = -26 // PartyV other
	labelSenderThumbprint = -27
	labelSenderChain      = -29
)

const (
	// maxLabels bounds the entries of a layer's headers, or of a key.
	maxLabels = 64

	cborNull = 0xf6
	open     = 0x1f // with a major type, starts an item of indefinite length
	emptyMap = "\xa0"
)

// A label is a number, unless text is not nil.
type label struct {
	number int64
	text   []byte
}

func readLabel(c *wire.Cursor) label {
	if c.Next(wire.Text) {
		return label{text: readString(c, wire.Text, "label")}
	}
	return label{number: c.Int("label")}
}

func (l label) is(other label) bool {
	return l.number == other.number && (l.text == nil) == (other.text == nil) && bytes.Equal(l.text, other.text)
}

func (l label) String() string {
	if l.text != nil {
		return fmt.Sprintf("%.40q", l.text)
	}
	return strconv.FormatInt(l.number, 10)
}

func (l label) isUnderstood() bool {
	switch l.number {
	case labelAlgorithm, labelCritical, labelContentType, labelKeyID, labelIV, labelPartialIV, labelKeyContext,
		labelBag, labelChain, labelThumbprint,
		labelEphemeralKey, labelSenderKey, labelSenderKeyID, labelSalt, labelSenderThumbprint, labelSenderChain:
		return true
	}
	return false
}

type entry struct {
	label
	value     []byte // one encoded item
	protected bool
}

// A header is the entries of a protected and an unprotected map.
type header []entry

func (h header) find(l label) *entry {
	for i := range h {
		if h[i].number == l.number && h[i].is(l) {
			return &h[i]
		}
	}
	return nil
}

// value returns the encoded value, or nil.
func (h header) value(number int64) []byte {
	if e := h.find(label{number: number}); e != nil {
		return e.value
	}
	return nil
}

// skip reads the next byte if it is the given one.
func skip(c *wire.Cursor, b byte) bool {
	ahead := *c
	if ahead.Left() == 0 || ahead.Byte("item") != b {
		return false
	}
	*c = ahead
	return true
}

// readString also joins a string that comes in chunks, as RFC 9052, section 9,
// asks for definite lengths only in what is protected, not in the message.
func readString(c *wire.Cursor, m wire.Major, what string) []byte {
	if !skip(c, byte(m)|open) {
		return c.Take(c.Head(m, what), what)
	}
	joined := []byte{}
	for c.More(wire.Indefinite, 0) {
		joined = append(joined, c.Take(c.Head(m, what), what)...)
	}
	return joined
}

func readBytes(c *wire.Cursor, what string) []byte { return readString(c, wire.Bytes, what) }

// mapLength is [wire.Cursor.Array] for a map.
func mapLength(c *wire.Cursor, what string) int {
	if skip(c, byte(wire.Map)|open) {
		return wire.Indefinite
	}
	return int(min(c.Head(wire.Map, what), uint64(c.Left())+1))
}

// appendMap appends the entries of a map. No label may come twice, even in
// different maps, as two readers could each take a different one.
func (h header) appendMap(c *wire.Cursor, protected bool, nesting int) header {
	for n, i := mapLength(c, "header"), 0; c.More(n, i); i++ {
		l := readLabel(c)
		if h.find(l) != nil {
			c.Failf("label %v is given twice", l)
		} else if len(h) == maxLabels {
			c.Failf("it has more than %d labels", maxLabels)
		}
		h = append(h, entry{l, c.Item(nesting, "header value"), protected})
	}
	return h
}

// appendSerialized is appendMap for a map in a byte string, which may be empty.
func (h header) appendSerialized(serialized []byte, protected bool, nesting int) (header, error) {
	if len(serialized) == 0 {
		return h, nil
	}
	c := wire.NewCursor(serialized)
	h = h.appendMap(&c, protected, nesting)
	c.End("header")
	return h, c.Err()
}

// validate refuses headers that cannot be obeyed, or that the draft forbids.
func (h header) validate() error {
	for i := range h {
		switch e := &h[i]; e.number {
		case labelCritical:
			if err := h.validateCritical(e); err != nil {
				return err
			}
		case labelKeyID, labelIV, labelPartialIV, labelKeyContext, labelSenderKeyID, labelSalt:
			c := wire.NewCursor(e.value)
			if readBytes(&c, "value"); c.Err() != nil {
				return failed("its header %v is not a byte string", e.label)
			}
		default:
			if e.number <= labelFirstParty && e.number >= labelLastParty {
				return failed("it has header %v, and the COSE context forbids PartyU and PartyV", e.label)
			}
		}
	}
	return nil
}

// validateCritical follows RFC 9052, section 3.1.
func (h header) validateCritical(critical *entry) error {
	if !critical.protected {
		return failed("its list of critical headers is not protected")
	}
	c, count := wire.NewCursor(critical.value), 0
	for n := c.Array("list"); c.More(n, count); count++ {
		switch l := readLabel(&c); {
		case c.Err() != nil:
		case !l.isUnderstood():
			return unknown("it marks header %v as critical, which is unknown here", l)
		case h.find(l) == nil || !h.find(l).protected:
			return failed("it marks header %v as critical, but has no such protected header", l)
		}
	}
	if c.Err() != nil || count == 0 {
		return failed("its critical headers are not a list of labels")
	}
	return nil
}

// A mapWriter appends a map of fewer than 24 entries, which the caller gives in
// the order of their encoded labels.
type mapWriter struct {
	buf  []byte
	head int
}

func startMap(dst []byte) mapWriter { return mapWriter{append(dst, emptyMap...), len(dst)} }

// label counts an entry, and returns the buffer for its value to be appended to.
func (w *mapWriter) label(number int64) []byte {
	w.buf[w.head]++
	return wire.AppendInt(w.buf, number)
}

func (w *mapWriter) int(number, value int64) { w.buf = wire.AppendInt(w.label(number), value) }

// bytes and item leave out a value that is empty.
func (w *mapWriter) bytes(number int64, value []byte) {
	if len(value) > 0 {
		w.buf = wire.AppendBytes(w.label(number), value)
	}
}

func (w *mapWriter) item(number int64, encoded []byte) {
	if len(encoded) > 0 {
		w.buf = append(w.label(number), encoded...)
	}
}

func (w *mapWriter) id(number int64, id string) {
	if id != "" {
		w.buf = append(wire.AppendHead(w.label(number), wire.Bytes, uint64(len(id))), id...)
	}
}

// appendAlgorithm appends the protected header that names only an algorithm.
func appendAlgorithm(dst []byte, a *algorithm) []byte {
	w := startMap(dst)
	w.int(labelAlgorithm, a.id)
	return w.buf
}
