// Package tcpcl3 is version 3 of the TCP convergence layer (RFC 7242).
package tcpcl3

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"iter"
	"net"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/tcpcl"
)

// Layer is TCPCL version 3. A bundle counts as sent once the peer has
// acknowledged it or, if the peer wants no acknowledgements, once it is written.
var Layer = link.Layer{Dial: dial, Listen: listen, TwoWay: true}

var errNoTLS = fault.Errorf(fault.ErrConfig, "TCPCL version 3 has no TLS; use tcpcl4")

func dial(ctx context.Context, c link.Config, r link.Receiver) (link.Session, error) {
	if c.TLS != nil {
		return nil, errNoTLS
	}
	return tcpcl.Handshake(handshake).Dial(ctx, c, r)
}

func listen(c link.Config) (link.Listener, error) {
	if c.TLS != nil {
		return nil, errNoTLS
	}
	return tcpcl.Handshake(handshake).Listen(c)
}

// Transfers yields the bundles in one direction of a recorded session, each
// of at most limit bytes. An error is the last thing yielded.
func Transfers(r io.Reader, limit int64) iter.Seq2[[]byte, error] {
	return tcpcl.Transfers(r, limit, codec{}, func(in *bufio.Reader) error {
		fields := &tcpcl.Reader{R: in}
		if v := fields.Version(); v != version {
			fields.Fail(tcpcl.Violation("it is of version %d, not 3", v))
		}
		readContact(fields)
		return fields.Err
	})
}

// handshake is the same for both sides (section 4).
func handshake(conn net.Conn, c link.Config, _ bool) (terms tcpcl.Terms, err error) {
	own := contactHeader{
		flags:     wantAcks | canRefuse | wantLengths,
		keepalive: tcpcl.KeepaliveSeconds(c),
		node:      cmp.Or(c.Node, eid.None()).String(),
	}
	if _, err := conn.Write(own.append(nil)); err != nil {
		return terms, err
	}
	shutDown := func(why tcpcl.Reason, err error) (tcpcl.Terms, error) {
		_, _ = conn.Write(codec{}.Append(nil, tcpcl.Message{Kind: tcpcl.Term, Reason: why}))
		return tcpcl.Terms{}, err
	}
	r := &tcpcl.Reader{R: conn}
	// Section 4.2 would have a later version read like this one, but the header
	// of version 4 is shorter.
	if v := r.Version(); r.Err == nil && v != version {
		return shutDown(tcpcl.VersionMismatch,
			fault.Errorf(fault.ErrConfig, "the peer speaks TCPCL version %d, not 3; check the link's scheme", v))
	}
	peer := readContact(r)
	if r.Err != nil {
		return terms, r.Err
	}
	terms = tcpcl.Terms{
		Conn:      conn,
		Codec:     codec{lengths: peer.flags&wantLengths != 0},
		Keepalive: time.Duration(min(own.keepalive, peer.keepalive)) * time.Second,
		Acks:      peer.flags&wantAcks != 0,
		Refusals:  peer.flags&wantAcks != 0 && peer.flags&canRefuse != 0,
	}
	if terms.Peer, err = tcpcl.PeerNode(c, peer.node); err != nil {
		return shutDown(tcpcl.Busy, err) // section 6.1 demands a reason, and has none closer
	}
	return terms, nil
}
