package tcpcl4

import (
	"encoding/binary"

	"golang.org/x/crypto/cryptobyte"

	"github.com/bundleseal/bpsec/internal/link/tcpcl"
)

const (
	version = 4
	canTLS  = 0x01

	critical           = 0x01
	itemTransferLength = 1
	maxItems           = 128 << 10 // bytes in one list of extension items
)

// A sessionInit is the content of a SESS_INIT.
type sessionInit struct {
	keepalive               uint16
	segmentMRU, transferMRU uint64
	node                    string
	items                   []byte
}

func (i sessionInit) append(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint16(append(dst, byte(tcpcl.Init)), i.keepalive)
	dst = binary.BigEndian.AppendUint64(dst, i.segmentMRU)
	dst = binary.BigEndian.AppendUint64(dst, i.transferMRU)
	dst = append(binary.BigEndian.AppendUint16(dst, uint16(len(i.node))), i.node...)
	return binary.BigEndian.AppendUint32(dst, 0)
}

// read parses a message, and fills in init if it is a SESS_INIT.
func read(r *tcpcl.Reader, init *sessionInit) (tcpcl.Message, error) {
	header := r.First()
	m := tcpcl.Message{Kind: tcpcl.Kind(header)}
	switch m.Kind {
	case tcpcl.Segment:
		m.Flags, m.ID = r.Byte(), r.Uint(8)
		if m.Flags&tcpcl.Start != 0 && !transferItems(&m, readItems(r)) {
			m.Reason = tcpcl.ExtensionFailure
		}
		m.Length = r.Uint(8)
	case tcpcl.Ack:
		m.Flags, m.ID, m.Length = r.Byte(), r.Uint(8), r.Uint(8)
	case tcpcl.Refuse:
		m.Reason, m.ID = tcpcl.Reason(r.Byte()), r.Uint(8)
	case tcpcl.Term:
		m.Flags, m.Reason = r.Byte(), tcpcl.Reason(r.Byte())
	case tcpcl.Reject:
		m.Reason, m.Header = tcpcl.Reason(r.Byte()), r.Byte()
	case tcpcl.Init:
		init.keepalive, init.segmentMRU, init.transferMRU = uint16(r.Uint(2)), r.Uint(8), r.Uint(8)
		init.node = string(r.Bytes("node ID", r.Uint(2), 1<<16))
		init.items = readItems(r)
	case tcpcl.Keepalive:
	default:
		m.Kind, m.Header = tcpcl.Unknown, header
	}
	return m, r.Err
}

func readItems(r *tcpcl.Reader) []byte {
	return r.Bytes("list of extension items", r.Uint(4), maxItems)
}

// eachItem says whether the list is well formed and accept took every item.
func eachItem(list cryptobyte.String, accept func(flags byte, kind uint16, value []byte) bool) bool {
	for !list.Empty() {
		var flags byte
		var kind uint16
		var value cryptobyte.String
		if !list.ReadUint8(&flags) || !list.ReadUint16(&kind) || !list.ReadUint16LengthPrefixed(&value) || !accept(flags, kind, value) {
			return false
		}
	}
	return true
}

func transferItems(m *tcpcl.Message, list []byte) bool {
	return eachItem(list, func(flags byte, kind uint16, value []byte) bool {
		if kind != itemTransferLength {
			return flags&critical == 0
		}
		if m.Sized || len(value) != 8 {
			return false
		}
		m.Total, m.Sized = binary.BigEndian.Uint64(value), true
		return true
	})
}

type codec struct{}

func (codec) Read(r *tcpcl.Reader) (tcpcl.Message, error) { return read(r, new(sessionInit)) }

func (codec) Append(dst []byte, m tcpcl.Message) []byte {
	u64 := binary.BigEndian.AppendUint64
	dst = append(dst, byte(m.Kind))
	switch m.Kind {
	case tcpcl.Segment:
		dst = u64(append(dst, m.Flags), m.ID)
		if m.Sized {
			dst = u64(append(dst, 0, 0, 0, 13, 0, 0, itemTransferLength, 0, 8), m.Total)
		} else if m.Flags&tcpcl.Start != 0 {
			dst = append(dst, 0, 0, 0, 0)
		}
		return u64(dst, m.Length)
	case tcpcl.Ack:
		return u64(u64(append(dst, m.Flags), m.ID), m.Length)
	case tcpcl.Refuse:
		return u64(append(dst, byte(m.Reason)), m.ID)
	case tcpcl.Term:
		return append(dst, m.Flags, byte(m.Reason))
	case tcpcl.Reject:
		return append(dst, byte(m.Reason), m.Header)
	default:
		return dst
	}
}
