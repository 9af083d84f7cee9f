//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/tcpcl4"
	"github.com/bundleseal/bpsec/keys"
)

const (
	// gatewayPatience is reached only by a test that fails.
	gatewayPatience = 90 * time.Second

	smallPayload = 1 << 10
	plainMark    = "not for the disk"

	tunnelPolicy = "rules: [{at: egress, role: source, service: confidentiality, key: %s}]\n"
	tunnelConfig = `node: ipn:15.0
keys: keys.jwks
policy: policy.yaml
store: queue
limits: {min-retry: 10ms, max-retry: 50ms}
links:
  - {name: in, listen: "tcpcl4://127.0.0.1:0"}
  - {name: out, connect: "tcpcl4://%s"}
routes:
  - {destination: "ipn:20.*", link: out}
`
)

// A tunnel is a gateway's folder, its next hop, and an account of every bundle.
// Bundles are known by their sequence numbers.
type tunnel struct {
	t   *testing.T
	dir string
	out *wire // to the next hop

	mu           sync.Mutex
	reader       *bpsec.Node
	sizes        []int
	acknowledged map[uint64]bool
	arrived      map[uint64]bool
}

// newTunnel returns one whose next hop is down.
func newTunnel(t *testing.T) *tunnel {
	t.Helper()
	u := &tunnel{t: t, dir: t.TempDir(), acknowledged: map[uint64]bool{}, arrived: map[uint64]bool{}}
	u.useNewKey("first")
	hop, err := tcpcl4.Layer.Listen(u.end("127.0.0.1:0", 20))
	noError(t, err)
	var served sync.WaitGroup
	served.Go(func() { _ = hop.Serve(t.Context(), u.receive, nil) })
	t.Cleanup(served.Wait)
	u.out = newWire(t, hop.Address())
	u.write("gateway.yaml", fmt.Sprintf(tunnelConfig, u.out.Addr()))
	return u
}

func (u *tunnel) end(address string, node uint32) link.Config {
	id, err := eid.Parse(fmt.Sprintf("ipn:%d.0", node))
	noError(u.t, err)
	return link.Config{Address: address, Node: id, SpoolDir: u.dir}.WithDefaults()
}

func (u *tunnel) path(name string) string { return filepath.Join(u.dir, name) }

func (u *tunnel) write(name, text string) {
	u.t.Helper()
	noError(u.t, os.WriteFile(u.path(name), []byte(text), 0o600))
}

// useNewKey puts a new key in the gateway's files, and the next hop reads with no other.
func (u *tunnel) useNewKey(id string) {
	u.t.Helper()
	_ = os.Remove(u.path("keys.jwks"))
	mustRun(u.t, nil, "keygen", "--keys", u.path("keys.jwks"), "--kid", id, "--alg", "A256GCM", "--eid", "ipn:15.0")
	u.write("policy.yaml", fmt.Sprintf(tunnelPolicy, id))
	set, err := keys.Load(u.path("keys.jwks"))
	noError(u.t, err)
	u.mu.Lock()
	defer u.mu.Unlock()
	u.reader, err = bpsec.New(bpsec.Config{ID: eid.IPN(20, 0), Keys: set})
	noError(u.t, err)
}

// markedPayload differs from bundle to bundle and from place to place, and any
// 48 bytes of it hold plainMark.
func markedPayload(sequence uint64, size int) []byte {
	p := make([]byte, 0, size+32)
	for len(p) < size {
		p = binary.BigEndian.AppendUint64(append(p, plainMark...), sequence)
		p = binary.BigEndian.AppendUint64(p, uint64(len(p)))
	}
	return p[:size]
}

func (u *tunnel) receive(_ context.Context, t link.Transfer, done func(error)) {
	if !t.Partial {
		if err := u.record(t.Data); err != nil {
			u.t.Errorf("at the next hop: %v", err)
		}
	}
	done(nil)
}

func (u *tunnel) record(data bundle.Data) error {
	var whole bytes.Buffer
	if _, err := data.WriteTo(&whole); err != nil {
		return err
	}
	if bytes.Contains(whole.Bytes(), []byte(plainMark)) {
		return errors.New("a bundle came in clear")
	}
	b, err := bundle.Parse(whole.Bytes())
	if err != nil {
		return err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if _, err := u.reader.Accept(b, &bpsec.CheckOptions{}); err != nil {
		return err
	}
	n := b.Primary().Sequence
	payload, err := b.Payload().Data().Bytes()
	if err != nil || n >= uint64(len(u.sizes)) || !bytes.Equal(payload, markedPayload(n, u.sizes[n])) {
		return errors.Join(err, fmt.Errorf("bundle %d is not what was sent", n))
	}
	u.arrived[n] = true
	return nil
}

func (u *tunnel) dial(address string) link.Session {
	u.t.Helper()
	ctx, cancel := context.WithTimeout(u.t.Context(), gatewayPatience)
	defer cancel()
	s, err := tcpcl4.Layer.Dial(ctx, u.end(address, 10), func(_ context.Context, _ link.Transfer, done func(error)) { done(link.ErrRefused) })
	noError(u.t, err)
	u.t.Cleanup(func() { _ = s.Close(u.t.Context()) })
	return s
}

// offer starts a new bundle on its way. The channel gets the gateway's answer.
func (u *tunnel) offer(s link.Session, size int) <-chan error {
	u.mu.Lock()
	n := uint64(len(u.sizes))
	u.sizes = append(u.sizes, size)
	u.mu.Unlock()
	answer := make(chan error, 1)
	b, err := bundle.New(bundle.V7, bundle.Primary{
		CRC: bundle.CRC32, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1),
		Created: bundle.V7.Timestamp(time.Now()), Sequence: n, Lifetime: bundle.V7.Ticks(time.Hour),
	}, bundle.Bytes(markedPayload(n, size)))
	if err != nil {
		panic(err)
	}
	s.Send(u.t.Context(), b, func(err error) {
		if err == nil {
			u.mu.Lock()
			u.acknowledged[n] = true
			u.mu.Unlock()
		}
		answer <- err
	})
	return answer
}

// hand gives the gateway some bundles, all of which it must acknowledge.
func (u *tunnel) hand(s link.Session, count, size int) {
	u.t.Helper()
	var answers []<-chan error
	for range count {
		answers = append(answers, u.offer(s, size))
	}
	for _, answer := range answers {
		noError(u.t, within(u.t, "an acknowledgement", answer))
	}
}

// flood offers up to count small bundles in the background, while the session
// lasts. The channel is closed after the last.
func (u *tunnel) flood(s link.Session, count int) <-chan struct{} {
	over := make(chan struct{})
	go func() {
		defer close(over)
		for i := 0; i < count && !isClosed(s.Ended()); i++ {
			u.offer(s, smallPayload+i%7*300)
		}
	}()
	return over
}

// A tally counts bundles. Those that are owed were acknowledged and have not arrived.
type tally struct{ offered, acknowledged, arrived, owed int }

func (u *tunnel) tally() tally {
	u.mu.Lock()
	defer u.mu.Unlock()
	c := tally{offered: len(u.sizes), acknowledged: len(u.acknowledged), arrived: len(u.arrived)}
	for n := range u.acknowledged {
		if !u.arrived[n] {
			c.owed++
		}
	}
	return c
}

// settle brings the next hop up, and waits for every acknowledged bundle.
func (u *tunnel) settle() {
	u.t.Helper()
	u.out.carry(unbroken)
	defer func() { u.t.Logf("%+v", u.tally()) }()
	await(u.t, "the arrival of every acknowledged bundle", func() bool { return u.tally().owed == 0 })
}

// storeFiles must be called while no gateway runs.
func (u *tunnel) storeFiles() map[string][]byte {
	u.t.Helper()
	files := map[string][]byte{}
	noError(u.t, filepath.WalkDir(u.path("queue"), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[path], err = os.ReadFile(path)
		}
		return err
	}))
	return files
}

func (u *tunnel) noPlaintextStored() {
	u.t.Helper()
	files := u.storeFiles()
	if len(files) == 0 {
		u.t.Fatal("the store has no files")
	}
	for path, data := range files {
		if bytes.Contains(data, []byte(plainMark)) {
			u.t.Fatalf("%s holds plaintext", path)
		}
	}
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(gatewayPatience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) || t.Failed() {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func within[T any](t *testing.T, what string, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(gatewayPatience):
		t.Fatalf("gave up waiting for %s", what)
	}
	return value
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
