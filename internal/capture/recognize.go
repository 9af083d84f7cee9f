package capture

import (
	"bytes"
	"encoding/binary"
	"io"
	"iter"
	"slices"

	"github.com/bundleseal/bpsec/internal/link/mtcp"
	"github.com/bundleseal/bpsec/internal/link/stcp"
	"github.com/bundleseal/bpsec/internal/link/tcpcl"
	"github.com/bundleseal/bpsec/internal/link/tcpcl3"
	"github.com/bundleseal/bpsec/internal/link/tcpcl4"
)

const (
	// reach is the most that is looked at on either side of a bundle's first byte.
	reach = 192
	// telling is how much of a payload shows whether a usual bundle starts there.
	telling = 48
	// minBundle is less than any bundle takes.
	minBundle = 16
)

// A layer is a convergence layer over TCP.
type layer struct {
	name      string
	transfers func(r io.Reader, limit int64) iter.Seq2[[]byte, error]
	// contact stands in for a contact header that the capture lacks.
	contact string
	// header returns the size of the header of a transfer that p ends with, or 0.
	header func(p []byte) int
}

var (
	layerTCPCL4 = &layer{"tcpcl4", tcpcl4.Transfers, tcpcl.Magic + "\x04\x00", tcpcl4Header}
	layerTCPCL3 = &layer{"tcpcl3", tcpcl3.Transfers, tcpcl.Magic + "\x03\x00\x00\x00\x00", tcpcl3Header}
	layerMTCP   = &layer{"mtcp", mtcp.Transfers, "", mtcpHeader}
	layerSTCP   = &layer{"stcp", stcp.Transfers, "", stcpHeader}
)

// idle reports whether p is whole messages that carry no bundle, such as keep-alives.
func (l *layer) idle(p []byte) bool {
	for range l.transfers(bytes.NewReader(append([]byte(l.contact), p...)), 0) { //nolint:errcheck // An error says no, as a transfer does.
		return false
	}
	return true
}

func onlyKeepalives(p []byte) bool { return layerSTCP.idle(p) || layerMTCP.idle(p) }

// contactLayer returns the version of TCPCL whose contact header p starts with, or nil.
func contactLayer(p []byte) *layer {
	switch {
	case bytes.HasPrefix(p, []byte(tcpcl.Magic+"\x04")):
		return layerTCPCL4
	case bytes.HasPrefix(p, []byte(tcpcl.Magic+"\x03")):
		return layerTCPCL3
	}
	return nil
}

// findTransfer looks for a bundle that starts at or after from, behind the header
// of a layer: of known, unless that is nil. It returns where the header starts,
// and whether nothing is lost by skipping to there.
func findTransfer(p []byte, from int, known *layer) (found *layer, start int, clean bool) {
	for i := max(from, 1); i < len(p); i++ {
		if !startsBundle(p[i:]) {
			continue
		}
		// One layer's header can end like another's, so the least likely by chance goes first.
		order := []*layer{layerTCPCL4, layerMTCP, layerTCPCL3, layerSTCP}
		if known != nil {
			order = []*layer{known}
		} else if i >= 4 && p[i-4]|p[i-3] == 0 {
			order = []*layer{layerTCPCL4, layerSTCP, layerMTCP, layerTCPCL3}
		}
		for _, l := range order {
			size := l.header(p[:i])
			if size > 0 && l.idle(p[:i-size]) {
				return l, i - size, true
			}
			if size > 0 && found == nil {
				found, start = l, i-size
			}
		}
		if found != nil {
			break
		}
	}
	return found, start, false
}

// tcpcl4Header is an XFER_SEGMENT with START (RFC 9174, section 5.2.2).
func tcpcl4Header(p []byte) int {
	const fixed = 22
	for size := fixed; size <= min(len(p), reach); size++ {
		h := p[len(p)-size:]
		if h[0] == byte(tcpcl.Segment) && h[1]&^tcpcl.End == tcpcl.Start && binary.BigEndian.Uint32(h[10:]) == uint32(size-fixed) {
			return size
		}
	}
	return 0
}

// tcpcl3Header is a DATA_SEGMENT with its start flag (RFC 7242, section 5.2).
func tcpcl3Header(p []byte) int {
	for size := 2; size <= min(len(p), 6); size++ {
		h := p[len(p)-size:]
		if f := (fields{rest: h[1:]}); h[0]&^tcpcl.End == byte(tcpcl.Segment)<<4|tcpcl.Start && f.sdnv() > 0 && len(f.rest) == 0 {
			return size
		}
	}
	return 0
}

func mtcpHeader(p []byte) int {
	const byteString = 2
	for _, size := range []int{9, 5, 3, 2, 1} {
		if size > len(p) {
			continue
		}
		f := fields{rest: p[len(p)-size:]}
		if n := f.cbor(byteString); !f.bad && len(f.rest) == 0 && n >= minBundle && n < 1<<30 {
			return size
		}
	}
	return 0
}

func stcpHeader(p []byte) int {
	if len(p) < 4 || binary.BigEndian.Uint32(p[len(p)-4:]) < minBundle {
		return 0
	}
	return 4
}

// startsBundle reports whether p has the first fields of a primary block. It
// asks less than the decoder does, so that a faulty bundle is shown as one.
func startsBundle(p []byte) bool {
	switch {
	case len(p) < 3:
		return false
	case p[0] == 6:
		return startsVersion6(&fields{rest: p[1:]})
	case p[2] != 7 || p[0]&0xe0 != 0x80:
		return false
	}
	const unsigned, array = 0, 4
	f := fields{rest: p[1:]}
	count, _, _, crcType := f.cbor(array), f.cbor(unsigned), f.cbor(unsigned), f.cbor(unsigned)
	parts, _ := f.cbor(array), f.cbor(unsigned) // of the destination
	return !f.bad && count >= 8 && count <= 12 && crcType <= 3 && parts == 2
}

// startsVersion6 checks that the fields add up to the block's length (RFC 5050, section 4.5.1).
func startsVersion6(f *fields) bool {
	flags, length := f.sdnv(), f.sdnv()
	if f.bad || flags >= 1<<21 || length > 1<<16 {
		return false
	}
	before := len(f.rest)
	var offsets [8]uint64
	for i := range offsets {
		offsets[i] = f.sdnv()
	}
	_, _, _ = f.sdnv(), f.sdnv(), f.sdnv()
	dictionary := f.sdnv()
	used := uint64(before-len(f.rest)) + dictionary
	if f.bad || dictionary > length || used > length {
		return false
	}
	// Without a dictionary the offsets are node and service numbers (RFC 6260).
	if dictionary > 0 && slices.Max(offsets[:]) >= dictionary {
		return false
	}
	if isFragment := flags&1 != 0; isFragment {
		return length-used >= 2 && length-used <= 20
	}
	return length == used
}

func startsTLS(p []byte) bool {
	return len(p) >= 5 && p[0] >= 0x14 && p[0] <= 0x17 && p[1] == 3 && p[2] <= 4 && p[3] <= 0x48
}

func startsDTLS(p []byte) bool {
	return len(p) >= 13 && p[0] >= 0x14 && p[0] <= 0x19 && p[1] == 0xfe && p[2] >= 0xfc
}

// fields reads numbers without making errors, since nearly every try fails.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) byte() (b byte) {
	if f.bad = f.bad || len(f.rest) == 0; !f.bad {
		b, f.rest = f.rest[0], f.rest[1:]
	}
	return b
}

func (f *fields) sdnv() (n uint64) {
	for range 10 {
		b := f.byte()
		if n = n<<7 | uint64(b&0x7f); b < 0x80 && !f.bad {
			return n
		}
	}
	f.bad = true
	return 0
}

func (f *fields) cbor(major byte) (n uint64) {
	first := f.byte()
	info := first & 0x1f
	if f.bad = f.bad || first>>5 != major || info > 27; f.bad || info < 24 {
		return uint64(info)
	}
	for range 1 << (info - 24) {
		n = n<<8 | uint64(f.byte())
	}
	return n
}
