package bundle

import "cmp"

// Limits bound what a bundle can make a reader do. Each is checked before
// memory is taken. A field left zero has its default.
type Limits struct {
	// Blocks is the most blocks after the primary block: 256 by default.
	Blocks int
	// BlockSize is the most bytes in a block other than the payload: 4 MiB by default.
	BlockSize int64
	// BundleSize is the most bytes in a bundle, also once reassembled: 1 TiB by default.
	BundleSize int64
	// Fragments is the most fragments of one bundle: 1,048,576 by default.
	Fragments int
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Blocks:     cmp.Or(max(l.Blocks, 0), 256),
		BlockSize:  cmp.Or(max(l.BlockSize, 0), 4<<20),
		BundleSize: cmp.Or(max(l.BundleSize, 0), 1<<40),
		Fragments:  cmp.Or(max(l.Fragments, 0), 1<<20),
	}
}
