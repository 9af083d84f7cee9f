package bundle_test

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

// A layout draws bundles by RFC 9171, with none of the package's own code.
type layout struct {
	*rapid.T
	loose bool
}

func (l layout) pick(n int) int { return rapid.IntRange(0, n-1).Draw(l.T, "choice") }

func bigEndian(n uint64, size int) (p []byte) {
	for i := size - 1; i >= 0; i-- {
		p = append(p, byte(n>>(8*i)))
	}
	return p
}

func (l layout) head(major byte, n uint64) []byte {
	width := 0
	for _, bound := range []uint64{24, 1 << 8, 1 << 16, 1 << 32} {
		if n >= bound {
			width++
		}
	}
	if l.loose {
		width += l.pick(5 - width)
	}
	if width == 0 {
		return []byte{major<<5 | byte(n)}
	}
	return append([]byte{major<<5 | byte(23+width)}, bigEndian(n, 1<<(width-1))...)
}

func (l layout) uint(n int) []byte { return l.head(0, uint64(n)) }
func (l layout) number() []byte    { return l.head(0, rapid.Uint64().Draw(l.T, "number")) }

func (l layout) array(items ...[]byte) []byte {
	if l.loose && l.pick(3) == 0 {
		return slices.Concat([]byte{0x9f}, slices.Concat(items...), []byte{0xff})
	}
	return append(l.head(4, uint64(len(items))), slices.Concat(items...)...)
}

func (l layout) bytes(p []byte) []byte { return append(l.head(2, uint64(len(p))), p...) }

func (l layout) endpoint() []byte {
	switch l.pick(3) {
	case 0:
		return l.array(l.uint(1), append(l.head(3, 5), "//a/b"...))
	case 1:
		return l.array(l.uint(2), l.array(l.head(0, rapid.Uint64Min(1).Draw(l.T, "node")), l.number()))
	}
	return l.array(l.uint(2), l.array(l.uint(l.pick(2)), l.uint(1+l.pick(999)), l.number()))
}

// block closes the items with a CRC, which it computes bit by bit.
func (l layout) block(crc int, items ...[]byte) []byte {
	if crc == 0 {
		return l.array(items...)
	}
	p := l.array(append(items, l.bytes(make([]byte, 2*crc)))...)
	ones := uint64(1)<<(16*crc) - 1
	sum := ones
	for _, b := range p {
		sum ^= uint64(b)
		for range 8 {
			sum = sum>>1 ^ sum&1*[]uint64{1: 0x8408, 2: 0x82f63b78}[crc]
		}
	}
	end := len(p)
	if p[0] == 0x9f {
		end--
	}
	copy(p[end-2*crc:], bigEndian(sum^ones, 2*crc))
	return p
}

func (l layout) bundle() []byte {
	crc := l.pick(3)
	blocks := [][]byte{l.block(crc, l.uint(7), l.uint(l.pick(1<<16)<<3), l.uint(crc),
		l.endpoint(), l.endpoint(), l.endpoint(), l.array(l.number(), l.number()), l.number())}
	add := func(typ, number, size int) {
		crc, data := l.pick(3), rapid.SliceOfN(rapid.Byte(), size, size).Draw(l.T, "data")
		blocks = append(blocks, l.block(crc, l.uint(typ), l.uint(number), l.uint(l.pick(256)), l.uint(crc), l.bytes(data)))
	}
	for i, typ := range []int{6, 7, 11, 12, 200} {
		if l.pick(2) == 0 {
			add(typ, 2+20*i, l.pick(8))
		}
	}
	add(1, 1, 400-l.pick(401))
	if l.pick(4) == 3 {
		return append(l.head(4, uint64(len(blocks))), slices.Concat(blocks...)...)
	}
	return slices.Concat([]byte{0x9f}, slices.Concat(blocks...), []byte{0xff})
}

func decodeBothWays(t tester, wire []byte) (*bundle.Bundle, int, error) {
	t.Helper()
	var b, fromFile bundle.Bundle
	n, err := bundle.Decoder{}.Decode(&b, wire)
	m, errAt := bundle.Decoder{}.DecodeAt(&fromFile, bytes.NewReader(wire), 0, int64(len(wire)))
	if int64(n) != m || fmt.Sprint(err) != fmt.Sprint(errAt) {
		t.Fatalf("Decode gives %d, %v; DecodeAt gives %d, %v", n, err, m, errAt)
	}
	if err == nil {
		wantWire(t, &fromFile, wire[:n])
	}
	return &b, n, err
}

func TestParseThenWriteIsTheIdentity(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		wire := layout{t, rapid.Bool().Draw(t, "loose")}.bundle()
		b, _, err := decodeBothWays(t, wire)
		ok(t, err)
		wantWire(t, b, wire)
	})
}

func TestEveryTruncation(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		wire := layout{t, rapid.Bool().Draw(t, "loose")}.bundle()
		for n := range len(wire) {
			_, _, err := decodeBothWays(t, wire[:n])
			wantError(t, err, bundle.ErrMalformed, "")
			wantError(t, err, io.ErrUnexpectedEOF, "")
		}
	})
}

// cut fragments b at some size that works, and sends each part over the wire.
func cut(t *rapid.T, b *bundle.Bundle) []*bundle.Bundle {
	_, err := b.Fragment(0)
	wantError(t, err, fault.ErrConfig, "least")
	var size int64
	_, err = fmt.Sscanf(err.Error(), "a size of 0 bytes is too small for this bundle; the least that works is %d", &size)
	ok(t, err)
	_, err = b.Fragment(size - 1)
	wantError(t, err, fault.ErrConfig, "least")

	size += rapid.Int64Range(0, 300).Draw(t, "room")
	parts, err := b.Fragment(size)
	ok(t, err)
	for i, part := range parts {
		if part.Size() > size {
			t.Fatalf("fragment %d has %d bytes, over %d", i, part.Size(), size)
		}
		parts[i] = parse(t, encode(t, part))
	}
	return parts
}

func TestAnyFragmentationReassembles(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := layout{T: t}
		wire := l.bundle()
		b := parse(t, wire)
		parts := cut(t, b)
		i := l.pick(len(parts))
		parts = slices.Replace(parts, i, i+1, cut(t, parts[i])...)

		i = l.pick(len(parts))
		j := i + 1 + l.pick(len(parts)-i)
		joined, err := bundle.Limits{}.Join(parts[i:j])
		ok(t, err)
		parts = slices.Replace(parts, i, j, parse(t, encode(t, joined)))

		other := cut(t, b)
		parts = rapid.Permutation(append(parts, other[l.pick(len(other)):]...)).Draw(t, "order")
		before := encode(t, parts[0])
		whole, err := bundle.Reassemble(parts)
		ok(t, err)
		wantWire(t, whole, wire)
		wantWire(t, parts[0], before)
		wantWire(t, b, wire)
	})
}

func TestConcatReadsLikeItsBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := layout{T: t}
		var want []byte
		var all bundle.Data
		for range 6 {
			p := rapid.SliceOf(rapid.Byte()).Draw(t, "part")
			all = bundle.Concat(all, bundle.Bytes(p), bundle.Range(bytes.NewReader(p), 0, int64(len(p))))
			want = slices.Concat(want, p, p)
			from := l.pick(len(want)/2 + 1)
			n := len(want) - from - l.pick(len(want)/2+1)
			all, want = all.Slice(int64(from), int64(n)), want[from:from+n]
			if got, err := all.Bytes(); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("read %x, %v; want %x", got, err, want)
			}
		}
	})
}
