package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/bundleseal/bpsec/internal/fault"
)

// maxPacket bounds a packet, with its block in a pcapng.
const maxPacket = 1 << 20

type format int

const (
	notCapture format = iota
	formatPcap
	formatPcapng
	formatGzip
)

// Detect reports whether in starts like a capture. It consumes nothing, and
// waits for no more than four bytes unless they are those of a pcapng.
func Detect(in *bufio.Reader) (bool, error) {
	if _, err := in.Peek(4); errors.Is(err, io.EOF) {
		// Reading on after the end would make a terminal wait for a second Ctrl-D.
		head, _ := in.Peek(in.Buffered())
		in.Reset(bytes.NewReader(bytes.Clone(head)))
	} else if err != nil {
		return false, err
	}
	return formatOf(in) != notCapture, nil
}

func formatOf(in *bufio.Reader) format {
	head, _ := in.Peek(4)
	if len(head) < 4 {
		return notCapture
	}
	switch magic := binary.BigEndian.Uint32(head); {
	case magic == 0xa1b2c3d4, magic == 0xd4c3b2a1, magic == 0xa1b23c4d, magic == 0x4d3cb2a1:
		return formatPcap
	case magic>>8 == 0x1f8b08:
		return formatGzip
	case magic == sectionBlock:
		// These are line breaks, so a text may start with them too.
		if head, _ = in.Peek(12); len(head) == 12 && sectionOrder(head) != nil {
			return formatPcapng
		}
	}
	return notCapture
}

// A source keeps a failure to read apart from a fault in what was read.
type source struct {
	r   io.Reader
	err error
}

func (s *source) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return n, err
}

// A packet is good until the next is read.
type packet struct {
	data    []byte
	link    layers.LinkType
	time    time.Time
	snapped bool
}

func newPacket(data []byte, info gopacket.CaptureInfo, link layers.LinkType) packet {
	p := packet{data: data, link: link, snapped: info.Length > len(data)}
	if year := info.Timestamp.Year(); year >= 1 && year <= 9999 { // RFC 3339 has no other
		p.time = info.Timestamp
	}
	return p
}

// A packetFile returns the next packet, and io.EOF only between packets.
type packetFile func() (packet, error)

func openFile(r io.Reader) (packetFile, error) {
	in := bufio.NewReaderSize(r, 64<<10)
	if formatOf(in) == formatGzip {
		plain, err := gzip.NewReader(in)
		if err != nil {
			return nil, midway(err)
		}
		in = bufio.NewReaderSize(plain, 64<<10)
		if _, err := in.Peek(12); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
	}
	switch formatOf(in) {
	case formatPcap:
		return openPcap(in)
	case formatPcapng:
		return openPcapng(in)
	default:
		return nil, malformed("not a pcap or pcapng capture; if it holds compressed bundles, pass it through gunzip")
	}
}

func openPcap(in io.Reader) (packetFile, error) {
	file, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, midway(err)
	}
	file.SetSnaplen(maxPacket) // The file's own would decide how much memory is taken.
	return func() (packet, error) {
		data, info, err := file.ZeroCopyReadPacketData()
		switch {
		case info.CaptureLength > maxPacket:
			err = errLargePacket
		case info.CaptureLength > 0:
			err = midway(err)
		}
		return newPacket(data, info, file.LinkType()), err
	}, nil
}

func openPcapng(in *bufio.Reader) (packetFile, error) {
	file, err := pcapgo.NewNgReader(&blockGuard{in: in}, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return nil, midway(err)
	}
	return func() (packet, error) {
		data, info, err := file.ReadPacketData()
		if err != nil {
			return packet{}, err
		}
		on, err := file.Interface(info.InterfaceIndex)
		return newPacket(data, info, on.LinkType), err
	}, nil
}

var errLargePacket = fault.Errorf(fault.ErrLimit, "a packet is over the limit of %d bytes, so the capture is probably damaged; the rest is not read", maxPacket)

// midway is for an error at a place where the file must not end.
func midway(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
