//go:build linux

package bench

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/internal/testenv"
)

// gatewayFolder returns one with the built command and all that it needs.
func gatewayFolder(b *testing.B, nextHop string) string {
	b.Helper()
	dir := b.TempDir()
	command := filepath.Join(dir, "bpsec")
	build := exec.Command(testenv.Tool(b, "go"), "build", "-o", command, "./cmd/bpsec")
	build.Dir = testenv.Root(b)
	timeCommand(b, build)
	timeCommand(b, exec.Command(command, "keygen", "--keys", filepath.Join(dir, "keys.jwks"), "--kid", "k", "--alg", "A256GCM", "--eid", "dtn://gateway/"))
	if err := errors.Join(
		os.WriteFile(filepath.Join(dir, "policy.yaml"), []byte("rules: [{at: egress, role: source, service: confidentiality, key: k}]"), 0o600),
		os.WriteFile(filepath.Join(dir, "gateway.yaml"), fmt.Appendf(nil, gatewayConfig, nextHop), 0o600),
	); err != nil {
		b.Fatal(err)
	}
	return dir
}

// A gateway is the running command.
type gateway struct {
	*exec.Cmd
	in, admin string
}

var (
	inLine     = regexp.MustCompile(`listening.*address\W+(127\.0\.0\.1:\d+).*\n`)
	adminLine  = regexp.MustCompile(`listening.*admin\W+(127\.0\.0\.1:\d+).*\n`)
	queuedLine = regexp.MustCompile(`(?m)^bpsec_queue_bundles\{queue="out"\} (\S+)`)
	anonLine   = regexp.MustCompile(`RssAnon:\s+(\d+) kB`)
)

func firstMatch(re *regexp.Regexp, text []byte) string {
	if m := re.FindSubmatch(text); m != nil {
		return string(m[1])
	}
	return ""
}

func startGateway(b *testing.B, dir string) *gateway {
	b.Helper()
	log := must(os.CreateTemp(dir, "log"))
	defer func() { _ = log.Close() }()
	g := &gateway{Cmd: exec.Command(filepath.Join(dir, "bpsec"), "gateway", "--config", filepath.Join(dir, "gateway.yaml"))}
	g.Stdout, g.Stderr, g.SysProcAttr = log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := g.Start(); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() {
		if g.kill(); b.Failed() {
			b.Logf("the gateway's log:\n%.2000s", must(os.ReadFile(log.Name())))
		}
	})
	await(b, "the gateway's start", func() bool {
		lines := must(os.ReadFile(log.Name()))
		g.in, g.admin = firstMatch(inLine, lines), firstMatch(adminLine, lines)
		return g.in != "" && g.admin != ""
	})
	return g
}

func (g *gateway) kill() { _, _ = g.Process.Kill(), g.Wait() }

// cpuTime is what all its threads have used so far.
func (g *gateway) cpuTime() (total time.Duration) {
	for _, path := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", g.Process.Pid))) {
		var running time.Duration
		line, _ := os.ReadFile(path)
		_, _ = fmt.Sscan(string(line), &running)
		total += running
	}
	return total
}

func (g *gateway) queued(b *testing.B) int {
	b.Helper()
	response, err := http.Get("http://" + g.admin + "/metrics")
	if err != nil {
		b.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	n, _ := strconv.ParseFloat(firstMatch(queuedLine, must(io.ReadAll(response.Body))), 64) // an empty queue may have no line
	return int(n)
}

// watchMemory samples RssAnon until the result is called, which returns the peak in MiB.
func (g *gateway) watchMemory() func() float64 {
	stop, result := make(chan struct{}), make(chan float64)
	go func() {
		for peak := 0; ; {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.Process.Pid))
			kiB, _ := strconv.Atoi(firstMatch(anonLine, status))
			peak = max(peak, kiB)
			select {
			case <-stop:
				result <- float64(peak) / 1024
				return
			case <-time.After(10 * time.Millisecond):
			}
		}
	}()
	return func() float64 {
		close(stop)
		return <-result
	}
}
