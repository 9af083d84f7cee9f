package bundle

import (
	"errors"
	"fmt"
	"io"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

// Parse reads exactly one bundle, under the default [Limits]. The bundle borrows
// wire: it never writes to it, and the caller must not while the bundle is in use.
func Parse(wire []byte) (*Bundle, error) {
	b := new(Bundle)
	n, err := Decoder{}.Decode(b, wire)
	if err != nil {
		return nil, err
	}
	if n < len(wire) {
		return nil, fault.Errorf(ErrMalformed, "%d stray bytes after the end of the bundle", len(wire)-n)
	}
	return b, nil
}

// A Decoder reads bundles from input that may hold many, or be too large for
// memory. The zero value has the default limits.
type Decoder struct {
	Limits Limits
}

// Decode reads the first bundle of wire into b and returns its length. Like
// [Parse] it borrows wire. It reuses b's memory, which ends the life of all
// that was taken or cloned from b before.
//
// If the error is for a bundle whose end is known, such as one with a wrong
// CRC, the length is not zero and reading can go on. The error for a bundle
// that is cut off also matches [io.ErrUnexpectedEOF]. After an error b is unusable
// until it is decoded into again.
func (d Decoder) Decode(b *Bundle, wire []byte) (int, error) {
	var p parser
	p.limits, p.size = d.Limits.withDefaults(), int64(len(wire))
	p.Continue(wire)
	n, err := p.bundle(b)
	return int(n), err
}

// DecodeAt is Decode for the first bundle at off in r, whose bytes end at size.
// It leaves a large payload where it is, as a [Range].
func (d Decoder) DecodeAt(b *Bundle, r io.ReaderAt, off, size int64) (int64, error) {
	for window := int64(64 << 10); ; window *= 4 {
		p := parser{limits: d.Limits.withDefaults(), src: r, origin: off, size: size - off, window: window}
		p.load(0)
		n, err := p.bundle(b)
		if p.fatal != nil || !errors.Is(err, io.ErrUnexpectedEOF) || window >= p.size-p.base {
			return n, err
		}
		// Each block is bounded by now, except a primary block that claims huge endpoints.
		if len(b.rawPrimary) == 0 && window > p.limits.BlockSize {
			return 0, fault.Errorf(ErrLimit, "primary block: larger than the limit of %d bytes for a block", p.limits.BlockSize)
		}
	}
}

// A parser is a cursor over a window of one bundle's bytes. In memory the
// window is all of them; otherwise it jumps over the payload.
type parser struct {
	wire.Cursor
	limits Limits
	size   int64 // bytes from the start of the bundle to the end of the input
	base   int64 // where the window starts, from the start of the bundle
	fatal  error // a limit or a failure to read, where Cursor.Err is a malformation

	src    io.ReaderAt
	origin int64 // where the bundle starts in src
	window int64
}

func (p *parser) offset() int64 { return p.base + int64(p.Pos()) }

func (p *parser) load(base int64) {
	buf := make([]byte, max(0, min(p.window, p.size-base)))
	if err := readFull(p.src, buf, p.origin+base); err != nil {
		p.stop(err)
		return
	}
	p.base = base
	p.Continue(buf)
}

func (p *parser) stop(err error) {
	if p.Err() == nil {
		p.fatal = err
		p.Failf("%w", err)
	}
}

func (p *parser) overLimit(format string, args ...any) {
	p.stop(fault.Errorf(ErrLimit, format, args...))
}

// errorIn returns the parser's problem as that of the named place.
func (p *parser) errorIn(place string) error {
	if p.fatal != nil {
		return fmt.Errorf("%s: %w", place, p.fatal)
	}
	return fault.Errorf(ErrMalformed, "%s: %w", place, p.Err())
}

// data reads the n bytes of a block's data.
func (p *parser) data(t BlockType, n uint64) Data {
	switch at := p.offset(); {
	case t != TypePayload && n > uint64(p.limits.BlockSize):
		p.overLimit("its %d bytes are over the limit of %d for a block", n, p.limits.BlockSize)
	case n > uint64(max(0, p.limits.BundleSize-at)):
		p.overLimit("its %d bytes put the bundle over the limit of %d", n, p.limits.BundleSize)
	case n <= uint64(p.Left()):
		return Bytes(p.Take(n, "data"))
	case int64(n) > p.size-at:
		p.Failf("cut off after %d of its %d bytes of data: %w", p.size-at, n, io.ErrUnexpectedEOF)
		p.base = p.size // no larger window would help
	case t == TypePayload:
		p.load(at + int64(n))
		return Range(p.src, p.origin+at, int64(n))
	default:
		p.Take(n, "data")
	}
	return Data{}
}

// next makes room for one more block of b and returns it.
func (p *parser) next(b *Bundle) *Block {
	if len(b.blocks) >= p.limits.Blocks {
		p.overLimit("more blocks than the limit of %d", p.limits.Blocks)
	}
	b.blocks = append(b.blocks, Block{format: b.format})
	return &b.blocks[len(b.blocks)-1]
}

// anyFormat reads a bundle of the format that its bytes show.
func (p *parser) anyFormat(b *Bundle) error {
	if !p.Next(wire.Array) {
		if first := p.Byte("version"); first != version6 {
			return fault.Errorf(ErrMalformed, "not a bundle: it starts with the byte %#02x, where version 7 has 0x9f and version 6 has 0x06", first)
		}
		return p.bundle6(b)
	}
	start := p.Cursor
	err := p.bundle7(b)
	// A bundle of the draft never gets past its first block as version 7.
	if err != nil && b.format == V7 && len(b.blocks) <= 1 && p.base == 0 && p.fatal == nil && !errors.Is(err, io.ErrUnexpectedEOF) && mayBeDraft(start) {
		p.Cursor, b.header, b.blocks = start, header{format: Draft06}, b.blocks[:0]
		return p.bundle7(b)
	}
	return err
}

func (p *parser) bundle(b *Bundle) (int64, error) {
	if b.blocks == nil {
		b.blocks = b.inline[:0]
	}
	b.header, b.blocks, b.arena = header{}, b.blocks[:0], b.arena[:0]
	if p.Err() != nil {
		return 0, p.fatal
	}
	if p.Left() == 0 {
		return 0, fault.Errorf(ErrMalformed, "the input is empty: %w", io.ErrUnexpectedEOF)
	}
	if err := p.anyFormat(b); err != nil {
		return 0, err
	}
	n := p.offset()
	if n > p.limits.BundleSize {
		return n, fault.Errorf(ErrLimit, "the bundle's %d bytes are over the limit of %d", n, p.limits.BundleSize)
	}
	if err := b.checkCRCs(); err != nil {
		return n, err
	}
	return n, b.checkLayout()
}
