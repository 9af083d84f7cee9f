package reactive

import (
	"errors"
	"io"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

const (
	firstWindow = 4 << 10
	blockDepth  = 8 // above that of any well-formed block

	version6   = 6
	lastBlock6 = 1 << 3
	hasRefs6   = 1 << 6
)

var errDraft = fault.Errorf(fault.ErrRefused, "the transfer broke off, and only bundles of RFC 9171 and RFC 5050 are saved in part")

// A head is all of a bundle that comes before the payload's data.
type head struct {
	hollow []byte // the bundle as if it ended there, with an empty payload
	start  int64  // of the payload's data
	length uint64 // that the payload was to have
	crc    bundle.CRC
}

// readHead finds the payload in bytes that a decoder found sound up to their end.
func readHead(prefix bundle.Data) (head, error) {
	for window := int64(firstWindow); ; window *= 4 {
		buf, err := prefix.Slice(0, min(window, prefix.Len())).Bytes()
		if err != nil {
			return head{}, err
		}
		read, c := head7, wire.NewCursor(buf)
		if len(buf) > 0 && buf[0] == version6 {
			read = head6
		}
		switch h := read(&c); {
		case c.Err() == nil:
			h.start = int64(c.Pos())
			return h, nil
		case !errors.Is(c.Err(), io.ErrUnexpectedEOF):
			return head{}, errDraft // the one other framing that the decoder reads
		case window >= prefix.Len():
			return head{}, errNoPayload
		}
	}
}

func head7(c *wire.Cursor) head {
	items := c.Array("bundle")
	c.Item(blockDepth, "primary block")
	for c.Err() == nil {
		ahead := *c
		ahead.Tuple("block")
		if ahead.Uint("block type") != uint64(bundle.TypePayload) {
			c.Item(blockDepth, "block")
			continue
		}
		hollow := wire.AppendUint(wire.AppendArray(slices.Clone(c.Since(0)), 5), uint64(bundle.TypePayload))
		*c = ahead
		hollow = wire.AppendUint(hollow, c.Uint("block number"))
		hollow = wire.AppendUint(hollow, c.Uint("block flags"))
		hollow = wire.AppendBytes(wire.AppendUint(hollow, uint64(bundle.NoCRC)), nil)
		if items == wire.Indefinite {
			hollow = append(hollow, wire.Break)
		}
		crc := bundle.CRC(c.Uint("CRC type"))
		return head{hollow: hollow, crc: crc, length: c.Head(wire.Bytes, "payload")}
	}
	return head{}
}

func head6(c *wire.Cursor) head {
	c.Byte("version")
	c.SDNV("bundle flags")
	c.Counted("primary block")
	for c.Err() == nil {
		typ, flags := c.Byte("block type"), c.SDNV("block flags")
		flagsEnd := c.Pos()
		if flags&hasRefs6 != 0 {
			for n := c.SDNV("number of references"); n > 0 && c.Err() == nil; n-- {
				c.SDNV("scheme offset")
				c.SDNV("SSP offset")
			}
		}
		if bundle.BlockType(typ) != bundle.TypePayload {
			c.Counted("block data")
			continue
		}
		hollow := wire.AppendSDNV(slices.Clone(c.Since(0)), 0)
		hollow[flagsEnd-1] |= lastBlock6
		return head{hollow: hollow, length: c.SDNV("payload length")}
	}
	return head{}
}
