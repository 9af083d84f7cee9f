// Package capture takes bundles out of pcap and pcapng files. It tells the
// convergence layer by content, never by port, and bounds the memory that any
// file can make it use.
package capture

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/bundleseal/bpsec/internal/fault"
)

// limits bound a Reader's memory.
type limits struct {
	transfer  int64 // bytes of one bundle in a TCP stream
	buffered  int64 // bytes in all streams
	streams   int   // directions of TCP connections; also UDP flows that are remembered
	early     int   // segments of one stream that wait for an earlier one
	datagrams int   // that wait for IP fragments
	queued    int64 // bytes of bundles that wait to keep their order
}

var defaultLimits = limits{transfer: 128 << 20, buffered: 256 << 20, streams: 4096, early: 8192, datagrams: 256, queued: 16 << 20}

// overhead is about what a waiting segment or bundle costs beyond its bytes.
const overhead = 256

// An Origin says when and between whom something was captured.
type Origin struct {
	Packet int            `json:"packet"`        // from 1: the one that completed it
	Time   time.Time      `json:"time,omitzero"` // zero if the packet has none
	Layer  string         `json:"layer"`         // udp, tcpcl3, tcpcl4, stcp or mtcp
	From   netip.AddrPort `json:"from"`
	To     netip.AddrPort `json:"to"`
}

func (o Origin) String() string {
	when := ""
	if !o.Time.IsZero() {
		when = " at " + o.Time.Format(time.RFC3339Nano)
	}
	return fmt.Sprintf("packet %d%s, %s %v > %v", o.Packet, when, o.Layer, o.From, o.To)
}

// A Transfer is what a convergence layer carried as one bundle.
type Transfer struct {
	Data   []byte  // the caller's to keep
	Origin *Origin // nil with an error about the capture as a whole
}

// A stamp names a packet.
type stamp struct {
	packet int
	time   time.Time
}

// A flow is one direction between two ports.
type flow struct{ from, to netip.AddrPort }

func (f flow) origin(layer string, at stamp) *Origin {
	return &Origin{Packet: at.packet, Time: at.time, Layer: layer, From: f.from, To: f.to}
}

// An event is a transfer or a loss that has yet to be returned.
type event struct {
	Transfer
	err    error
	packet int
}

// A Reader yields the transfers of one capture, in the order of the packets
// that completed them.
type Reader struct {
	limits limits
	source *source
	file   packetFile // nil before the first packet
	now    stamp
	ended  bool

	tcp       streams
	fragments []*datagram // oldest first
	udp       map[flow]bool

	queue  []event // by packet
	queued int64

	// For the last word on the capture.
	transfers   int
	unknown     int    // packets of which too little was captured to tell what they are
	tls         bool   // some traffic was TLS or DTLS
	sealed      *event // the first TCPCL stream that went on in TLS
	foreignLink string // the first link type that is not understood
}

// NewReader returns a Reader of a capture, which may be compressed with gzip.
func NewReader(r io.Reader) *Reader {
	return &Reader{limits: defaultLimits, source: &source{r: r}, tcp: streams{byFlow: map[flow]*stream{}}, udp: map[flow]bool{}}
}

// Next returns the next transfer, or io.EOF itself when there is none. Any other
// error tells of something that could not be read, and reading can go on. A
// capture without a bundle gives at least one.
func (r *Reader) Next() (Transfer, error) {
	// A stream with a gap may yet give bundles that come before those in the queue.
	for !r.ended && (len(r.queue) == 0 || r.tcp.stalled > 0 && r.queued <= r.limits.queued) {
		if err := r.readPacket(); err != nil {
			r.end(err)
		}
	}
	if len(r.queue) == 0 {
		return Transfer{}, io.EOF
	}
	e := r.queue[0]
	r.queue[0], r.queue = event{}, r.queue[1:]
	r.queued -= int64(len(e.Data)) + overhead
	return e.Transfer, e.err
}

// Close frees the streams of a capture that was not read to its end.
func (r *Reader) Close() {
	for _, s := range r.tcp.byFlow {
		_ = s.stopParser() // Nobody is left to tell.
	}
	r.ended, r.queue = true, nil
}

func (r *Reader) readPacket() (err error) {
	if r.file == nil {
		if r.file, err = openFile(r.source); err != nil {
			return err
		}
	}
	p, err := r.file()
	if err != nil {
		return err
	}
	r.now = stamp{r.now.packet + 1, p.time}
	r.frame(p)
	return nil
}

func (r *Reader) found(o *Origin, data []byte) {
	r.transfers++
	r.enqueue(event{Transfer: Transfer{data, o}, packet: o.Packet})
}

func (r *Reader) lost(o *Origin, err error) {
	r.enqueue(event{Transfer: Transfer{Origin: o}, err: err, packet: o.Packet})
}

func (r *Reader) remark(err error) { r.enqueue(event{err: err, packet: r.now.packet}) }

func (r *Reader) enqueue(e event) {
	i, _ := slices.BinarySearchFunc(r.queue, e.packet+1, func(q event, n int) int { return cmp.Compare(q.packet, n) })
	r.queue = slices.Insert(r.queue, i, e)
	r.queued += int64(len(e.Data)) + overhead
}

// end gives up what is incomplete, and accounts for all that was not read.
func (r *Reader) end(why error) {
	r.ended = true
	for r.tcp.recent.Len() > 0 {
		r.closeStream(r.tcp.oldest(), nil)
	}
	for len(r.fragments) > 0 {
		r.dropDatagram(r.fragments[0], "the capture lacks an IP fragment")
	}
	switch {
	case r.source.err != nil:
		r.remark(r.source.err)
		return
	case errors.Is(why, io.ErrUnexpectedEOF):
		r.remark(malformed("the capture is cut off after %s", packets(r.now.packet)))
	case fault.Kind(why) != nil:
		r.remark(why)
	case !errors.Is(why, io.EOF):
		r.remark(malformed("the capture is damaged after %s: %v", packets(r.now.packet), why))
	}
	if r.unknown > 0 {
		r.remark(malformed("the snap length left too little of %s to tell whether a bundle is there; %s", packets(r.unknown), wholePackets))
	}
	if r.sealed != nil {
		r.enqueue(event{Transfer: r.sealed.Transfer, err: r.sealed.err, packet: r.now.packet})
	}
	switch {
	case r.foreignLink != "":
		r.remark(malformed("packets of link type %s cannot be read; capture on Ethernet, loopback or 'any'", r.foreignLink))
	case r.transfers > 0, r.sealed != nil, r.file == nil:
	case r.tls:
		r.remark(fault.Errorf(fault.ErrNoKey, "no bundle can be read: the capture has TLS traffic, which hides what it carries; %s", withoutTLS))
	default:
		r.remark(malformed("no bundle: the capture has %s, and no whole bundle over UDP, TCPCL, STCP or MTCP", packets(r.now.packet)))
	}
}

const (
	wholePackets = "capture whole packets, as with tcpdump -s 0"
	withoutTLS   = "capture a link without TLS, or take the bundles from a node"
)

func malformed(format string, args ...any) error {
	return fault.Errorf(fault.ErrMalformed, format, args...)
}

func packets(n int) string {
	if n == 1 {
		return "1 packet"
	}
	return fmt.Sprintf("%d packets", n)
}
