package capture

import (
	"bytes"
	"cmp"
	"container/list"
	"slices"

	"github.com/gopacket/gopacket/layers"

	"github.com/bundleseal/bpsec/internal/fault"
)

// window is how far outside a stream a segment may lie and still belong to it.
const window = 64 << 20

// streams is the table of TCP streams. gopacket's reassembly flushes by age
// only, and the limits here need to close one stream, or pass over one gap.
type streams struct {
	byFlow   map[flow]*stream
	recent   list.List // of *stream, the longest silent first
	buffered int64
	stalled  int // streams of bundles that wait for a segment
}

func (t *streams) oldest() *stream { return t.recent.Front().Value.(*stream) }

// A stream is one direction of a TCP connection. Its offsets are sequence
// numbers that do not wrap.
type stream struct {
	content
	entry *list.Element

	start, next int64
	acked       int64 // by the other side
	opened      bool  // start is from a SYN
	finished    bool
	early       []piece // by offset
	earlyBytes  int64
	head        []byte // the first bytes of a stream without a SYN, in case earlier ones follow

	// Its share of the table's totals.
	buffered int64
	stalled  int
}

// A piece is the data of a segment.
type piece struct {
	offset  int64
	data    []byte
	missing int // bytes after data that the snap length cut off
	last    bool
	at      stamp
}

func (s *stream) offsetOf(seq uint32) int64 { return s.next + int64(int32(seq-uint32(s.next))) }

// owns tells a segment of this connection from one of a later one on the same ports.
func (s *stream) owns(offset int64, syn bool) bool {
	switch {
	case syn:
		return offset == s.start && !s.finished
	case s.finished:
		return offset >= s.start-1 && offset <= s.next+1
	case s.opened && offset < s.start-1:
		return false
	}
	return offset >= s.start-window && offset <= s.next+window
}

func (r *Reader) segment(f flow, h *layers.TCP, missing int) {
	if back := r.tcp.byFlow[flow{f.to, f.from}]; back != nil && h.ACK && !h.SYN && !h.RST {
		r.acknowledge(back, back.offsetOf(h.Ack))
	}
	if h.RST || !h.SYN && !h.FIN && len(h.Payload)+missing == 0 {
		return
	}
	seq := h.Seq
	if h.SYN {
		seq++
	}
	s := r.streamOf(f, seq, h.SYN)
	p := piece{offset: s.offsetOf(seq), data: h.Payload, missing: missing, last: h.FIN, at: r.now}
	if p.offset < s.start && !s.opened && len(p.data) > 1 { // A single byte is a keep-alive.
		s.startEarlier(p)
	}
	if p.offset <= s.next {
		s.take(p)
	} else {
		s.hold(p)
	}
	s.drain(s.next)
	if len(s.early) > r.limits.early {
		s.drain(s.early[0].offset)
	}
	r.account(s)
	for r.tcp.buffered > r.limits.buffered {
		r.closeStream(r.largestStream(), fault.Errorf(fault.ErrLimit,
			"TCP streams need more than the limit of %d bytes of memory; filter the capture", r.limits.buffered))
	}
}

func (r *Reader) streamOf(f flow, seq uint32, syn bool) *stream {
	if s := r.tcp.byFlow[f]; s != nil {
		if s.owns(s.offsetOf(seq), syn) {
			r.tcp.recent.MoveToBack(s.entry)
			return s
		}
		r.closeStream(s, nil)
	}
	if len(r.tcp.byFlow) >= r.limits.streams {
		r.closeStream(r.tcp.oldest(), fault.Errorf(fault.ErrLimit,
			"more than the limit of %d TCP streams are open; filter the capture", r.limits.streams))
	}
	s := &stream{content: content{r: r, flow: f, at: r.now}, start: int64(seq), next: int64(seq), opened: syn}
	r.tcp.byFlow[f], s.entry = s, r.tcp.recent.PushBack(s)
	return s
}

// acknowledge ends the wait for bytes that the receiver has: they will not be sent again.
func (r *Reader) acknowledge(s *stream, offset int64) {
	if offset > s.next+window {
		return
	}
	s.acked = max(s.acked, offset)
	// An acknowledgement may be captured just before its segment, so only one
	// that covers data beyond the gap counts.
	if len(s.early) > 0 && offset > s.early[0].offset {
		s.drain(offset - 1)
		r.account(s)
	}
}

func (r *Reader) account(s *stream) {
	buffered, stalled := s.earlyBytes+s.held(), 0
	if len(s.early) > 0 && s.layer != nil {
		stalled = 1
	}
	r.tcp.buffered, s.buffered = r.tcp.buffered+buffered-s.buffered, buffered
	r.tcp.stalled, s.stalled = r.tcp.stalled+stalled-s.stalled, stalled
}

func (r *Reader) largestStream() *stream {
	largest := r.tcp.oldest()
	for e := largest.entry; e != nil; e = e.Next() {
		if s := e.Value.(*stream); s.buffered > largest.buffered {
			largest = s
		}
	}
	return largest
}

// closeStream reads what is left of s and forgets it. If a bundle is lost by
// that, why is the reason, or else the stream's own end.
func (r *Reader) closeStream(s *stream, why error) {
	for len(s.early) > 0 {
		s.drain(s.early[0].offset)
	}
	if !s.finished && s.acked > s.next+1 { // A FIN counts as one.
		s.skipTo(s.acked)
	}
	s.finish(why)
	r.tcp.buffered, r.tcp.stalled = r.tcp.buffered-s.buffered, r.tcp.stalled-s.stalled
	r.tcp.recent.Remove(s.entry)
	delete(r.tcp.byFlow, s.flow)
}

// startEarlier allows for a stream whose first captured segment was out of order.
func (s *stream) startEarlier(p piece) {
	if !s.told && !s.finished && s.next == s.start+int64(len(s.head)) {
		s.hold(piece{offset: s.start, data: s.head, at: s.at})
		_ = s.stopParser() // It starts over.
		s.content, s.head, s.next = content{r: s.r, flow: s.flow}, nil, p.offset
	} else {
		// Reading has gone on without these bytes, so they are read by themselves.
		before := content{r: s.r, flow: s.flow, layer: s.layer, at: p.at}
		before.write(p.data[:min(int64(len(p.data)), s.start-p.offset)])
		before.finish(nil)
	}
	s.start = p.offset
}

func (s *stream) hold(p piece) {
	if s.finished || s.opaque {
		return
	}
	p.data = bytes.Clone(p.data)
	i, _ := slices.BinarySearchFunc(s.early, p.offset+1, func(q piece, n int64) int { return cmp.Compare(q.offset, n) })
	s.early = slices.Insert(s.early, i, p)
	s.earlyBytes += int64(len(p.data)) + overhead
}

// drain takes the pieces that are in order, and passes over any gap before upTo.
func (s *stream) drain(upTo int64) {
	for len(s.early) > 0 && s.early[0].offset <= max(upTo, s.next) {
		p := s.early[0]
		s.early[0], s.early = piece{}, s.early[1:]
		s.earlyBytes -= int64(len(p.data)) + overhead
		if p.offset > s.next && !s.finished {
			s.advance(p.at)
			s.skipTo(p.offset)
		}
		s.take(p)
	}
	if len(s.early) == 0 {
		s.early = nil
	}
}

func (s *stream) skipTo(offset int64) {
	s.gap(malformed("the capture lacks %d bytes of the TCP stream, and any bundle in them", offset-s.next))
	s.next = offset
}

// take reads what is new in a piece that starts at or before next.
func (s *stream) take(p piece) {
	captured := p.offset + int64(len(p.data))
	end := captured + int64(p.missing)
	if s.finished || end < s.next {
		return
	}
	if end > s.next {
		s.advance(p.at)
	}
	if captured > s.next {
		fresh := p.data[s.next-p.offset:]
		if !s.opened && captured-s.start <= maxSeen {
			s.head = append(s.head, fresh...)
		}
		s.write(fresh)
		s.next = captured
	}
	if end > s.next {
		s.r.unreadable(s.layer == nil && !s.opaque && len(p.data) < telling)
		s.gap(malformed("the snap length cut %d bytes off the TCP segment; %s", p.missing, wholePackets))
		s.next = end
	}
	if p.last {
		s.finished = true
		s.finish(nil)
	}
}
