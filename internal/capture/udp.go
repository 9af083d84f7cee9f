package capture

import (
	"bytes"
	"slices"

	"github.com/gopacket/gopacket/layers"

	"github.com/bundleseal/bpsec/internal/link/udp"
)

// datagram takes a UDP datagram. If incomplete is set, p is only its start, for that reason.
func (r *Reader) datagram(p payload, incomplete error) {
	var header layers.UDP
	if !decode(&header, p.data) {
		r.unreadable(p.missing > 0)
		return
	}
	f, data := p.flow(uint16(header.SrcPort), uint16(header.DstPort)), header.Payload
	if p.missing > 0 {
		incomplete = malformed("the snap length cut %d bytes off the datagram; %s", p.missing, wholePackets)
	}
	// Where bundles went before, one with a damaged start must not pass for other traffic.
	wire := udp.Transfer(data)
	if wire == nil || !r.udp[f] && !startsBundle(wire) {
		r.tls = r.tls || startsDTLS(data)
		r.unreadable(p.missing > 0 && len(data) < telling)
		return
	}
	if len(r.udp) >= 2*r.limits.streams {
		clear(r.udp)
	}
	r.udp[f], r.udp[p.flow(0, 0)] = true, true
	if incomplete != nil {
		r.lost(f.origin("udp", r.now), incomplete)
		return
	}
	r.found(f.origin("udp", r.now), bytes.Clone(wire))
}

const (
	maxDatagram = 1 << 16
	// fragmentLife is in seconds (RFC 8200, section 4.5). After it an identifier may be in use again.
	fragmentLife = 60
)

// A datagram is being put together from IP fragments.
type datagram struct {
	payload
	id    uint32
	first stamp
	have  []bool // for each byte of data
	count int    // of those that are there
	size  int    // 0 until the last fragment is seen
}

func (r *Reader) fragment(p payload, id uint32, offset int, more bool) {
	end := offset + len(p.data) + p.missing
	if end > maxDatagram {
		return
	}
	d := r.datagramOf(p, id)
	if grow := end - len(d.data); grow > 0 {
		d.data, d.have = append(d.data, make([]byte, grow)...), append(d.have, make([]bool, grow)...)
	}
	for i, b := range p.data {
		if at := offset + i; !d.have[at] {
			d.data[at], d.have[at] = b, true
			d.count++
		} else if d.data[at] != b {
			r.dropDatagram(d, "IP fragments contradict each other")
			return
		}
	}
	if d.missing += p.missing; !more {
		d.size = end
	}
	if d.count == d.size && d.size == len(d.data) {
		r.forget(d)
		d.missing = 0
		r.transport(d.payload)
	}
}

func (r *Reader) datagramOf(p payload, id uint32) *datagram {
	for len(r.fragments) > 0 && r.now.time.Sub(r.fragments[0].first.time).Seconds() > fragmentLife {
		r.dropDatagram(r.fragments[0], "the capture lacks an IP fragment")
	}
	for _, d := range slices.Backward(r.fragments) {
		if d.id == id && d.from == p.from && d.to == p.to && d.protocol == p.protocol {
			return d
		}
	}
	if len(r.fragments) >= r.limits.datagrams {
		r.dropDatagram(r.fragments[0], "too many datagrams wait for IP fragments")
	}
	d := &datagram{payload: payload{from: p.from, to: p.to, protocol: p.protocol}, id: id, first: r.now}
	r.fragments = append(r.fragments, d)
	return d
}

func (r *Reader) forget(d *datagram) {
	r.fragments = slices.DeleteFunc(r.fragments, func(other *datagram) bool { return other == d })
}

// dropDatagram tells of an incomplete datagram if it may be a bundle. One of TCP shows as a gap.
func (r *Reader) dropDatagram(d *datagram, why string) {
	r.forget(d)
	if hole := slices.Index(d.have, false); hole >= 0 {
		d.data = d.data[:hole]
	}
	err := malformed("a datagram cannot be put together: %s", why)
	switch d.skipExtensions(); {
	case d.protocol != layers.IPProtocolUDP:
	case len(d.data) > 0:
		r.datagram(d.payload, err)
	case r.udp[d.flow(0, 0)]: // The ports were in the first fragment.
		r.lost(d.flow(0, 0).origin("udp", r.now), err)
	}
}
