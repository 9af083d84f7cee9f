//go:build linux

package main

import (
	"io"
	"math"
	"net"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

var listeningLine = regexp.MustCompile(`listening.*?(127\.0\.0\.1:\d+).*\n`)

// A daemon is one run of `bpsec gateway`.
type daemon struct {
	t      *testing.T
	cmd    *exec.Cmd
	exited chan struct{}

	mu    sync.Mutex
	lines strings.Builder
}

func (u *tunnel) start() *daemon {
	u.t.Helper()
	return startDaemon(u.t, u.path("gateway.yaml"))
}

func startDaemon(t *testing.T, config string) *daemon {
	t.Helper()
	d := &daemon{t: t, exited: make(chan struct{})}
	d.cmd = exec.CommandContext(t.Context(), "bpsec", "gateway", "--config", config)
	d.cmd.Stdout, d.cmd.Stderr = d, d
	d.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	noError(t, d.cmd.Start())
	go func() {
		_ = d.cmd.Wait()
		close(d.exited)
	}()
	t.Cleanup(func() {
		<-d.exited
		// Every crash of a Go program lists its goroutines.
		if log := d.log(); strings.Contains(log, "goroutine ") || strings.Contains(log, plainMark) {
			t.Errorf("the gateway crashed, raced or logged a payload:\n%.6000s", log)
		} else if t.Failed() {
			t.Logf("the gateway's log:\n%.2000s", log)
		}
	})
	return d
}

func (d *daemon) Write(p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.lines.Write(p)
}

func (d *daemon) log() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.lines.String()
}

// says waits for some text in the log, and is false if the gateway exits without it.
func (d *daemon) says(text string) bool {
	d.t.Helper()
	await(d.t, text+" in the log", func() bool { return isClosed(d.exited) || strings.Contains(d.log(), text) })
	return strings.Contains(d.log(), text)
}

func (d *daemon) mustSay(text string) {
	d.t.Helper()
	if !d.says(text) {
		d.t.Fatalf("the gateway ended (%v) and never said %q", d.cmd.ProcessState, text)
	}
}

// address waits until the gateway listens.
func (d *daemon) address() string {
	d.t.Helper()
	d.mustSay("listening")
	return listeningLine.FindStringSubmatch(d.log())[1]
}

func (d *daemon) signal(s syscall.Signal) {
	d.t.Helper()
	noError(d.t, d.cmd.Process.Signal(s))
}

func (d *daemon) status() int {
	d.t.Helper()
	within(d.t, "the gateway's exit", d.exited)
	return d.cmd.ProcessState.ExitCode()
}

func (d *daemon) kill() {
	d.t.Helper()
	d.signal(syscall.SIGKILL)
	d.status()
}

func (d *daemon) stop() {
	d.t.Helper()
	if d.signal(syscall.SIGTERM); d.status() != 0 {
		d.t.Fatalf("after SIGTERM: %v", d.cmd.ProcessState)
	}
}

const unbroken = math.MaxInt64

// A wire passes TCP connections on, and drops each after a set number of bytes
// towards the far end. That is 0 at first, as if the far end were down.
type wire struct {
	net.Listener
	allowance atomic.Int64
	cuts      atomic.Int64 // of connections that had carried something
}

func newWire(t *testing.T, to string) *wire {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	noError(t, err)
	w := &wire{Listener: listener}
	t.Cleanup(func() { _ = w.Close() })
	go func() {
		for near, err := w.Accept(); err == nil; near, err = w.Accept() {
			go w.join(near, to, w.allowance.Load())
		}
	}()
	return w
}

// carry sets the allowance of new connections.
func (w *wire) carry(bytes int64) { w.allowance.Store(bytes) }

func (w *wire) join(near net.Conn, to string, allowance int64) {
	defer func() { _ = near.Close() }()
	if allowance == 0 {
		return
	}
	far, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	defer func() { _ = far.Close() }()
	go func() {
		_, _ = io.Copy(near, far)
		_ = near.Close()
	}()
	if n, _ := io.CopyN(far, near, allowance); n == allowance {
		w.cuts.Add(1)
	}
}
