package gateway

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/store"
)

const (
	batchSize = 256 // entries read from a queue at a time
	dialTime  = 30 * time.Second
	closeTime = 5 * time.Second
)

// A forwarder sends one port's queue. It has a goroutine to itself, so a slow
// link holds up no other.
type forwarder struct {
	*port
	delay    time.Duration  // before the next try
	pending  sync.WaitGroup // entries that are being sent or deleted
	progress atomic.Bool    // one was sent since the last wait
	skipped  atomic.Bool    // one was left in the queue in this pass
	stuck    chan struct{}  // tells of that
	trial    bundle.Bundle  // the copy that BABs are added to
}

// sends reports whether the port needs a forwarder. One that listens gives
// bundles only to the node that it names, and then keeps a single session; a
// link that only receives must leave its peers' sessions alone.
func (p *port) sends() bool {
	routed := slices.ContainsFunc(p.config.Routes, func(r Route) bool { return r.Link == p.Name })
	return !p.Listens || p.Layer.TwoWay && !p.PeerNode.IsZero() && (routed || p.store.Sizes()[p.Name].Bundles > 0)
}

// adopt makes a session that a peer opened the one to send on.
func (p *port) adopt(s link.Session) {
	for {
		select {
		case p.sessions <- s:
			return
		case <-p.sessions:
		}
	}
}

func (p *port) forward(ctx context.Context) {
	f := &forwarder{port: p, stuck: make(chan struct{}, 1)}
	for f.awaitWork(ctx) {
		s, err := f.connect(ctx)
		switch {
		case err != nil:
			f.refusals.write(f.Log, noticeLevel, "cannot reach the next hop", "address", f.URL, "error", err)
		case s != nil:
			f.metrics.linkUp(f.Name, true)
			f.pump(ctx, s)
			f.metrics.linkUp(f.Name, false)
			if !f.Listens {
				closing, cancel := context.WithTimeout(ctx, closeTime)
				_ = s.Close(closing)
				cancel()
			}
			f.pending.Wait()
		}
		if f.isDraining() || !f.Listens && !f.sleep(ctx, f.backOff(), nil) {
			return
		}
	}
}

// awaitWork waits until a session is worth having, which it always is if the
// peer can send on it too.
func (f *forwarder) awaitWork(ctx context.Context) bool {
	for !f.Layer.TwoWay && f.store.Sizes()[f.Name].Bundles == 0 {
		if f.isDraining() {
			return false
		}
		select {
		case <-f.wake:
		case <-f.draining:
		}
	}
	return ctx.Err() == nil
}

func (f *forwarder) connect(ctx context.Context) (link.Session, error) {
	if f.Listens {
		select {
		case s := <-f.sessions:
			return s, nil
		case <-f.draining:
			return nil, nil
		}
	}
	ctx, cancel := context.WithTimeout(ctx, dialTime)
	defer cancel()
	return f.Layer.Dial(ctx, f.Config, func(ctx context.Context, t link.Transfer, done func(error)) {
		if f.isDraining() {
			done(errStopping)
		} else {
			f.receive(ctx, t, done)
		}
	})
}

func (g *Gateway) isDraining() bool {
	select {
	case <-g.draining:
		return true
	default:
		return false
	}
}

// backOff returns a wait that doubles for as long as nothing gets through.
func (f *forwarder) backOff() time.Duration {
	if f.progress.Swap(false) {
		f.delay = 0
	}
	f.delay = min(max(2*f.delay, f.config.Limits.MinRetry), f.config.Limits.MaxRetry)
	return f.delay - rand.N(f.delay/4+1) //nolint:gosec // It only spreads the tries of many gateways.
}

// sleep reports whether the time passed with the session still open.
func (f *forwarder) sleep(ctx context.Context, d time.Duration, ended <-chan struct{}) bool {
	select {
	case <-time.After(d):
		return true
	case <-f.draining:
		return ended == nil // one last try
	case <-ended:
	case <-ctx.Done():
	}
	return false
}

// pump sends the queue in order, and then whatever joins it, for as long as the
// session lasts. What could not be sent gets another pass after a wait.
func (f *forwarder) pump(ctx context.Context, s link.Session) {
	var cursor store.ID
	var retry <-chan time.Time
	for f.skipped.Store(false); ; {
		draining := f.isDraining()
		entries, err := f.store.Next(f.Name, cursor, batchSize)
		if err != nil {
			f.refusals.write(f.Log, errorLevel, "cannot read the queue", "error", err)
			f.skipped.Store(true)
		}
		for i := range entries {
			if cursor = entries[i].ID; !f.send(ctx, s, &entries[i]) {
				return
			}
		}
		if len(entries) > 0 {
			nudge(f.wake)
		} else if draining {
			return
		}
		if retry == nil && f.skipped.Load() {
			retry = time.After(f.backOff())
		}
		select {
		case <-retry:
			f.pending.Wait()
			cursor, retry = 0, nil
			f.skipped.Store(false)
		case <-f.wake:
		case <-f.stuck:
		case <-f.draining:
		case newer := <-f.sessions: // the old one may be dead and not know it yet
			f.adopt(newer)
			closing, cancel := context.WithTimeout(ctx, closeTime)
			_ = s.Close(closing)
			cancel()
			return
		case <-s.Ended():
			return
		case <-ctx.Done():
			return
		}
	}
}

// send starts an entry on its way, and reports whether the session can go on.
func (f *forwarder) send(ctx context.Context, s link.Session, e *store.Entry) bool {
	if e.Err == nil && time.Now().After(e.Expires) { // a damaged entry may have no time
		return true // the sweep deletes it
	}
	b, err := read(e)
	if err != nil {
		f.reportDamage(e, err)
		if e.Err == nil { // the store found it whole, so the next read may succeed
			f.skipped.Store(true)
		}
		return true
	}
	defer spareBundles.Put(b)
	f.pending.Add(1)
	t := &transmission{forwarder: f, entry: e.ID, id: b.ID()}
	t.left.Store(1) // for the cutting itself
	t.sent(f.prepare(b, e.Meta, cmp.Or(f.sizeLimit(s.MaxSize()), math.MaxInt64), func(part *bundle.Bundle) bool {
		t.left.Add(1)
		s.Send(ctx, part, t.sent)
		return t.failure.Load() == nil
	}))
	select {
	case <-s.Ended():
		return false
	default:
		return ctx.Err() == nil
	}
}

// A transmission is an entry whose fragments, if it needs any, are in flight.
type transmission struct {
	*forwarder
	entry   store.ID
	id      bundle.ID
	left    atomic.Int64
	failure atomic.Pointer[error]
}

func (t *transmission) sent(err error) {
	if err != nil {
		t.failure.CompareAndSwap(nil, &err)
	}
	if t.left.Add(-1) > 0 {
		return
	}
	if failure := t.failure.Load(); failure != nil {
		t.skip(t.id, *failure)
		t.pending.Done()
		return
	}
	t.progress.Store(true)
	t.metrics.count(t.Name, "", outcomeForwarded, 1)
	t.store.Apply(context.Background(), store.Change{DeleteFrom: t.Name, Delete: []store.ID{t.entry}}, func(err error) {
		if err != nil {
			t.refusals.write(t.Log, errorLevel, "cannot delete a bundle that was sent; it will be sent again", "error", err)
		}
		t.pending.Done()
	})
}

// skip leaves a bundle in the queue, to be tried until it expires.
func (f *forwarder) skip(id bundle.ID, err error) {
	f.refusals.write(f.Log, noticeLevel, "not sent; it stays queued", "bundle", id.String(), "error", err)
	f.metrics.count(f.Name, "", outcomeDeferred, 1)
	f.skipped.Store(true)
	nudge(f.stuck)
}

func read(e *store.Entry) (*bundle.Bundle, error) {
	if e.Err != nil {
		return nil, e.Err
	}
	// It was within the limits when it was taken, whatever they are now.
	return decode(e.Data, bundle.Limits{Blocks: 1 << 30, BlockSize: e.Data.Len(), BundleSize: e.Data.Len()})
}

func (p *port) reportDamage(e *store.Entry, err error) {
	p.refusals.write(p.Log, errorLevel, "a stored bundle is damaged and cannot be read", "entry", uint64(e.ID), "error", err)
	p.metrics.count(p.Name, "", outcomeDamaged, 1)
}

// sizeLimit returns the least of the limits that are set, or 0.
func (p *port) sizeLimit(session int64) (limit int64) {
	for _, n := range [...]int64{p.MaxSize, p.Layer.MaxSize, session} {
		if n > 0 && (limit == 0 || n < limit) {
			limit = n
		}
	}
	return limit
}
