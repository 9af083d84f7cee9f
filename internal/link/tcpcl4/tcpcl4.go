// Package tcpcl4 is version 4 of the TCP convergence layer (RFC 9174).
package tcpcl4

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"iter"
	"math"
	"net"
	"time"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/tcpcl"
)

// Layer is TCPCL version 4. A bundle counts as sent once the peer has acknowledged it.
var Layer = link.Layer{
	Dial:   tcpcl.Handshake(handshake).Dial,
	Listen: tcpcl.Handshake(handshake).Listen,
	TwoWay: true,
	TLS:    true,
}

// segmentMRU is modest because some peers allocate a buffer of this size.
const segmentMRU = 1 << 20

// Transfers yields the bundles in one direction of a recorded session, each
// of at most limit bytes. An error is the last thing yielded.
func Transfers(r io.Reader, limit int64) iter.Seq2[[]byte, error] {
	return tcpcl.Transfers(r, limit, codec{}, func(in *bufio.Reader) error {
		const tlsHandshakeRecord = 0x16
		fields := &tcpcl.Reader{R: in}
		if v := fields.Version(); v != version {
			fields.Fail(tcpcl.Violation("it is of version %d, not 4", v))
		}
		flags := fields.Byte()
		if next, _ := in.Peek(1); flags&canTLS != 0 && len(next) == 1 && next[0] == tlsHandshakeRecord {
			fields.Fail(fault.Errorf(fault.ErrNoKey, "the TCPCL session goes on in TLS, so its bundles cannot be read"))
		}
		return fields.Err
	})
}

func handshake(conn net.Conn, c link.Config, active bool) (tcpcl.Terms, error) {
	if err := contact(conn, c, active); err != nil {
		return tcpcl.Terms{}, err
	}
	if c.TLS != nil {
		secured, err := secure(conn, c, active)
		if err != nil {
			return tcpcl.Terms{}, err
		}
		conn = secured
	}

	own := sessionInit{
		keepalive:   tcpcl.KeepaliveSeconds(c),
		segmentMRU:  uint64(min(segmentMRU, c.MaxBundle)),
		transferMRU: uint64(c.MaxBundle),
	}
	if !c.Node.IsZero() {
		own.node = c.Node.Node().String()
	}
	if active {
		if _, err := conn.Write(own.append(nil)); err != nil {
			return tcpcl.Terms{}, err
		}
	}
	peer, err := awaitInit(conn)
	if err != nil {
		return tcpcl.Terms{}, err
	}
	terms, err := negotiate(conn, c, own, peer)
	if err != nil {
		return terms, terminate(conn, tcpcl.ContactFailure, err)
	}
	if !active {
		_, err = conn.Write(own.append(nil))
	}
	return terms, err
}

// contact exchanges the contact headers (section 4.3).
func contact(conn net.Conn, c link.Config, active bool) error {
	own := append([]byte(tcpcl.Magic), version, 0)
	if c.TLS != nil {
		own[len(own)-1] = canTLS
	}
	if active {
		if _, err := conn.Write(own); err != nil {
			return err
		}
	}
	r := &tcpcl.Reader{R: conn}
	v, flags := r.Version(), r.Byte()
	if r.Err != nil {
		return r.Err
	}
	if !active {
		if _, err := conn.Write(own); err != nil {
			return err
		}
	}
	if v != version {
		err := fault.Errorf(fault.ErrConfig, "the peer speaks TCPCL version %d, not 4; check the link's scheme", v)
		if active {
			return err
		}
		return terminate(conn, tcpcl.VersionMismatch, err)
	}
	if c.TLS != nil && flags&canTLS == 0 {
		return terminate(conn, tcpcl.ContactFailure, fault.Errorf(fault.ErrRefused, "the peer does not offer TLS, which this link requires"))
	}
	return nil
}

func awaitInit(conn net.Conn) (peer sessionInit, err error) {
	m, err := read(&tcpcl.Reader{R: conn}, &peer)
	switch {
	case err != nil:
		return peer, fmt.Errorf("waiting for the peer's SESS_INIT: %w", err)
	case m.Kind == tcpcl.Init:
		return peer, nil
	case m.Kind == tcpcl.Term:
		m.Flags |= tcpcl.Reply
		tell(conn, m)
		return peer, fault.Errorf(fault.ErrRefused, "the peer turned the session down (%s); check that both ends agree on TLS and node IDs", m.Why())
	case m.Kind == tcpcl.Unknown:
		tell(conn, tcpcl.Message{Kind: tcpcl.Reject, Reason: tcpcl.TypeUnknown, Header: m.Header})
		return peer, tcpcl.Violation("unknown message type 0x%02x", m.Header)
	}
	tell(conn, tcpcl.Message{Kind: tcpcl.Reject, Reason: tcpcl.Unexpected, Header: byte(m.Kind)})
	return peer, terminate(conn, tcpcl.ContactFailure, tcpcl.Violation("a message of type %d comes before SESS_INIT", m.Kind))
}

// negotiate is section 4.7.
func negotiate(conn net.Conn, c link.Config, own, peer sessionInit) (terms tcpcl.Terms, err error) {
	terms = tcpcl.Terms{
		Conn: conn, Codec: codec{}, Acks: true, Refusals: true, Numbered: true,
		Keepalive:     time.Duration(min(own.keepalive, peer.keepalive)) * time.Second,
		SegmentMRU:    int64(min(peer.segmentMRU, math.MaxInt64)),
		TransferMRU:   int64(min(peer.transferMRU, math.MaxInt64)),
		OwnSegmentMRU: int64(own.segmentMRU),
	}
	if peer.segmentMRU == 0 || peer.transferMRU == 0 {
		// Such a peer only sends. Zero would mean any size, and no bundle fits in one byte.
		terms.TransferMRU = 1
	}
	if !eachItem(peer.items, func(flags byte, _ uint16, _ []byte) bool { return flags&critical == 0 }) {
		return terms, tcpcl.Violation("a session extension item is malformed, or critical and unknown")
	}
	if terms.Peer, err = tcpcl.PeerNode(c, peer.node); err != nil {
		return terms, err
	}
	if secured, ok := conn.(*tls.Conn); ok {
		err = authenticate(secured.ConnectionState().PeerCertificates[0], terms.Peer)
	}
	return terms, err
}

// tell sends the last words of a handshake that has failed anyway.
func tell(conn net.Conn, m tcpcl.Message) { _, _ = conn.Write(codec{}.Append(nil, m)) }

func terminate(conn net.Conn, why tcpcl.Reason, err error) error {
	tell(conn, tcpcl.Message{Kind: tcpcl.Term, Reason: why})
	return err
}
