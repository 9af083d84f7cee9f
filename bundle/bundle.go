package bundle

import (
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

var (
	// ErrMalformed matches the error for bytes that are not a well-formed bundle.
	ErrMalformed = fault.ErrMalformed
	// ErrLimit matches the error for a bundle that is over one of the [Limits].
	ErrLimit = fault.ErrLimit
)

// A Bundle is a primary block and the blocks after it, one of them the payload.
// It is not safe for concurrent use, and must be copied with [Bundle.Clone] or
// [Bundle.Set], not by assignment.
type Bundle struct {
	header
	blocks []Block
	inline [3]Block // where blocks starts out
	arena  []byte   // see Buffer
}

// header is all of a bundle that is copied by assignment.
type header struct {
	format         Format
	loosePrimary   bool // rawPrimary is not in its shortest form
	loose          bool // some block came in a form other than its shortest
	ipnForms       [3]wire.IPNForm
	crcLen         uint8 // Draft06: the bytes in the primary block's CRC field, as it came
	crcString      bool  // Draft06: that field came as a byte string
	keepDictionary bool  // V6: it came with a dictionary that it could have done without
	primary        Primary
	rawPrimary     []byte

	// Set if the bundle came as an array of definite length.
	definiteHead  []byte
	definiteItems int
}

// New returns a bundle with only a payload, whose block gets the same kind of
// CRC as the primary block.
func New(f Format, p Primary, payload Data) (*Bundle, error) {
	if !f.valid() {
		return nil, fault.Errorf(fault.ErrConfig, "unknown bundle %v", f)
	}
	b := &Bundle{header: header{format: f}}
	if err := b.SetPrimary(p); err != nil {
		return nil, err
	}
	b.blocks = append(b.inline[:0], Block{typ: TypePayload, number: framings[f].payloadNumber, format: f, crc: b.primary.CRC, data: payload})
	return b, nil
}

// Format returns the bundle's wire format.
func (b *Bundle) Format() Format { return b.format }

// Clone returns a bundle that can be edited apart from b. They share the bytes
// of their blocks, which no edit writes to.
func (b *Bundle) Clone() *Bundle {
	clone := new(Bundle)
	clone.Set(b)
	return clone
}

// Set makes b a clone of src, in the memory that b already has.
func (b *Bundle) Set(src *Bundle) {
	if b.blocks == nil {
		b.blocks = b.inline[:0]
	}
	b.header = src.header
	b.blocks = append(b.blocks[:0], src.blocks...)
}

// Blocks returns the blocks after the primary block, in wire order. They can be
// changed in place. The slice, and any pointer to a block, is good until a
// block is added or removed.
func (b *Bundle) Blocks() []Block { return b.blocks }

// Index returns the place in [Bundle.Blocks] of the block with the number, or -1.
func (b *Bundle) Index(number uint64) int {
	if number != b.PrimaryNumber() {
		for i := range b.blocks {
			if b.blocks[i].number == number {
				return i
			}
		}
	}
	return -1
}

// Block returns the block with the number, or nil.
func (b *Bundle) Block(number uint64) *Block {
	if i := b.Index(number); i >= 0 {
		return &b.blocks[i]
	}
	return nil
}

// Payload returns the payload block.
func (b *Bundle) Payload() *Block {
	for i := len(b.blocks) - 1; i >= 0; i-- {
		if b.blocks[i].typ == TypePayload {
			return &b.blocks[i]
		}
	}
	return nil
}

// BlockName returns the name of the block with the number: "primary", its
// [Format.BlockName], or else "type" and its type code. It is empty if there is
// no such block.
func (b *Bundle) BlockName(number uint64) string {
	if number == b.PrimaryNumber() {
		return "primary"
	}
	if k := b.Block(number); k != nil {
		return b.format.describe(k.typ)
	}
	return ""
}

func (f Format) describe(t BlockType) string {
	if name := f.BlockName(t); name != "" {
		return name
	}
	return fmt.Sprintf("type %d", t)
}

// FreeNumber returns a block number that is not in use: the one after the
// highest, or if that would be large, the lowest free one.
func (b *Bundle) FreeNumber() uint64 {
	highest := uint64(1)
	for i := range b.blocks {
		highest = max(highest, b.blocks[i].number)
	}
	if highest < 1<<16 {
		return highest + 1
	}
	number := uint64(2)
	for b.Index(number) >= 0 {
		number++
	}
	return number
}

// Add puts a new extension block just before the payload and returns it.
func (b *Bundle) Add(t BlockType, flags BlockFlags, data Data) (*Block, error) {
	if t == TypePayload || b.format.info(t).role == roleSingle && b.find(t) != nil {
		return nil, fault.Errorf(fault.ErrConfig, "the bundle has its one %s block already", b.format.describe(t))
	}
	at := b.Index(b.Payload().number)
	b.Splice(at, at, NewBlock(t, b.FreeNumber(), flags, data))
	return &b.blocks[at], nil
}

// Remove takes an extension block out. It refuses a block that marks others as
// encrypted, since their ciphertext would then pass for plaintext.
func (b *Bundle) Remove(number uint64) error {
	i := b.Index(number)
	switch {
	case i < 0 || b.blocks[i].typ == TypePayload:
		return fault.Errorf(fault.ErrConfig, "the bundle has no extension block %d", number)
	case b.format.info(b.blocks[i].typ).role == roleCipher:
		return fault.Errorf(fault.ErrConflict,
			"block %d (%s) marks other blocks as encrypted; decrypt them instead of removing it", number, b.BlockName(number))
	}
	b.Splice(i, i+1)
	return nil
}

// Splice replaces Blocks()[i:j] with the given blocks. Unlike Add and Remove it
// checks nothing: the caller keeps numbers unique and the payload in its place.
// In version 6 it brings the dictionary and all references up to date.
func (b *Bundle) Splice(i, j int, blocks ...Block) {
	var before []link
	if b.format == V6 && (anyRefs(b.blocks[i:j]) || anyRefs(blocks)) {
		before = b.links()
	}
	b.blocks = slices.Replace(b.blocks, i, j, blocks...)
	for n := range blocks {
		b.blocks[i+n].moveTo(b.format)
	}
	// Under CBHE no address depends on another.
	if before != nil && (len(before) > 0 || b.keepDictionary || !compress(b.blocks[i:i+len(blocks)])) {
		b.relink(before, false)
	}
}

func (b *Bundle) find(t BlockType) *Block {
	for i := range b.blocks {
		if b.blocks[i].typ == t {
			return &b.blocks[i]
		}
	}
	return nil
}

// Buffer returns n bytes, not cleared, to hold new data for one of b's blocks.
// They are taken back when b is next passed to a [Decoder], so a loop that
// reuses one Bundle stops allocating.
func (b *Bundle) Buffer(n int) []byte {
	used := len(b.arena)
	if n > cap(b.arena)-used {
		// Small requests tend to follow, and next time all should fit at once.
		b.arena, used = make([]byte, 0, n+min(cap(b.arena), 2*n+4096)+128), 0
	}
	b.arena = b.arena[:used+n]
	return b.arena[used : used+n : used+n]
}
