package tcpcl

import (
	"context"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
)

// Terms are what a handshake agreed on.
type Terms struct {
	Conn      net.Conn // with TLS, if that is in use
	Codec     Codec
	Peer      eid.EID
	Keepalive time.Duration // 0 for none

	// The peer's limits, and ours for a segment; 0 for any.
	SegmentMRU, TransferMRU, OwnSegmentMRU int64

	Acks, Refusals bool
	// Numbered says that transfers have IDs and may finish after a Term, as in
	// version 4. Otherwise only its place says what an answer is about.
	Numbered bool
}

// A Handshake opens a session on conn. The active side is the one that dialled.
// It leaves deadlines and closing to its caller.
type Handshake func(conn net.Conn, c link.Config, active bool) (Terms, error)

const (
	maxHandshake = time.Minute // RFC 9174, section 4.1
	// grace is how long a listener that is stopping waits for what is in flight.
	grace = 2 * time.Second
	// linger is how long a peer has to answer our last message or to hang up.
	linger = 500 * time.Millisecond
)

// Dial is [link.Layer.Dial] for the version that h speaks.
func (h Handshake) Dial(ctx context.Context, c link.Config, r link.Receiver) (link.Session, error) {
	c = c.WithDefaults()
	dialer := net.Dialer{Timeout: min(c.Idle, maxHandshake)}
	conn, err := dialer.DialContext(ctx, "tcp", c.Address)
	if err != nil {
		return nil, err
	}
	s, err := h.open(ctx, conn, c, r, true)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Listen is [link.Layer.Listen] for the version that h speaks.
func (h Handshake) Listen(c link.Config) (link.Listener, error) {
	c = c.WithDefaults()
	var unopened, broken link.Sparing
	return link.ListenTCP(c, func(ctx context.Context, conn net.Conn, r link.Receiver, opened func(link.Session)) {
		s, err := h.open(ctx, conn, c, r, false)
		if err != nil {
			if ctx.Err() == nil {
				unopened.Warn(c.Log, "session not opened", "error", err)
			}
			return
		}
		if opened != nil {
			opened(s)
		}
		select {
		case <-s.ended:
		case <-ctx.Done():
		}
		last, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
		defer cancel()
		if err := s.Close(last); err != nil {
			broken.Warn(c.Log, "session broke off", "address", s.address, "error", err)
		}
	})
}

func (h Handshake) open(ctx context.Context, conn net.Conn, c link.Config, r link.Receiver, active bool) (*session, error) {
	_ = conn.SetDeadline(time.Now().Add(min(c.Idle, maxHandshake)))
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	terms, err := h(conn, c, active)
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		hangUp(conn, conn)
		return nil, fmt.Errorf("no TCPCL session with %s: %w", conn.RemoteAddr(), err)
	}
	_ = conn.SetDeadline(time.Time{})
	return start(context.WithoutCancel(ctx), conn, terms, c, r), nil
}

// hangUp ends with a FIN (RFC 9174, section 4.1). To close with bytes unread
// would send a reset, which can overtake our last messages.
func hangUp(raw, outer net.Conn) {
	defer time.AfterFunc(linger, func() { _ = raw.Close() }).Stop()
	for _, conn := range []net.Conn{outer, raw} {
		if half, ok := conn.(interface{ CloseWrite() error }); ok {
			_ = half.CloseWrite()
		}
	}
	_ = raw.SetReadDeadline(time.Time{})
	_, _ = io.Copy(io.Discard, raw)
	_ = raw.Close()
}

// KeepaliveSeconds is the interval that we offer: a silent peer is given up
// after two of them.
func KeepaliveSeconds(c link.Config) uint16 {
	return uint16(min(max(c.Idle/2/time.Second, 1), 30))
}

// PeerNode parses the ID that a peer gave, which may be empty, and holds it
// against [link.Config.PeerNode].
func PeerNode(c link.Config, text string) (peer eid.EID, err error) {
	if text != "" {
		if peer, err = eid.Parse(text); err != nil {
			return peer, Violation("the peer's node ID %.80q is not an endpoint ID", text)
		}
	}
	if peer.IsNull() {
		peer = eid.EID{}
	}
	if !c.PeerNode.IsZero() && !c.PeerNode.SameNode(peer) {
		return peer, fault.Errorf(fault.ErrRefused, "the peer says it is %.80q, and this link is only for %s", text, c.PeerNode)
	}
	return peer, nil
}
