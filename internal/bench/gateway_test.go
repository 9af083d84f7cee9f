//go:build linux

package bench

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/tcpcl4"
	"github.com/bundleseal/bpsec/internal/testenv"
)

var (
	group  = flag.Int("group", 256, "bundles that bare bbolt puts, and deletes, in each commit")
	queued = flag.Int("queued", 1_000_000, "bundles in the queue of BenchmarkGatewayMemory")
)

const (
	gatewayRound, agentRound = 20_000, 200 // bundles
	gatewayPayload           = 1 << 10
	gatewayPatience          = time.Minute

	gatewayConfig = `node: dtn://gateway/
keys: keys.jwks
policy: policy.yaml
store: queue
admin: 127.0.0.1:0
links:
  - {name: in, listen: "tcpcl4://127.0.0.1:0"}
  - {name: out, connect: "tcpcl4://%s"}
routes:
  - {destination: "dtn://far/*", link: out}
`
)

// BenchmarkGateway sends 1 KiB bundles through the built command, which
// encrypts and stores each, with TCPCLv4 on both sides. A round lasts until the
// queue is empty again. Sender and receiver share the machine with it. The
// figures are medians over the rounds, and more is better:
//
//	of-bbolt  its rate, over that of bare bbolt putting and deleting as many bytes
//	x-agent   its rate, over that of the agent in BPSEC_DTN7_GOLD, which secures nothing
func BenchmarkGateway(b *testing.B) {
	// Bare bbolt gets the same room between collections as the gateway gives itself.
	defer runtime.KeepAlive(make([]byte, 24<<20))
	hop := listen(b)
	hop.serve(b)
	g := startGateway(b, gatewayFolder(b, hop.Address()))
	ours := route{dial(b, g.in), hop}
	ours.rate(b, 1)
	if hop.first.Load().Block(2) == nil {
		b.Fatal("the gateway added no block")
	}
	var theirs route
	if agent := testenv.NewAgent(b); agent != nil {
		theirs.hop = listen(b)
		theirs.hop.serve(b)
		agent.Start(b, "tcpcl4", map[string]string{far.Node().String(): theirs.hop.Address()})
		await(b, "the agent's connection", func() bool { return theirs.hop.sessions.Load() > 0 })
		theirs.in = dial(b, agent.Address)
		theirs.rate(b, 1)
	}
	db := must(bbolt.Open(filepath.Join(b.TempDir(), "bare"), 0o600, nil))
	defer func() { _ = db.Close() }()
	secured := must(hop.first.Load().AppendBinary(nil))

	figures := map[string][]float64{}
	note := func(unit string, value float64) { figures[unit] = append(figures[unit], value) }
	for b.Loop() {
		start, busy := time.Now(), g.cpuTime()
		ours.rate(b, gatewayRound)
		await(b, "an empty queue", func() bool { return g.queued(b) == 0 })
		rate := gatewayRound / time.Since(start).Seconds()
		note("cpu-µs/bundle", float64((g.cpuTime()-busy).Microseconds())/gatewayRound)
		bare := bareRate(b, db, secured)
		note("bundles/s", rate)
		note("bbolt-bundles/s", bare)
		note("of-bbolt", rate/bare)
		if theirs.in != nil {
			other := theirs.rate(b, agentRound)
			note("agent-bundles/s", other)
			note("x-agent", rate/other)
		}
	}
	b.ReportMetric(0, "ns/op")
	for unit, values := range figures {
		b.ReportMetric(median(values), unit)
	}
}

// bareRate puts a group and deletes the one before in each durable commit.
func bareRate(b *testing.B, db *bbolt.DB, value []byte) float64 {
	b.Helper()
	key := func(n int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }
	start := time.Now()
	for put, deleted := 0, 0; deleted < gatewayRound; {
		if err := db.Update(func(tx *bbolt.Tx) (err error) {
			queue := must(tx.CreateBucketIfNotExists([]byte("queue")))
			queue.FillPercent = 1
			for ; deleted < put; deleted++ {
				err = errors.Join(err, queue.Delete(key(deleted)))
			}
			for end := min(put+*group, gatewayRound); put < end; put++ {
				err = errors.Join(err, queue.Put(key(put), value))
			}
			return err
		}); err != nil {
			b.Fatal(err)
		}
	}
	return gatewayRound / time.Since(start).Seconds()
}

// BenchmarkGatewayMemory queues bundles for a next hop that does not answer,
// restarts the gateway, and lets it forward them. It reports the peak of RssAnon,
// which leaves out the store's file mapping, and fails if that reaches 128 MiB.
func BenchmarkGatewayMemory(b *testing.B) {
	var filling, draining float64
	for b.Loop() {
		hop := listen(b)
		dir := gatewayFolder(b, hop.Address())
		g := startGateway(b, dir)
		peak := g.watchMemory()
		send(b, dial(b, g.in), *queued)
		if n := g.queued(b); n != *queued {
			b.Fatalf("%d bundles are queued, not %d", n, *queued)
		}
		filling = max(filling, peak())
		g.kill()

		g = startGateway(b, dir)
		peak = g.watchMemory()
		hop.serve(b)
		hop.await(b, int64(*queued))
		draining = max(draining, peak())
		g.kill()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(filling, "filling-MiB")
	b.ReportMetric(draining, "draining-MiB")
	if filling == 0 || max(filling, draining) >= 128 {
		b.Errorf("it took %.0f MiB to fill the queue, and %.0f MiB to drain it", filling, draining)
	}
}

// A route is the two ends of a way through an agent.
type route struct {
	in  link.Session
	hop *nextHop
}

// rate returns the bundles in a second, from the first sent to the last received.
func (r route) rate(b *testing.B, count int) float64 {
	b.Helper()
	start, total := time.Now(), r.hop.received.Load()+int64(count)
	send(b, r.in, count)
	r.hop.await(b, total)
	return float64(count) / time.Since(start).Seconds()
}

var (
	// Not ipn, as some agents refuse a node ID with the service number 0.
	near, far = must(eid.Parse("dtn://near/app")), must(eid.Parse("dtn://far/app"))
	sequence  uint64
)

// send returns once all the bundles, each with its own ID, are acknowledged.
func send(b *testing.B, s link.Session, count int) {
	b.Helper()
	one := must(bundle.Parse(plain(bundle.V7, gatewayPayload)))
	primary := one.Primary()
	primary.Source, primary.ReportTo, primary.Destination = near, near, far
	var pending sync.WaitGroup
	var failure atomic.Pointer[error]
	done := func(err error) {
		if err != nil {
			failure.Store(new(err))
		}
		pending.Done()
	}
	for range count {
		sequence++
		primary.Sequence = sequence
		if err := one.SetPrimary(primary); err != nil {
			b.Fatal(err)
		}
		pending.Add(1)
		s.Send(b.Context(), one, done)
	}
	if pending.Wait(); failure.Load() != nil {
		b.Fatal(*failure.Load())
	}
}

func dial(b *testing.B, address string) link.Session {
	b.Helper()
	s, err := tcpcl4.Layer.Dial(b.Context(), link.Config{Address: address, Node: near.Node()}.WithDefaults(),
		func(_ context.Context, _ link.Transfer, done func(error)) { done(nil) })
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = s.Close(b.Context()) })
	return s
}

// A nextHop counts what it gets, and keeps the first bundle.
type nextHop struct {
	link.Listener
	received, sessions atomic.Int64
	first              atomic.Pointer[bundle.Bundle]
}

func listen(b *testing.B) *nextHop {
	b.Helper()
	l, err := tcpcl4.Layer.Listen(link.Config{Address: "127.0.0.1:0", Node: far.Node()}.WithDefaults())
	if err != nil {
		b.Fatal(err)
	}
	return &nextHop{Listener: l}
}

func (h *nextHop) serve(b *testing.B) {
	var served sync.WaitGroup
	b.Cleanup(served.Wait)
	served.Go(func() {
		_ = h.Serve(b.Context(), func(_ context.Context, t link.Transfer, done func(error)) {
			if h.first.Load() == nil {
				h.first.Store(must(bundle.Parse(append([]byte(nil), must(t.Data.Bytes())...))))
			}
			h.received.Add(1)
			done(nil)
		}, func(link.Session) { h.sessions.Add(1) })
	})
}

// await waits for as long as bundles keep coming.
func (h *nextHop) await(b *testing.B, total int64) {
	b.Helper()
	for n := h.received.Load(); n < total; n = h.received.Load() {
		await(b, fmt.Sprintf("bundle %d of %d", n+1, total), func() bool { return h.received.Load() > n })
	}
}

func await(b *testing.B, what string, holds func() bool) {
	b.Helper()
	for deadline := time.Now().Add(gatewayPatience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("gave up waiting for %s", what)
		}
	}
}
