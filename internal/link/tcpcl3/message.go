package tcpcl3

import (
	"encoding/binary"
	"slices"

	"github.com/bundleseal/bpsec/internal/link/tcpcl"
	"github.com/bundleseal/bpsec/internal/wire"
)

const (
	version = 3

	// The flags of a contact header.
	wantAcks    = 0x01
	canRefuse   = 0x04
	wantLengths = 0x08

	// The flags of a SHUTDOWN.
	hasDelay  = 0x01
	hasReason = 0x02

	typeLength = 6
	maxEID     = 2047 // a scheme and a part of 1023 bytes each (RFC 5050, section 4.4)
)

// shutdownReasons is indexed by the code of section 6.1.
var shutdownReasons = []tcpcl.Reason{tcpcl.IdleTimeout, tcpcl.VersionMismatch, tcpcl.Busy}

type contactHeader struct {
	flags     byte
	keepalive uint16
	node      string
}

func (h contactHeader) append(dst []byte) []byte {
	dst = append(append(dst, tcpcl.Magic...), version, h.flags)
	return wire.AppendCounted(binary.BigEndian.AppendUint16(dst, h.keepalive), []byte(h.node))
}

// readContact reads what follows the version.
func readContact(r *tcpcl.Reader) contactHeader {
	return contactHeader{flags: r.Byte(), keepalive: uint16(r.Uint(2)), node: string(r.Bytes("endpoint ID", readSDNV(r), maxEID))}
}

func readSDNV(r *tcpcl.Reader) (n uint64) {
	const maxBytes = 10
	for i := 0; i < maxBytes && n>>57 == 0; i++ {
		b := r.Byte()
		if n = n<<7 | uint64(b&0x7f); b < 0x80 {
			return n
		}
	}
	r.Fail(tcpcl.Violation("a number has more than 64 bits"))
	return 0
}

type codec struct {
	lengths bool // the peer asked for LENGTH messages
}

func (codec) Read(r *tcpcl.Reader) (tcpcl.Message, error) {
	header := r.First()
	m, flags := tcpcl.Message{Kind: tcpcl.Kind(header >> 4)}, header&0x0f
	switch m.Kind {
	case tcpcl.Segment, tcpcl.Ack:
		m.Flags, m.Length = flags, readSDNV(r)
	case tcpcl.Refuse:
		if reason := tcpcl.Reason(flags); reason <= tcpcl.Retransmit {
			m.Reason = reason
		}
	case tcpcl.Term:
		if flags&hasReason != 0 {
			if code := int(r.Byte()); code < len(shutdownReasons) {
				m.Reason = shutdownReasons[code]
			}
		}
		if flags&hasDelay != 0 {
			readSDNV(r)
		}
	case typeLength:
		m.Kind, m.Length = tcpcl.Length, readSDNV(r)
	case tcpcl.Keepalive:
	default:
		m.Kind, m.Header = tcpcl.Unknown, header
	}
	return m, r.Err
}

func (c codec) Append(dst []byte, m tcpcl.Message) []byte {
	header := byte(m.Kind) << 4
	switch m.Kind {
	case tcpcl.Segment:
		if m.Sized && c.lengths {
			dst = wire.AppendSDNV(append(dst, typeLength<<4), m.Total)
		}
		return wire.AppendSDNV(append(dst, header|m.Flags), m.Length)
	case tcpcl.Ack:
		return wire.AppendSDNV(append(dst, header), m.Length)
	case tcpcl.Refuse:
		if m.Reason <= tcpcl.Retransmit {
			header |= byte(m.Reason)
		}
		return append(dst, header)
	case tcpcl.Term:
		if code := slices.Index(shutdownReasons, m.Reason); code >= 0 {
			return append(dst, header|hasReason, byte(code))
		}
		return append(dst, header)
	case tcpcl.Keepalive:
		return append(dst, header)
	default:
		return dst
	}
}
