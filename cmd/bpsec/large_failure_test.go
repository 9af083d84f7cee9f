//go:build linux

package main

import (
	"bytes"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// sealedSite has an encrypted bundle, "secured", and an old output, "out".
func sealedSite(t *testing.T) (s *site, accept string) {
	t.Helper()
	s, c := newSite(t, "bpsec", streamedSize), largeCase{"bpsec", "encrypt", "aes-gcm", "A256GCM"}
	s.prepare(t, c)
	add, check := c.steps()
	s.take(t, add, "file")
	noError(t, os.WriteFile(s.path("out"), []byte("old"), 0o600))
	return s, check.args
}

func (s *site) leftNothing(t *testing.T) {
	t.Helper()
	if left, _ := filepath.Glob(s.path("*bpsec-???*")); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
	if out := readFile(t, s.path("out")); string(out) != "old" {
		t.Errorf("the old output was replaced by %d bytes", len(out))
	}
}

func TestLargeFailureLeavesNothing(t *testing.T) {
	t.Parallel()
	s, accept := sealedSite(t)
	forged := readFile(t, s.path("secured"))
	forged[len(forged)/2] ^= 1
	noError(t, os.WriteFile(s.path("forged"), forged, 0o600))
	accept = "bpsec " + accept
	for name, c := range map[string]struct {
		script  string
		status  int
		message string
	}{
		"wrong tag, file":   {accept + " -o out forged", 1, ""},
		"wrong tag, pipe":   {"cat forged | " + accept + " >> out", 1, ""},
		"cut off":           {"head -c 4300000 secured | " + accept + " -o out", 3, "cut off"},
		"no room in output": {"ulimit -f 1000; " + accept + " -o out secured", 4, "cannot write out"},
		"no room to spool":  {"ulimit -f 1000; cat secured | " + accept + " -o out", 4, "TMPDIR"},
		"no room to create": {"ulimit -f 1000; cat payload | bpsec create --source ipn:1.1 --dest ipn:2.1 -o out", 4, "TMPDIR"},
		"full device":       {accept + " -o /dev/full secured", 4, "no space"},
		"full stdout":       {accept + " secured > /dev/full", 4, "no space"},
	} {
		t.Run(name, func(t *testing.T) {
			cmd := (&site{program: "sh", dir: s.dir}).command(t, "-c")
			cmd.Args = append(cmd.Args, c.script)
			exits(t, cmd, cmd.Run(), c.status, c.message)
			s.leftNothing(t)
		})
	}
}

func TestLargeInterruptLeavesNothing(t *testing.T) {
	t.Parallel()
	s, accept := sealedSite(t)
	secured := readFile(t, s.path("secured"))
	for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		if signal.Ignored(sig) { // as in a background job, whose children ignore it too
			continue
		}
		cmd := s.command(t, accept+" -o out")
		in, err := cmd.StdinPipe()
		noError(t, err)
		noError(t, cmd.Start())
		// Two bundles' worth puts plaintext in the output, and the rest in a spool.
		_, err = in.Write(append(bytes.Repeat(secured, 2), secured[:len(secured)-1]...))
		noError(t, err)
		for deadline := time.Now().Add(10 * time.Second); s.temporaryFiles(t, cmd.Process.Pid) < 2; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("the command has not opened both an output and a spool")
			}
		}
		noError(t, cmd.Process.Signal(sig))
		exits(t, cmd, cmd.Wait(), 128+int(sig), "")
		s.leftNothing(t)
	}
}

// temporaryFiles counts those that a process has open, which must be private.
func (s *site) temporaryFiles(t *testing.T, pid int) (n int) {
	t.Helper()
	open, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, fd := range open {
		name, _ := os.Readlink(fd)
		if info, err := os.Stat(fd); err == nil && info.Mode().IsRegular() && strings.Contains(filepath.Base(name), "bpsec-") {
			if n++; info.Mode().Perm() != 0o600 {
				t.Errorf("%s has mode %v", name, info.Mode())
			}
		}
	}
	return n
}
