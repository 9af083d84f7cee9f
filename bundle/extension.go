package bundle

import (
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

// The extension blocks of RFC 9171, section 4.4, and their kin in the other formats.

const maxHopLimit = 255

// PreviousNode returns the node that forwarded the bundle. Like [Bundle.Age] and
// [Bundle.HopCount], it gives false if the block is absent or unreadable. Any of
// the three may be encrypted, and short ciphertext can read as a value by chance.
func (b *Bundle) PreviousNode() (eid.EID, bool) {
	data := b.extension(namePreviousNode)
	if data == nil {
		return eid.EID{}, false
	}
	if b.format == V6 {
		return previousNode6(data)
	}
	c := wire.NewCursor(data)
	id, _ := c.EID("previous node")
	if !readWhole(&c) {
		return eid.EID{}, false
	}
	return id, true
}

// Age returns how old the bundle was when it was last forwarded.
func (b *Bundle) Age() (time.Duration, bool) {
	data := b.extension(nameAge)
	if data == nil {
		return 0, false
	}
	c := wire.NewCursor(data)
	var age uint64
	if b.format == V6 {
		age = c.SDNV("age")
	} else {
		age = c.Uint("age")
	}
	if !readWhole(&c) {
		return 0, false
	}
	return fromTicks(age, framings[b.format].ageTick), true
}

// HopCount returns how many hops the bundle has made, and how many it may make.
func (b *Bundle) HopCount() (count, limit uint64, ok bool) {
	data := b.extension(nameHopCount)
	if data == nil {
		return 0, 0, false
	}
	c := wire.NewCursor(data)
	n := c.Tuple("hop count")
	limit, count = c.Uint("hop limit"), c.Uint("hop count")
	if c.Close(n, 2, "hop count"); !readWhole(&c) {
		return 0, 0, false
	}
	return count, limit, true
}

// SetPreviousNode sets the previous-node block, adding it if it is absent. Like
// [Bundle.SetAge] and [Bundle.SetHopCount], it breaks any security on the block.
func (b *Bundle) SetPreviousNode(id eid.EID) error {
	if b.format == V6 {
		return b.setPreviousNode6(id)
	}
	if err := wire.CheckEID(id); err != nil {
		return fault.Errorf(fault.ErrConfig, "previous node: %w", err)
	}
	return b.setExtension(namePreviousNode, 0, wire.AppendEID(b.scratch(), id, 0))
}

// SetAge sets the age block. One that it adds goes into every fragment.
func (b *Bundle) SetAge(age time.Duration) error {
	if age < 0 {
		return fault.Errorf(fault.ErrConfig, "the age %v is negative", age)
	}
	ticks := toTicks(age, framings[b.format].ageTick)
	if b.format == V6 {
		return b.setExtension(nameAge, Replicate, wire.AppendSDNV(b.scratch(), ticks))
	}
	return b.setExtension(nameAge, Replicate, wire.AppendUint(b.scratch(), ticks))
}

// SetHopCount sets the hop-count block, with a limit from 1 to 255. One that it
// adds goes into every fragment.
func (b *Bundle) SetHopCount(count, limit uint64) error {
	if limit < 1 || limit > maxHopLimit {
		return fault.Errorf(fault.ErrConfig, "the hop limit is %d; it must be from 1 to %d", limit, maxHopLimit)
	}
	data := wire.AppendUint(wire.AppendArray(b.scratch(), 2), limit)
	return b.setExtension(nameHopCount, Replicate, wire.AppendUint(data, count))
}

// scratch returns room to append a few numbers to.
func (b *Bundle) scratch() []byte { return b.Buffer(24)[:0] }

func readWhole(c *wire.Cursor) bool { return c.Err() == nil && c.Left() == 0 }

func (b *Bundle) named(name string) *Block {
	for i := range b.blocks {
		if b.format.info(b.blocks[i].typ).name == name {
			return &b.blocks[i]
		}
	}
	return nil
}

// extension returns the data of the named block, or nil if there is none to be had.
func (b *Bundle) extension(name string) []byte {
	if k := b.named(name); k != nil {
		if data, err := k.data.Bytes(); err == nil {
			return data
		}
	}
	return nil
}

func (b *Bundle) setExtension(name string, flags BlockFlags, data []byte) error {
	content := Bytes(data[:len(data):len(data)])
	if k := b.named(name); k != nil {
		k.SetData(content)
		return nil
	}
	t, ok := b.format.BlockType(name)
	if !ok {
		return fault.Errorf(fault.ErrConfig, "%v has no %s block", b.format, name)
	}
	_, err := b.Add(t, flags, content)
	return err
}
