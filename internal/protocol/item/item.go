// Package item reads and writes the type-length-value items that make up the
// parameters and results of version 6 security blocks (RFC 6257, section 2.6).
package item

import (
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/wire"
)

// Type says what an item holds.
type Type byte

// The types.
const (
	IV           Type = 1
	KeyInfo      Type = 3
	Range        Type = 4
	Signature    Type = 5
	Salt         Type = 7
	Tag          Type = 8 // the integrity check value
	Encapsulated Type = 10
	BlockType    Type = 11
)

// A List is a run of items, as it is on the wire.
type List []byte

// Check returns an error unless the list is whole items, none of a type twice.
func (l List) Check() error {
	var seen [256]bool
	c := wire.NewCursor(l)
	for c.Left() > 0 {
		t := c.Byte("item")
		if c.Counted("item"); seen[t] {
			c.Failf("item %d is given twice", t)
		}
		seen[t] = true
	}
	return c.Err()
}

// Get returns the value of the item of the type.
func (l List) Get(t Type) ([]byte, bool) {
	for c := wire.NewCursor(l); c.Left() > 0; {
		if got, value := Type(c.Byte("item")), c.Counted("item"); got == t {
			return value, c.Err() == nil
		}
	}
	return nil, false
}

// Append returns the list with one more item.
func (l List) Append(t Type, value []byte) List { return wire.AppendCounted(append(l, byte(t)), value) }

// Size returns the length of an item whose value has n bytes.
func Size(n int) int { return 1 + wire.SDNVLen(uint64(n)) + n }

// AppendRange returns the list with a Range item.
func (l List) AppendRange(e protocol.Extent) List {
	var buf [20]byte
	return l.Append(Range, wire.AppendSDNV(wire.AppendSDNV(buf[:0], e.Offset), e.Length))
}

// ParseRange reads the value of a Range item.
func ParseRange(value []byte) (protocol.Extent, error) {
	c := wire.NewCursor(value)
	e := protocol.Extent{Offset: c.SDNV("range's offset"), Length: c.SDNV("range's length")}
	if c.End("range"); e.Offset+e.Length < e.Offset {
		c.Failf("the range ends beyond 64 bits")
	}
	return e, c.Err()
}
