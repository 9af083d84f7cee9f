// Package link is what the convergence layers have in common. Each has its own
// package below this one, and package scheme picks one by its URL.
//
// Both directions are pipelined: a transfer is handed over at once, and a
// callback tells later how it ended. That lets a store commit many together.
package link

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

// A Layer is one convergence layer.
type Layer struct {
	// Dial opens a session. In a two-way layer, what the peer sends on it goes to r.
	// The context bounds only the opening.
	Dial func(ctx context.Context, c Config, r Receiver) (Session, error)
	// Listen takes the address, and no traffic yet.
	Listen func(c Config) (Listener, error)
	// TwoWay says that either side of a session can send.
	TwoWay bool
	// TLS says that Config.TLS can be used.
	TLS bool
	// MaxSize is the largest bundle that the layer can carry; 0 for any.
	MaxSize int64
}

// Config describes one end of a link. Call [Config.WithDefaults] first.
type Config struct {
	// Address is host:port, or a folder.
	Address string
	Node    eid.EID
	// PeerNode, if set, is the only node that a session is kept with.
	PeerNode eid.EID
	TLS      *TLS // if set, it is required

	MaxBundle      int64         // the most that is taken in
	MaxConnections int           // at once, for a listener
	Idle           time.Duration // the longest wait for a peer to make progress
	// SpoolDir holds a large transfer while it arrives, encrypted under a key
	// that is only in memory. Empty means the system's folder for temporary files.
	SpoolDir string
	Log      *slog.Logger
}

// The defaults of a [Config].
const (
	DefaultMaxBundle      = 16 << 30
	DefaultMaxConnections = 64
	DefaultIdle           = 2 * time.Minute
)

// WithDefaults fills in the limits and the log where they are zero.
func (c Config) WithDefaults() Config {
	if c.MaxBundle <= 0 {
		c.MaxBundle = DefaultMaxBundle
	}
	if c.MaxConnections <= 0 {
		c.MaxConnections = DefaultMaxConnections
	}
	if c.Idle <= 0 {
		c.Idle = DefaultIdle
	}
	if c.Log == nil {
		c.Log = slog.New(slog.DiscardHandler)
	}
	return c
}

// TLS is who we are and whom we trust. Both sides show a certificate.
type TLS struct {
	Certificate tls.Certificate
	Roots       *x509.CertPool
	// Denies, if set, can turn down a valid path, which starts with the peer's certificate.
	Denies func(path []*x509.Certificate) bool
}

// A Transfer is the bytes of one bundle, as they came.
type Transfer struct {
	// Data stays good until the transfer's callback is called.
	Data bundle.Data
	// From is the node that the session says it is with; zero if the layer does not say.
	From eid.EID
	// Address is where it came from, fit for a log.
	Address string
	// Partial says that the link broke, and Data is only the start.
	Partial bool
}

// A Receiver takes what arrives. It may block, which holds the sender back,
// until ctx ends. It calls done exactly once, from any goroutine, perhaps before
// it returns and not in order; done must not block. The transfer is acknowledged
// only if done gets nil. [ErrRefused] refuses this bundle and the link goes on;
// any other error asks the sender to try again later. To a peer that takes no
// refusals, ErrRefused is an acknowledgement too: it would otherwise send that
// bundle for ever, and none behind it.
type Receiver func(ctx context.Context, t Transfer, done func(error))

// ErrRefused is for a bundle that the receiving side does not want.
var ErrRefused = errors.New("the receiver refused the bundle")

// A Listener waits for peers.
type Listener interface {
	// Address is the one in use, with its real port.
	Address() string
	// Serve gives transfers to r until ctx ends. It then takes no new ones, ends
	// its sessions in good order within a few seconds, and returns once every
	// callback has been called. In a two-way layer it passes each new session to
	// opened, unless that is nil; opened must not block.
	Serve(ctx context.Context, r Receiver, opened func(Session)) error
	// Close gives up the address of a listener that is not being served.
	Close() error
}

// An Outgoing is a bundle to send. A *bundle.Bundle is one.
type Outgoing interface {
	io.WriterTo
	Size() int64
}

// WriteWhole writes b, and fails if that is not the size it promised.
func WriteWhole(w io.Writer, b Outgoing) error {
	n, err := b.WriteTo(w)
	if err == nil && n != b.Size() {
		return fmt.Errorf("a bundle of %d bytes gave %d", b.Size(), n)
	}
	return err
}

// A Session sends bundles to one peer.
type Session interface {
	// Send is for one goroutine at a time. It has finished with b when it
	// returns, and blocks while too much is in flight. It calls done exactly once,
	// from any goroutine: with nil once the peer has the bundle, as far as the
	// layer can tell, and with [ErrRefused] if the peer turned down this one
	// bundle, for whatever reason. After any other error the session is over.
	// Done must not block.
	Send(ctx context.Context, b Outgoing, done func(error))
	// Peer is the node at the other end; zero if the layer does not say.
	Peer() eid.EID
	// MaxSize is the largest bundle that the peer takes; 0 for any.
	MaxSize() int64
	// Ended is closed once the session is over and every callback has been called.
	Ended() <-chan struct{}
	// Close waits for what is in flight, both ways, until ctx ends, and then ends
	// the session. It may be called again, and returns after Ended is closed.
	Close(ctx context.Context) error
}
