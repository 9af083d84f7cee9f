// Package capturetest makes packet captures for tests, without gopacket.
package capturetest

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"
)

var be = binary.BigEndian

// The flags of a TCP segment.
const (
	FIN = 0x01
	SYN = 0x02
	ACK = 0x10
)

// Time is when packet n of any capture was taken, counting from 1.
func Time(n int) time.Time { return time.Date(2026, 3, 1, 12, 0, n, 250_000_000, time.UTC) }

// A Flow makes the IP packets of one direction.
type Flow struct{ From, To netip.AddrPort }

// Between returns the flow between two addresses with ports.
func Between(from, to string) Flow {
	return Flow{netip.MustParseAddrPort(from), netip.MustParseAddrPort(to)}
}

// Back is the other direction.
func (f Flow) Back() Flow { return Flow{f.To, f.From} }

func (f Flow) ports() []byte {
	return be.AppendUint16(be.AppendUint16(nil, f.From.Port()), f.To.Port())
}

func (f Flow) ip(protocol byte, fragment uint16, body []byte) []byte {
	head := append(be.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(body))), protocol, 64)
	if f.From.Addr().Is4() {
		head = append(be.AppendUint16([]byte{0x45, 0}, uint16(20+len(body))), 0, 1)
		head = append(be.AppendUint16(head, fragment), 64, protocol, 0, 0)
	}
	return slices.Concat(head, f.From.Addr().AsSlice(), f.To.Addr().AsSlice(), body)
}

func (f Flow) datagram(data []byte) []byte {
	return slices.Concat(be.AppendUint16(f.ports(), uint16(8+len(data))), []byte{0, 0}, data)
}

// UDP returns a datagram.
func (f Flow) UDP(data []byte) []byte { return f.ip(17, 0, f.datagram(data)) }

// Fragments returns a datagram in pieces of size bytes, a multiple of 8.
func (f Flow) Fragments(data []byte, size int) (packets [][]byte) {
	whole := f.datagram(data)
	for offset := 0; offset < len(whole); offset += size {
		piece, more := whole[offset:min(offset+size, len(whole))], uint16(0)
		if offset+size < len(whole) {
			more = 1
		}
		if f.From.Addr().Is4() {
			packets = append(packets, f.ip(17, more<<13|uint16(offset/8), piece))
			continue
		}
		hopByHop := []byte{44, 0, 1, 4, 0, 0, 0, 0}
		header := be.AppendUint32(be.AppendUint16([]byte{17, 0}, uint16(offset)|more), 1)
		packets = append(packets, f.ip(0, 0, slices.Concat(hopByHop, header, piece)))
	}
	return packets
}

// TCP returns a segment.
func (f Flow) TCP(seq, ack uint32, flags byte, data []byte) []byte {
	head := append(be.AppendUint32(be.AppendUint32(f.ports(), seq), ack), 0x50, flags, 0xff, 0xff, 0, 0, 0, 0)
	return f.ip(6, 0, append(head, data...))
}

// Stream returns a SYN, data in segments of size bytes, and a FIN.
func (f Flow) Stream(seq uint32, data []byte, size int) [][]byte {
	packets := [][]byte{f.TCP(seq, 0, SYN, nil)}
	seq++
	for piece := range slices.Chunk(data, size) {
		packets = append(packets, f.TCP(seq, 0, 0, piece))
		seq += uint32(len(piece))
	}
	return append(packets, f.TCP(seq, 0, FIN, nil))
}

// Frame returns what a sender of bundles writes in a convergence layer over TCP.
func Frame(layer string, bundles ...[]byte) []byte {
	out := []byte(map[string]string{
		"tcpcl3": "dtn!\x03\x00\x00\x00\x07ipn:1.0",
		"tcpcl4": "dtn!\x04\x00\x07" + string(make([]byte, 24)),
	}[layer])
	for id, b := range bundles {
		half := len(b) / 2
		switch layer {
		case "stcp":
			out = append(be.AppendUint32(be.AppendUint32(out, 0), uint32(len(b))), b...)
		case "mtcp":
			out = append(be.AppendUint16(append(out, 0x40, 0x59), uint16(len(b))), b...)
		case "tcpcl3":
			sdnv := func(n int) []byte { return []byte{0x80 | byte(n>>7), byte(n & 0x7f)} }
			out = slices.Concat(out, []byte{0x40, 0x12}, sdnv(half), b[:half], []byte{0x11}, sdnv(len(b)-half), b[half:])
		case "tcpcl4":
			out = be.AppendUint32(be.AppendUint64(append(out, 4, 1, 2), uint64(id)), 0)
			out = append(be.AppendUint64(out, uint64(half)), b[:half]...)
			out = append(be.AppendUint64(be.AppendUint64(append(out, 1, 1), uint64(id)), uint64(len(b)-half)), b[half:]...)
		}
	}
	return out
}

// A Link is a link type, and the header that it puts before an EtherType and after it.
type Link struct {
	Type          uint16
	before, after string
	untyped       bool
}

// Links has each kind of link by name.
var Links = map[string]Link{
	"ethernet": {Type: 1, before: "dddddassssss"},
	"vlan":     {Type: 1, before: "dddddassssss\x88\xa8\x00\x01\x81\x00\x00\x02"},
	"null":     {Type: 0, before: "\x02\x00\x00\x00", untyped: true},
	"loop":     {Type: 108, before: "\x00\x00\x00\x02", untyped: true},
	"raw":      {Type: 101, untyped: true},
	"cooked":   {Type: 113, before: "\x00\x00\x00\x01\x00\x06ssssss\x00\x00"},
	"cooked2":  {Type: 276, after: "\x00\x00\x00\x00\x00\x01\x00\x01\x00\x06ssssss\x00\x00"},
}

func (l Link) frame(ip []byte) []byte {
	kind := "\x08\x00"
	if l.untyped {
		kind = ""
	} else if ip[0]>>4 == 6 {
		kind = "\x86\xdd"
	}
	return append([]byte(l.before+kind+l.after), ip...)
}

// A File says how packets are stored. The zero value is little-endian Ethernet in microseconds.
type File struct {
	Links     []Link // The packets of a pcapng take turns among them.
	BigEndian bool
	Nano      bool
	Snap      int
}

func (f File) settle() (binary.AppendByteOrder, []Link, int) {
	var order binary.AppendByteOrder = binary.LittleEndian
	if f.BigEndian {
		order = be
	}
	if f.Links == nil {
		f.Links = []Link{Links["ethernet"]}
	}
	if f.Snap == 0 {
		f.Snap = 1 << 18
	}
	return order, f.Links, f.Snap
}

func words(order binary.AppendByteOrder, dst []byte, values ...int64) []byte {
	for _, v := range values {
		dst = order.AppendUint32(dst, uint32(v))
	}
	return dst
}

// Pcap returns a pcap of IP packets.
func (f File) Pcap(packets ...[]byte) []byte {
	order, links, snap := f.settle()
	magic, unit := int64(0xa1b2c3d4), 1000
	if f.Nano {
		magic, unit = 0xa1b23c4d, 1
	}
	out := order.AppendUint16(order.AppendUint16(words(order, nil, magic), 2), 4)
	out = words(order, out, 0, 0, int64(snap), int64(links[0].Type))
	for i, ip := range packets {
		frame, at := links[0].frame(ip), Time(i+1)
		kept := frame[:min(len(frame), snap)]
		out = append(words(order, out, at.Unix(), int64(at.Nanosecond()/unit), int64(len(kept)), int64(len(frame))), kept...)
	}
	return out
}

// Pcapng returns a pcapng of IP packets, which also has a block of an unknown type.
func (f File) Pcapng(packets ...[]byte) (out []byte) {
	order, links, snap := f.settle()
	block := func(kind int64, body []byte) {
		body = append(body, make([]byte, -len(body)&3)...)
		size := int64(len(body) + 12)
		out = words(order, append(words(order, out, kind, size), body...), size)
	}
	block(0x0a0d0d0a, words(order, order.AppendUint16(order.AppendUint16(words(order, nil, 0x1a2b3c4d), 1), 0), -1, -1))
	for _, l := range links {
		body := words(order, order.AppendUint16(order.AppendUint16(nil, l.Type), 0), int64(snap))
		if f.Nano {
			body = append(order.AppendUint16(order.AppendUint16(body, 9), 1), 9, 0, 0, 0, 0, 0, 0, 0)
		}
		block(1, body)
	}
	block(0x80000001, []byte("local use"))
	for i, ip := range packets {
		on := i % len(links)
		frame, at := links[on].frame(ip), Time(i+1).UnixMicro()
		if f.Nano {
			at *= 1000
		}
		kept := frame[:min(len(frame), snap)]
		block(6, append(words(order, nil, int64(on), at>>32, at, int64(len(kept)), int64(len(frame))), kept...))
	}
	return out
}
