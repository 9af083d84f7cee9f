package bundle

import "github.com/bundleseal/bpsec/eid"

// BlockFlags are the block processing control flags, at their places in
// RFC 9171. Bits without a name here are kept as they came.
type BlockFlags uint64

// The block flags. The last three say what a node does with a block that it
// cannot process.
const (
	Replicate       BlockFlags = 1 << 0 // goes into every fragment
	ReportIfUnknown BlockFlags = 1 << 1
	DeleteIfUnknown BlockFlags = 1 << 2 // delete the whole bundle
	RemoveIfUnknown BlockFlags = 1 << 4 // remove only the block
)

// Forwarded marks a version 6 block that some node passed on without processing it.
const Forwarded BlockFlags = 1 << 5

// A Block is the payload block or an extension block. It keeps the bytes that
// it arrived with until one of its Set methods changes it.
type Block struct {
	typ    BlockType
	number uint64
	flags  BlockFlags
	crc    CRC
	format Format // of the bundle that it is in
	crcAt  uint8  // where in head the CRC is, if it comes before the data
	data   Data
	refs   *refList

	// head and tail are the received bytes around the data. Head is nil once
	// the block has to be encoded anew.
	head, tail []byte
}

// NewBlock returns a block without a CRC, for [Bundle.Splice].
func NewBlock(t BlockType, number uint64, flags BlockFlags, data Data) Block {
	return Block{typ: t, number: number, flags: flags, data: data}
}

// Type returns the block's type code.
func (k *Block) Type() BlockType { return k.typ }

// Number returns the number that is the block's own within its bundle.
func (k *Block) Number() uint64 { return k.number }

// Flags returns the block's flags. In version 6 they never have the last-block
// bit, 0x08, and have 0x40 exactly when the block has a list of references.
func (k *Block) Flags() BlockFlags { return k.flags }

// CRC returns the kind of CRC that the block carries.
func (k *Block) CRC() CRC { return k.crc }

// Data returns the block-type-specific data.
func (k *Block) Data() Data { return k.data }

// Refs returns the endpoints that a version 6 block refers to. The caller must
// not change them.
func (k *Block) Refs() []eid.EID {
	if k.refs == nil {
		return nil
	}
	return k.refs.ids
}

// WithRefs returns a copy of the block that refers to the endpoints, for
// [Bundle.Splice]. With none, it has no list. A bundle that cannot carry them,
// such as one of version 7, fails when it is written.
func (k Block) WithRefs(refs []eid.EID) Block {
	if k.refs == nil && len(refs) == 0 {
		return k
	}
	k.refs, k.head = newRefList(refs), nil
	k.flags = k.flags6(k.flags)
	return k
}

// moveTo makes k a block of the format.
func (k *Block) moveTo(f Format) {
	if k.format != f {
		k.format, k.head = f, nil
	}
	if f == V6 {
		k.flags, k.crc = k.flags6(k.flags), NoCRC
	}
}

// SetFlags changes the block's flags.
func (k *Block) SetFlags(flags BlockFlags) {
	if k.format == V6 {
		flags = k.flags6(flags)
	}
	if flags != k.flags {
		k.flags, k.head = flags, nil
	}
}

// SetCRC changes the kind of CRC. Its value is computed when the block is written.
// Version 6 has none, and ignores it.
func (k *Block) SetCRC(crc CRC) {
	if crc != k.crc && k.format != V6 {
		k.crc, k.head = crc, nil
	}
}

// SetData replaces the block's data.
func (k *Block) SetData(data Data) { k.data, k.head = data, nil }
