package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
)

// The types of block that bear on packets.
const (
	sectionBlock   = 0x0a0d0d0a
	interfaceBlock = 1
	obsoleteBlock  = 2
	simpleBlock    = 3
	enhancedBlock  = 6
)

// maxDescriptions bounds the interface blocks of a section, in bytes.
const maxDescriptions = 1 << 20

// fixedSize is how much of each type of block comes before its data or options.
var fixedSize = map[uint32]int{sectionBlock: 24, interfaceBlock: 16, obsoleteBlock: 28, simpleBlock: 12, enhancedBlock: 28}

// errCutBlock does not equal io.EOF, which pcapgo takes for a clean end.
var (
	errCutBlock = errors.Join(io.ErrUnexpectedEOF)
	errBadBlock = errors.New("the lengths in a block disagree")
)

// A blockGuard passes on the blocks of a pcapng that bear on packets, once their
// lengths are seen to agree. pcapgo takes lengths on trust, and keeps every
// interface and name that it meets.
type blockGuard struct {
	in            *bufio.Reader
	order         binary.ByteOrder
	block, unread []byte
	descriptions  int
	snapLength    uint32 // of the section's first interface
	err           error
}

func sectionOrder(head []byte) binary.ByteOrder {
	switch binary.BigEndian.Uint32(head[8:]) {
	case 0x1a2b3c4d:
		return binary.BigEndian
	case 0x4d3c2b1a:
		return binary.LittleEndian
	}
	return nil
}

func (g *blockGuard) Read(p []byte) (int, error) {
	for len(g.unread) == 0 {
		if g.err != nil {
			return 0, g.err
		}
		if g.err = g.next(); errors.Is(g.err, io.ErrUnexpectedEOF) {
			g.err = errCutBlock
		}
	}
	n := copy(p, g.unread)
	g.unread = g.unread[n:]
	return n, nil
}

func (g *blockGuard) next() error {
	head, err := g.in.Peek(12)
	if len(head) == 0 {
		return err
	} else if err != nil {
		return midway(err)
	}
	if binary.BigEndian.Uint32(head) == sectionBlock {
		g.order, g.descriptions = sectionOrder(head), 0
	}
	if g.order == nil {
		return errors.New("a section has no byte order")
	}
	kind, size := g.order.Uint32(head), g.order.Uint32(head[4:])
	fixed, wanted := fixedSize[kind]
	switch {
	case size%4 != 0, size < uint32(max(fixed, 8)+4):
		return errBadBlock
	case !wanted:
		_, err := io.CopyN(io.Discard, g.in, int64(size))
		return midway(err)
	case size > maxPacket:
		return errLargePacket
	}
	g.block = slices.Grow(g.block[:0], int(size))[:size]
	if _, err := io.ReadFull(g.in, g.block); err != nil {
		return midway(err)
	}
	if g.order.Uint32(g.block[size-4:]) != size || !g.fits(kind, g.block[fixed:size-4]) {
		return errBadBlock
	}
	if kind == interfaceBlock {
		if g.descriptions == 0 {
			g.snapLength = g.order.Uint32(g.block[12:])
		}
		if g.descriptions += int(size); g.descriptions > maxDescriptions {
			return fault.Errorf(fault.ErrLimit, "the capture's interfaces take more than the limit of %d bytes to describe", maxDescriptions)
		}
	}
	g.unread = g.block
	return nil
}

// fits reports whether the data and the options of the block lie within its body.
func (g *blockGuard) fits(kind uint32, body []byte) bool {
	skip := func(n uint32) bool {
		if int64(n) > int64(len(body)) {
			return false
		}
		body = body[(n+3)&^3:]
		return true
	}
	switch kind {
	case simpleBlock:
		n := g.order.Uint32(g.block[8:])
		if g.snapLength != 0 {
			n = min(n, g.snapLength)
		}
		return skip(n)
	case obsoleteBlock, enhancedBlock:
		if !skip(g.order.Uint32(g.block[20:])) {
			return false
		}
	}
	for len(body) > 0 && g.order.Uint16(body) != 0 {
		if !skip(4 + uint32(g.order.Uint16(body[2:]))) {
			return false
		}
	}
	return true
}
