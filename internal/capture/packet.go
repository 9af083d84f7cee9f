package capture

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// A payload is what an IP packet carries.
type payload struct {
	from, to netip.Addr
	protocol layers.IPProtocol
	data     []byte
	missing  int // bytes after data that were not captured
}

func (p payload) flow(from, to uint16) flow {
	return flow{netip.AddrPortFrom(p.from, from), netip.AddrPortFrom(p.to, to)}
}

// frame takes the link's header off a packet.
func (r *Reader) frame(p packet) {
	var size, typeAt int // of the header, and of its EtherType if it has one
	switch p.link {
	case layers.LinkTypeEthernet:
		size, typeAt = 14, 12
	case layers.LinkTypeLinuxSLL:
		size, typeAt = 16, 14
	case layers.LinkTypeLinuxSLL2:
		size, typeAt = 20, 0
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		size, typeAt = 4, -1 // Systems number the family differently, so IP's version decides.
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, 12, 14: // The last two are raw IP in old files.
		typeAt = -1
	default:
		if r.foreignLink == "" {
			r.foreignLink = fmt.Sprint(uint32(p.link))
		}
		return
	}
	for ; typeAt >= 0 && len(p.data) > size; size, typeAt = size+4, size+2 {
		kind := layers.EthernetType(binary.BigEndian.Uint16(p.data[typeAt:]))
		if kind == layers.EthernetTypeIPv4 || kind == layers.EthernetTypeIPv6 {
			break
		}
		if kind != layers.EthernetTypeDot1Q && kind != layers.EthernetTypeQinQ && kind != 0x9100 {
			return
		}
	}
	switch {
	case len(p.data) <= size:
		r.unreadable(p.snapped)
	case p.data[size]>>4 == 4:
		r.ipv4(p.data[size:], p.snapped)
	case p.data[size]>>4 == 6:
		r.ipv6(p.data[size:], p.snapped)
	}
}

// unreadable skips a packet with a broken header, as its receiver would have,
// but counts it if the capture is to blame.
func (r *Reader) unreadable(snapped bool) {
	if snapped {
		r.unknown++
	}
}

// decode reports whether data has a sound header. As in gopacket.NewPacket, a
// decoder's panic is its way to say no.
func decode(layer gopacket.DecodingLayer, data []byte) (ok bool) {
	defer func() { ok = recover() == nil && ok }()
	return layer.DecodeFromBytes(data, gopacket.NilDecodeFeedback) == nil
}

func (r *Reader) ipv4(data []byte, snapped bool) {
	var ip layers.IPv4
	if !decode(&ip, data) {
		r.unreadable(snapped)
		return
	}
	p := payload{
		from: netip.AddrFrom4([4]byte(data[12:])), to: netip.AddrFrom4([4]byte(data[16:])),
		protocol: ip.Protocol, data: ip.Payload, missing: max(0, int(ip.Length)-len(data)),
	}
	if more := ip.Flags&layers.IPv4MoreFragments != 0; more || ip.FragOffset > 0 {
		r.fragment(p, uint32(ip.Id), 8*int(ip.FragOffset), more)
		return
	}
	r.transport(p)
}

func (r *Reader) ipv6(data []byte, snapped bool) {
	const headerSize = 40
	if len(data) < headerSize {
		r.unreadable(snapped)
		return
	}
	p := payload{
		from: netip.AddrFrom16([16]byte(data[8:])), to: netip.AddrFrom16([16]byte(data[24:])),
		protocol: layers.IPProtocol(data[6]), data: data[headerSize:],
	}
	// Zero stands for a jumbogram, or a segment that the network card was to split.
	if n := int(binary.BigEndian.Uint16(data[4:])); n > 0 {
		p.data, p.missing = p.data[:min(n, len(p.data))], max(0, n-len(p.data))
	}
	if p.skipExtensions(); p.protocol != layers.IPProtocolIPv6Fragment || len(p.data) < 8 {
		r.transport(p)
		return
	}
	place, id := binary.BigEndian.Uint16(p.data[2:]), binary.BigEndian.Uint32(p.data[4:])
	p.protocol, p.data = layers.IPProtocol(p.data[0]), p.data[8:]
	r.fragment(p, id, int(place&^7), place&1 != 0)
}

// skipExtensions passes over the headers that may come before UDP or TCP.
func (p *payload) skipExtensions() {
	for len(p.data) >= 8 {
		size := 8 * (int(p.data[1]) + 1)
		switch p.protocol {
		case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
		case layers.IPProtocolAH:
			size = 4 * (int(p.data[1]) + 2)
		default:
			return
		}
		p.protocol, p.data = layers.IPProtocol(p.data[0]), p.data[min(size, len(p.data)):]
	}
}

// transport checks no checksum: a sender's own capture is made before the
// network card fills them in.
func (r *Reader) transport(p payload) {
	switch p.skipExtensions(); p.protocol {
	case layers.IPProtocolUDP:
		r.datagram(p, nil)
	case layers.IPProtocolTCP:
		var header layers.TCP
		if !decode(&header, p.data) {
			r.unreadable(p.missing > 0)
			return
		}
		r.segment(p.flow(uint16(header.SrcPort), uint16(header.DstPort)), &header, p.missing)
	}
}
