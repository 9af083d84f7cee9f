package gcm

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"

	"github.com/bundleseal/bpsec/bundle"
)

// A tagger computes a GCM tag piece by piece. It lets the standard library hash
// each piece, as additional data, and only joins the results.
//
// In the terms of NIST SP 800-38D, with H the hash key, the library's tag for a
// piece P of m blocks is mask + GHASH(P)·H + lengths·H. Taking away the first
// and last terms leaves GHASH(P)·H, and as GHASH is a polynomial in H, that
// joins what came before as sum·H^m + GHASH(P)·H. The tags of pieces, which
// share one IV, never leave this type.
type tagger struct {
	block cipher.Block
	aead  cipher.AEAD
	iv    []byte
	h     element
	mask  element
	sum   element

	blocks int     // in the last piece,
	shift  element // and H to that power

	partial []byte // ciphertext short of a block, as only the last piece may be padded
	scratch [TagSize]byte
}

func newTagger(block cipher.Block, aead cipher.AEAD, iv []byte) *tagger {
	var h [aes.BlockSize]byte
	block.Encrypt(h[:], h[:])
	return &tagger{block: block, aead: aead, iv: iv, h: load(h[:]), mask: load(aead.Seal(nil, iv, nil, nil)), shift: one}
}

// firstCounter returns J0, of which the mask is the encryption.
func (t *tagger) firstCounter() (j0 [aes.BlockSize]byte) {
	t.block.Decrypt(j0[:], t.mask.bytes())
	return j0
}

func (t *tagger) tag(aad []byte, ciphertext bundle.Data) ([]byte, error) {
	t.add(aad)
	if _, err := ciphertext.WriteTo(t); err != nil {
		return nil, err
	}
	t.add(t.partial)
	lengths := element{8 * uint64(len(aad)), 8 * uint64(ciphertext.Len())}
	return t.sum.plus(lengths.times(t.h)).plus(t.mask).bytes(), nil
}

// Write adds ciphertext.
func (t *tagger) Write(p []byte) (int, error) {
	n := len(p)
	if len(t.partial) > 0 {
		p = append(t.partial, p...)
	}
	whole := len(p) - len(p)%aes.BlockSize
	t.add(p[:whole])
	t.partial = append(t.partial[:0], p[whole:]...)
	return n, nil
}

func (t *tagger) add(piece []byte) {
	if blocks := (len(piece) + aes.BlockSize - 1) / aes.BlockSize; blocks != t.blocks {
		t.blocks, t.shift = blocks, t.h.power(blocks)
	}
	lengths := element{8 * uint64(len(piece)), 0}
	hashed := load(t.aead.Seal(t.scratch[:0], t.iv, nil, piece)).plus(t.mask).plus(lengths.times(t.h))
	t.sum = t.sum.times(t.shift).plus(hashed)
}

// An element of GF(2^128), in GCM's order: the top bit of hi is the constant term.
type element struct{ hi, lo uint64 }

var one = element{hi: 1 << 63}

func load(p []byte) element {
	return element{binary.BigEndian.Uint64(p), binary.BigEndian.Uint64(p[8:])}
}

func (x element) bytes() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, x.hi), x.lo)
}

func (x element) plus(y element) element { return element{x.hi ^ y.hi, x.lo ^ y.lo} }

// times has no branch or index that depends on x or y.
func (x element) times(y element) (z element) {
	for range 128 {
		take := -(x.hi >> 63)
		z = element{z.hi ^ y.hi&take, z.lo ^ y.lo&take}
		x = element{x.hi<<1 | x.lo>>63, x.lo << 1}
		reduce := -(y.lo & 1)
		y = element{y.hi>>1 ^ 0xe1<<56&reduce, y.lo>>1 | y.hi<<63}
	}
	return z
}

// power branches on n, which is a public length.
func (x element) power(n int) element {
	z := one
	for ; n > 0; n >>= 1 {
		if n&1 == 1 {
			z = z.times(x)
		}
		x = x.times(x)
	}
	return z
}
