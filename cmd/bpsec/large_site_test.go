//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// A site is a folder with a payload, and with the keys and plain bundles that
// have been asked for. It is the command's TMPDIR too.
type site struct {
	program, dir string
	sum          uint32 // of the payload
}

func noError(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func newSite(tb testing.TB, program string, size int64) *site {
	tb.Helper()
	s, sum := &site{program: program, dir: tb.TempDir()}, crc32.NewIEEE()
	file, err := os.Create(s.path("payload"))
	noError(tb, err)
	_, err = io.CopyN(io.MultiWriter(file, sum), rand.NewChaCha8([32]byte{}), size)
	noError(tb, errors.Join(err, file.Close()))
	noError(tb, os.WriteFile(s.path("policy.yaml"), []byte("rules: [{at: origin, role: source, service: integrity}]"), 0o600))
	s.sum = sum.Sum32()
	return s
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) command(tb testing.TB, args string) *exec.Cmd {
	cmd := exec.CommandContext(tb.Context(), s.program, strings.Fields(args)...)
	cmd.Dir, cmd.Env, cmd.Stderr = s.dir, append(os.Environ(), "TMPDIR="+s.dir), new(bytes.Buffer)
	return cmd
}

func (s *site) open(tb testing.TB, name string) *os.File {
	tb.Helper()
	file, err := os.OpenFile(s.path(name), os.O_RDWR|os.O_CREATE, 0o600)
	noError(tb, err)
	return file
}

// piped hides that a reader is a file, so that the command is given a pipe.
type piped struct{ io.Reader }

func exits(tb testing.TB, cmd *exec.Cmd, err error, status int, message string) {
	tb.Helper()
	if cmd.ProcessState.ExitCode() != status || !strings.Contains(fmt.Sprint(cmd.Stderr), message) {
		tb.Fatalf("%v: %v, want status %d and %q\n%s", cmd.Args, err, status, message, cmd.Stderr)
	}
}

func (s *site) needKey(tb testing.TB, alg string) {
	tb.Helper()
	if _, err := os.Stat(s.path(alg + ".jwks")); err != nil {
		cmd := s.command(tb, fmt.Sprintf("keygen --keys %[1]s.jwks --kid k --alg %[1]s --eid ipn:[10-20].*", alg))
		exits(tb, cmd, cmd.Run(), 0, "")
	}
}

func (s *site) prepare(tb testing.TB, c largeCase) {
	tb.Helper()
	s.needKey(tb, c.alg)
	if _, err := os.Stat(s.path(c.protocol)); err != nil {
		s.take(tb, step{"create --source ipn:10.1 --dest ipn:20.1 --protocol " + c.protocol, "payload", c.protocol}, "file")
	}
}

// take runs a step on a "file" or a "pipe", and returns its peak memory in MiB.
func (s *site) take(tb testing.TB, st step, from string) float64 {
	tb.Helper()
	cmd, sum := s.command(tb, st.args), crc32.NewIEEE()
	if from == "pipe" {
		in := s.open(tb, st.in)
		defer func() { _ = in.Close() }()
		cmd.Stdin = piped{in}
	} else {
		cmd.Args = append(cmd.Args, st.in)
	}
	if st.out == "payload" {
		cmd.Stdout = sum
	} else if st.out != "" {
		_ = os.Remove(s.path(st.out))
		out := s.open(tb, st.out)
		defer func() { _ = out.Close() }()
		cmd.Stdout = out
	}
	exits(tb, cmd, cmd.Run(), 0, "")
	if st.out == "payload" && sum.Sum32() != s.sum {
		tb.Fatalf("%s, from a %s: the payload differs", st.args, from)
	}
	return float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1024
}
