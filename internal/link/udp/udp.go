// Package udp is the datagram convergence layer of RFC 7122, which
// draft-ietf-dtn-udpcl calls unframed transfer: one bundle in each datagram.
package udp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/link"
)

const (
	maxSize      = 65507 // what fits in an IPv4 datagram
	socketBuffer = 4 << 20
)

// Layer is UDP.
var Layer = link.Layer{Dial: dial, Listen: listen, MaxSize: maxSize}

// Transfer returns the bundle in a datagram, without any padding, or nil if the
// datagram is a keep-alive or another kind of message.
func Transfer(datagram []byte) []byte {
	if len(datagram) == 0 {
		return nil
	}
	switch first := datagram[0]; {
	case first == 0, // a keep-alive, or padding
		first >= 0x14 && first <= 0x1a, first >= 0x20 && first <= 0x3f, // DTLS
		first >= 0xa0 && first <= 0xbf: // an extension map
		return nil
	}
	// A version 6 payload may end in zeros, so only the bundle can tell where it ends.
	if datagram[len(datagram)-1] == 0 {
		if n, _ := (bundle.Decoder{}).Decode(new(bundle.Bundle), datagram); n > 0 && n < len(datagram) && datagram[n] == 0 {
			return datagram[:n]
		}
	}
	return datagram
}

type listener struct {
	c    link.Config
	conn *net.UDPConn
}

func listen(c link.Config) (link.Listener, error) {
	conn, err := net.ListenPacket("udp", c.Address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen: %w", err)
	}
	l := &listener{c: c.WithDefaults(), conn: conn.(*net.UDPConn)}
	_ = l.conn.SetReadBuffer(socketBuffer) // The system may grant less.
	return l, nil
}

func (l *listener) Address() string { return l.conn.LocalAddr().String() }

func (l *listener) Close() error {
	if err := l.conn.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

func (l *listener) Serve(ctx context.Context, r link.Receiver, _ func(link.Session)) error {
	defer func() { _ = l.Close() }()
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	intake := link.NewIntake(ctx, r)
	defer intake.Wait()
	datagram, warned := make([]byte, 1<<16), false
	for {
		n, from, err := l.conn.ReadFromUDP(datagram)
		select {
		case <-ctx.Done():
			return nil
		default:
		}
		if err != nil {
			return err
		}
		switch wire := Transfer(datagram[:n]); {
		case wire == nil:
		case int64(len(wire)) <= l.c.MaxBundle:
			intake.Offer(ctx, link.Transfer{Data: bundle.Bytes(bytes.Clone(wire)), Address: from.String()}, func() {})
		case !warned:
			warned = true
			l.c.Log.Warn("dropping bundles that are too large", "from", from.String(), "limit", l.c.MaxBundle)
		}
	}
}
