// Package gateway is the daemon: it receives bundles from links, applies the
// policy, stores them, and forwards them.
//
// A bundle is checked and secured before it is stored (admit.go), so the store
// holds what will be sent. Only what depends on the moment of sending is left to
// the forwarder: the age, fragments for the link, and BABs (forward.go).
package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/store"
	"github.com/bundleseal/bpsec/internal/store/bolt"
)

const (
	// drainTime is how long a gateway that is stopping goes on forwarding.
	drainTime = 10 * time.Second
	// sweepInterval is how often expired bundles are deleted.
	sweepInterval = time.Second
)

// A Gateway is one running node.
type Gateway struct {
	config   *Config
	log      *slog.Logger
	security atomic.Pointer[security]
	store    store.Store
	ports    map[string]*port
	metrics  *metrics
	admin    net.Listener

	serving  atomic.Bool
	stalled  atomic.Bool   // the last write to the store failed
	draining chan struct{} // closed once nothing new is taken in
}

// A port is a link at work.
type port struct {
	*Gateway
	Link
	listener link.Listener
	refusals rationedLog
	waiting  reassembly
	wake     chan struct{}     // there is news in its queue
	sessions chan link.Session // the latest that a peer opened
}

// Open loads the keys and the policy, opens the store and takes the addresses.
// [Gateway.Run] must follow.
func Open(c *Config, log *slog.Logger) (*Gateway, error) {
	return open(c, log, func() (store.Store, error) { return bolt.Open(c.Store, c.storeOptions(log)) })
}

func (c *Config) storeOptions(log *slog.Logger) bolt.Options {
	return bolt.Options{MaxBytes: c.Limits.Store, MaxRemembered: c.Limits.Remembered, KeyFile: c.StoreKey, Log: log}
}

func open(c *Config, log *slog.Logger, openStore func() (store.Store, error)) (_ *Gateway, err error) {
	g := &Gateway{config: c, log: log, ports: map[string]*port{}, draining: make(chan struct{})}
	s, err := loadSecurity(c)
	if err != nil {
		return nil, err
	}
	g.security.Store(s)
	if g.store, err = openStore(); err != nil {
		return nil, err
	}
	g.metrics = newMetrics(g.store)
	if err := g.listen(); err != nil {
		return nil, errors.Join(err, g.abandon())
	}
	for queue, size := range g.store.Sizes() {
		if p := g.ports[linkOf(queue)]; p == nil || queue == p.Name && !p.sends() {
			log.Warn("bundles wait for a link that is not configured to send them; they stay until it is, or they expire",
				"link", linkOf(queue), "bundles", size.Bundles)
		}
	}
	return g, nil
}

func (g *Gateway) listen() (err error) {
	for _, l := range g.config.Links {
		p := &port{Gateway: g, Link: l, wake: make(chan struct{}, 1), sessions: make(chan link.Session, 1)}
		p.Log, p.Node, p.SpoolDir = g.log.With("link", l.Name), g.config.Node, g.config.Store
		p.Config, g.ports[l.Name] = p.WithDefaults(), p
		if l.TLS != nil {
			p.TLS = new(*l.TLS)
			p.TLS.Denies = g.denies
		}
		p.recoverFragments()
		if l.Listens {
			if p.listener, err = l.Layer.Listen(p.Config); err != nil {
				return fmt.Errorf("link %s: %w", l.Name, err)
			}
		}
	}
	if g.config.Admin != "" {
		if g.admin, err = new(net.ListenConfig).Listen(context.Background(), "tcp", g.config.Admin); err != nil {
			return fmt.Errorf("admin: %w", err)
		}
	}
	return nil
}

func (g *Gateway) abandon() error {
	for _, p := range g.ports {
		if p.listener != nil {
			_ = p.listener.Close()
		}
	}
	return g.store.Close()
}

// Address returns where a link listens, or for the empty name, the admin pages.
func (g *Gateway) Address(name string) string {
	if name == "" {
		return g.admin.Addr().String()
	}
	return g.ports[name].listener.Address()
}

// Run works until ctx ends or a listener fails. It then takes nothing new,
// forwards what it can within a few seconds, and closes the store.
func (g *Gateway) Run(ctx context.Context) error {
	intake, stopIntake := context.WithCancel(ctx)
	output, stopOutput := context.WithCancel(context.WithoutCancel(ctx))
	defer stopIntake()
	defer stopOutput()
	var inward, outward sync.WaitGroup
	failures := make(chan error, len(g.ports))
	for _, p := range g.ports {
		if p.Listens {
			p.Log.Info("listening", "address", p.listener.Address())
			inward.Go(func() {
				if err := p.listener.Serve(intake, p.receive, p.adopt); err != nil && intake.Err() == nil {
					failures <- fmt.Errorf("link %s: %w", p.Name, err)
					stopIntake()
				}
			})
		}
		inward.Go(func() { p.reassemble(intake) })
		if p.sends() {
			outward.Go(func() { p.forward(output) })
		}
	}
	inward.Go(func() { g.sweep(intake) })
	stopAdmin := g.serveAdmin()
	defer stopAdmin()
	g.serving.Store(true)
	g.log.Info("ready", "node", g.config.Node.String())

	<-intake.Done()
	g.serving.Store(false)
	g.log.Info("draining")
	inward.Wait()
	close(g.draining)
	defer time.AfterFunc(drainTime, stopOutput).Stop()
	outward.Wait()

	err := g.store.Close()
	g.log.Info("stopped")
	if len(failures) > 0 {
		return errors.Join(<-failures, err)
	}
	return err
}

func (g *Gateway) sweep(ctx context.Context) {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	var failures rationedLog
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-ticker.C:
			lost, err := g.store.Expire(now)
			if err != nil {
				failures.write(g.log, slog.LevelError, "cannot delete expired bundles", "error", err)
			}
			for queue, loss := range lost {
				g.reportLoss(linkOf(queue), loss)
			}
			for _, p := range g.ports {
				p.waiting.forget(now)
			}
		}
	}
}

func (g *Gateway) reportLoss(name string, loss store.Loss) {
	if loss.Expired > 0 {
		g.log.Warn("deleted expired bundles", "link", name, "bundles", loss.Expired)
		g.metrics.count(name, "", outcomeExpired, loss.Expired)
	}
	if loss.Damaged > 0 {
		g.log.Error("deleted damaged bundles; check the disk", "link", name, "bundles", loss.Damaged)
		g.metrics.count(name, "", outcomeDamaged, loss.Damaged)
	}
}

func nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
