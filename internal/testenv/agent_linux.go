package testenv

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// agentVariable names the dtnd of dtn7/dtn7-gold. That of dtn7/dtn7-go will not
// do: it announces itself by multicast, whatever its configuration says.
const agentVariable = "BPSEC_DTN7_GOLD"

const agentConfig = `[core]
store = "store"
node-id = "dtn://agent/"
[cron]
check-bundles = "10s"
clean-store = "10m"
clean-id = "1h"
[logging]
level = "error"
[discovery]
ipv4 = false
ipv6 = false
[agents]
ping = "dtn://agent/ping"
[routing]
algorithm = "epidemic"
[[listen]]
protocol = %q
endpoint = %q
`

// An Agent is a bundle agent that we did not write, with the node ID
// dtn://agent/. It answers a bundle for dtn://agent/ping with the payload "pong".
type Agent struct {
	Address string // on loopback, where it listens once started
	program string
}

// NewAgent returns nil if the environment names none.
func NewAgent(t testing.TB) *Agent {
	t.Helper()
	program := os.Getenv(agentVariable)
	if program == "" {
		t.Logf("%s does not name dtn7-gold's dtnd", agentVariable)
		return nil
	}
	return &Agent{Address: reserve(t), program: program}
}

// reserve returns an address for a program that cannot say which port it was
// given. A socket that is bound and does not listen keeps the kernel from giving
// the port to another test, and still lets the program take it by number.
func reserve(t testing.TB) string {
	t.Helper()
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Close(fd) })
	err = errors.Join(
		syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1),
		syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}),
	)
	name, _ := syscall.Getsockname(fd)
	bound, ok := name.(*syscall.SockaddrInet4)
	if err != nil || !ok {
		t.Fatalf("cannot reserve a port: %v", err)
	}
	return fmt.Sprint("127.0.0.1:", bound.Port)
}

// Start runs the agent until the test ends, and returns once it listens. The
// scheme is tcpcl4 or mtcp. It connects to the peers, given as addresses by node ID.
func (a *Agent) Start(t testing.TB, scheme string, peers map[string]string) {
	t.Helper()
	dir, protocol := t.TempDir(), strings.Replace(scheme, "tcpcl4", "tcpclv4", 1)
	config := fmt.Appendf(nil, agentConfig, protocol, a.Address)
	for node, address := range peers {
		config = fmt.Appendf(config, "[[peer]]\nnode = %q\nprotocol = %q\nendpoint = %q\n", node, protocol, address)
	}
	if err := os.WriteFile(filepath.Join(dir, "dtnd.toml"), config, 0o600); err != nil {
		t.Fatal(err)
	}
	var log strings.Builder
	cmd := exec.CommandContext(t.Context(), a.program, "dtnd.toml") //nolint:gosec // Whoever runs the tests names it.
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &log, &log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if _ = cmd.Wait(); t.Failed() {
			t.Logf("the agent's log:\n%.4000s", log.String())
		}
	})
	// A trial connection would hold up its TCPCL listener, so ask the kernel.
	listening := fmt.Sprintf(":%04X 00000000:0000 0A", netip.MustParseAddrPort(a.Address).Port())
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if sockets, _ := os.ReadFile("/proc/net/tcp"); strings.Contains(string(sockets), listening) {
			return
		}
	}
	t.Fatal("the agent does not listen")
}
