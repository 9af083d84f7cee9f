package bundle

import (
	"github.com/bundleseal/bpsec/internal/fault"
)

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
		Blocks:     positiveOr(l.Blocks, 256),
		BlockSize:  positiveOr(l.BlockSize, 4<<20),
		BundleSize: positiveOr(l.BundleSize, 1<<40),
		Fragments:  positiveOr(l.Fragments, 1<<20),
	}
}

func positiveOr[N int | int64](n, otherwise N) N {
	if n > 0 {
		return n
	}
	return otherwise
}

// Check returns an error if a reader with these limits would refuse b for its
// number of blocks or references, or the size of a block.
func (l Limits) Check(b *Bundle) error {
	l = l.withDefaults()
	if len(b.blocks) > l.Blocks {
		return fault.Errorf(ErrLimit, "the bundle has more blocks than the limit of %d", l.Blocks)
	}
	refs := 0
	for i := range b.blocks {
		if refs += len(b.blocks[i].Refs()); refs > maxRefs {
			return fault.Errorf(ErrLimit, "the bundle has more endpoint references than the limit of %d", maxRefs)
		}
		if k := &b.blocks[i]; k.typ != TypePayload && k.data.Len() > l.BlockSize {
			return fault.Errorf(ErrLimit, "%s: its %d bytes are over the limit of %d for a block", b.place(k), k.data.Len(), l.BlockSize)
		}
	}
	return nil
}
