//go:build linux

package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/testenv"
)

const (
	// The agent sends a copy on each session that it has with a node.
	sitePolicy = `at-most-once: ingress
rules:
  - {at: egress, role: source, service: confidentiality, key: %[1]s, destination: "dtn://%[2]s/*"}
  - {at: ingress, role: acceptor, service: confidentiality, source: "dtn://%[2]s/*"}
  - {at: egress, role: relay, destination: "dtn://agent/ping"}
  - {at: ingress, role: relay, source: "dtn://agent/ping"}
`
	siteConfig = `node: dtn://%[1]s/
keys: ../keys.jwks
policy: policy.yaml
store: queue
limits: {min-retry: 10ms, max-retry: 50ms}
links:
  - {name: in, listen: "%[2]s://127.0.0.1:0"}
  - {name: out, connect: "%[2]s://%[3]s", max-size: %[4]s}
  - {name: outbox, listen: "dir://outbox", local: true}
  - {name: inbox, connect: "dir://inbox", local: true}
routes:
  - {destination: "dtn://%[1]s/*", link: inbox}
  - {destination: "*", link: out}
`
)

// Two gateways keep a tunnel through an agent that we did not write. Each side
// of each link is once ours and once the agent's.
func TestGatewayWithAnotherAgent(t *testing.T) {
	t.Parallel()
	// The agent misreads every TCPCL segment but the first of a transfer, where it
	// expects extension items (RFC 9174, section 5.2.2). So it gets fragments of one segment.
	for scheme, maxSize := range map[string]string{"tcpcl4": "64KiB", "mtcp": "4MiB"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			agent := testenv.NewAgent(t)
			if agent == nil {
				t.Skip("skipped: there is no other agent")
			}
			root, sites := t.TempDir(), map[string]string{"a": "b", "b": "a"}
			for name := range sites {
				mustRun(t, nil, "keygen", "--keys", filepath.Join(root, "keys.jwks"), "--kid", name, "--alg", "A256GCM", "--eid", "dtn://"+name+"/")
			}
			peers := map[string]string{}
			for name, other := range sites {
				dir := filepath.Join(root, name)
				noError(t, os.MkdirAll(filepath.Join(dir, "inbox"), 0o700))
				noError(t, os.MkdirAll(filepath.Join(dir, "outbox"), 0o700))
				noError(t, os.WriteFile(filepath.Join(dir, "policy.yaml"), fmt.Appendf(nil, sitePolicy, name, other), 0o600))
				noError(t, os.WriteFile(filepath.Join(dir, "gateway.yaml"), fmt.Appendf(nil, siteConfig, name, scheme, agent.Address, maxSize), 0o600))
				d := startDaemon(t, filepath.Join(dir, "gateway.yaml"))
				d.mustSay("ready")
				peers["dtn://"+name+"/"] = d.address()
			}
			agent.Start(t, scheme, peers)

			for name, other := range sites {
				from, to := filepath.Join(root, name), filepath.Join(root, other)
				source := "dtn://" + name + "/app"
				post := func(destination string, payload []byte) {
					mustRun(t, payload, "create", "--source", source, "--report-to", source, "--dest", destination, "-o", filepath.Join(from, "outbox", fmt.Sprint(len(payload), ".bundle")))
				}
				for _, size := range []int{1, smallPayload, 100 << 10, 3 << 20} {
					payload := markedPayload(0, size)
					post("dtn://"+other+"/app", payload)
					collect(t, to, source, payload)
				}
				post("dtn://agent/ping", []byte("ping"))
				collect(t, from, "dtn://agent/ping", []byte("pong"))
			}
		})
	}
}

// collect takes the next bundle out of a site's inbox.
func collect(t *testing.T, site, source string, payload []byte) {
	t.Helper()
	var path string
	await(t, fmt.Sprintf("%d bytes from %s", len(payload), source), func() bool {
		entries, _ := os.ReadDir(filepath.Join(site, "inbox"))
		for _, entry := range entries {
			if !strings.HasPrefix(entry.Name(), ".") {
				path = filepath.Join(site, "inbox", entry.Name())
			}
		}
		return path != ""
	})
	b, err := bundle.Parse(readFile(t, path))
	noError(t, err)
	got, err := b.Payload().Data().Bytes()
	noError(t, err)
	if b.Source().String() != source || !bytes.Equal(got, payload) {
		t.Fatalf("got %d bytes from %v; want the %d that %s sent", len(got), b.Source(), len(payload), source)
	}
	noError(t, os.Remove(path))
}
