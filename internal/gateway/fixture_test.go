package gateway

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/keys"
)

const patience = 20 * time.Second

var (
	ourID    = eid.IPN(15, 0)
	secret   = bytes.Repeat([]byte("telemetry "), 100)
	sequence atomic.Uint64
	testKeys = keys.NewSet(anyNodeKey("HS256"), anyNodeKey("A256GCM"), anyNodeKey("HS1"))
)

func anyNodeKey(algorithm string) *keys.Key {
	return &keys.Key{ID: algorithm, Algorithm: algorithm, Secret: bytes.Repeat([]byte{7}, 32), Node: sure(eid.ParsePattern("*"))}
}

func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func expect(t *testing.T, holds bool, format string, args ...any) {
	t.Helper()
	if !holds {
		t.Fatalf(format, args...)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		expect(t, time.Now().Before(deadline), "never happened: %s", what)
	}
}

// newBundle is from node 10 to node 20, and unlike every other.
func newBundle(f bundle.Format, edits ...func(*bundle.Primary)) *bundle.Bundle {
	p := bundle.Primary{
		CRC: bundle.CRC32, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1),
		Created: f.Timestamp(time.Now()), Sequence: sequence.Add(1), Lifetime: f.Ticks(time.Hour),
	}
	for _, edit := range edits {
		edit(&p)
	}
	return sure(bundle.New(f, p, bundle.Bytes(secret)))
}

func endNode(p bpsec.Protocol) *bpsec.Node {
	return sure(bpsec.New(bpsec.Config{Keys: testKeys, Protocol: p}))
}

func wireOf(b *bundle.Bundle) []byte { return sure(b.AppendBinary(nil)) }

// A hop is a next hop in memory.
type hop struct {
	down, refusing, stalled atomic.Bool
	got                     chan *bundle.Bundle
}

type hopSession struct {
	*hop
	ended chan struct{}
	once  sync.Once
}

func (h *hop) dial(context.Context, link.Config, link.Receiver) (link.Session, error) {
	if h.down.Load() {
		return nil, errors.New("the hop is down")
	}
	return &hopSession{hop: h, ended: make(chan struct{})}, nil
}

func (s *hopSession) Send(ctx context.Context, b link.Outgoing, done func(error)) {
	for s.stalled.Load() && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	if s.refusing.Load() {
		done(link.ErrRefused)
		return
	}
	var wire bytes.Buffer
	sure(b.WriteTo(&wire))
	s.got <- sure(bundle.Parse(wire.Bytes()))
	done(nil)
}

func (*hopSession) Peer() eid.EID            { return eid.EID{} }
func (*hopSession) MaxSize() int64           { return 0 }
func (s *hopSession) Ended() <-chan struct{} { return s.ended }

func (s *hopSession) Close(context.Context) error {
	s.once.Do(func() { close(s.ended) })
	return nil
}

func (h *hop) next(t *testing.T) *bundle.Bundle {
	t.Helper()
	select {
	case b := <-h.got:
		return b
	case <-time.After(patience):
		t.Fatal("no bundle arrived")
		return nil
	}
}

// A rig is a gateway with the link "in", the link "out" to node 20, and the link "back" to node 10.
type rig struct {
	*Gateway
	t         *testing.T
	c         *Config
	out, back *hop
	lines     lockedBuffer
	stop      func()
}

type lockedBuffer struct {
	sync.Mutex
	bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.Buffer.Write(p)
}

func newRig(t *testing.T, policy string, edits ...func(*Config)) *rig {
	t.Parallel()
	dir := t.TempDir()
	r := &rig{t: t, out: &hop{got: make(chan *bundle.Bundle, 1000)}, back: &hop{got: make(chan *bundle.Bundle, 1000)}}
	r.c = &Config{
		Node: ourID, Keys: []string{filepath.Join(dir, "keys")}, Policy: filepath.Join(dir, "policy"),
		Store: filepath.Join(dir, "store"), Admin: "127.0.0.1:0",
		Links: []Link{{Name: "in"}, {Name: "out", Layer: link.Layer{Dial: r.out.dial}}, {Name: "back", Layer: link.Layer{Dial: r.back.dial}}},
		Routes: []Route{
			{Destination: sure(eid.ParsePattern("ipn:20.*")), Link: "out"}, {Destination: sure(eid.ParsePattern("ipn:10.*")), Link: "back"},
		},
		Limits: Limits{Store: 1 << 30, Reassembly: 1 << 20, Remembered: 1000, MinRetry: time.Millisecond, MaxRetry: 20 * time.Millisecond},
	}
	for _, edit := range edits {
		edit(r.c)
	}
	sure(0, os.WriteFile(r.c.Keys[0], sure(testKeys.MarshalJWKS()), 0o600))
	sure(0, os.WriteFile(r.c.Policy, []byte(policy), 0o600))
	r.start()
	t.Cleanup(func() { r.stop() })
	return r
}

func (r *rig) start() {
	g := sure(Open(r.c, slog.New(slog.NewTextHandler(&r.lines, nil))))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := g.Run(ctx); err != nil {
			r.t.Error(err)
		}
	})
	r.Gateway, r.stop = g, func() {
		cancel()
		running.Wait()
	}
}

func (r *rig) restart() {
	r.stop()
	r.start()
}

// offer returns the link's answer to a transfer.
func (r *rig) offer(ctx context.Context, t link.Transfer) error {
	answer := make(chan error, 1)
	r.ports["in"].receive(ctx, t, func(err error) { answer <- err })
	return <-answer
}

func (r *rig) answers(b *bundle.Bundle, want error) {
	r.t.Helper()
	err := r.offer(r.t.Context(), link.Transfer{Data: bundle.Bytes(wireOf(b))})
	expect(r.t, errors.Is(err, want), "the answer is %v, not %v; log:\n%s", err, want, r.logged())
}

func (r *rig) takes(b *bundle.Bundle) *rig {
	r.t.Helper()
	r.answers(b, nil)
	return r
}

func (r *rig) logged() string {
	r.lines.Lock()
	defer r.lines.Unlock()
	return r.lines.String()
}

func (r *rig) queued(queue string) int64 { return r.store.Sizes()[queue].Bundles }

func (r *rig) page(path string) (int, string) {
	response, err := http.DefaultClient.Do(sure(http.NewRequestWithContext(r.t.Context(), http.MethodGet, "http://"+r.Address("")+path, nil)))
	expect(r.t, err == nil, "%s: %v", path, err)
	defer func() { _ = response.Body.Close() }()
	return response.StatusCode, string(sure(io.ReadAll(response.Body)))
}

func (r *rig) storeHoldsNoSecret() {
	r.t.Helper()
	sure(0, filepath.WalkDir(r.c.Store, func(path string, d os.DirEntry, err error) error {
		if err == nil && !d.IsDir() && strings.Contains(string(sure(os.ReadFile(path))), "telemetry telemetry") {
			r.t.Errorf("%s holds plaintext", path)
		}
		return err
	}))
}
