package bundle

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

// A Block is the payload block or an extension block. It keeps the bytes that
// it arrived with until one of its Set methods changes it.
type Block struct {
	typ    BlockType
	number uint64
	flags  BlockFlags
	crc    CRC
	data   Data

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

// Flags returns the block's flags.
func (k *Block) Flags() BlockFlags { return k.flags }

// CRC returns the kind of CRC that the block carries.
func (k *Block) CRC() CRC { return k.crc }

// Data returns the block-type-specific data.
func (k *Block) Data() Data { return k.data }

// SetFlags changes the block's flags.
func (k *Block) SetFlags(flags BlockFlags) {
	if flags != k.flags {
		k.flags, k.head = flags, nil
	}
}

// SetCRC changes the kind of CRC. Its value is computed when the block is written.
func (k *Block) SetCRC(crc CRC) {
	if crc != k.crc {
		k.crc, k.head = crc, nil
	}
}

// SetData replaces the block's data.
func (k *Block) SetData(data Data) { k.data, k.head = data, nil }
