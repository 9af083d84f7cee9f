package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/bundleseal/bpsec/internal/cli"
	"github.com/bundleseal/bpsec/internal/testenv"
)

func TestMain(m *testing.M) {
	// The race detector would otherwise wait a second at the end of every command.
	if err := os.Setenv("GORACE", "atexit_sleep_ms=0"); err != nil {
		panic(err)
	}
	testscript.Main(m, map[string]func(){"bpsec": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("EXAMPLES", filepath.Join(testenv.Root(t), "examples"))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status": cmdStatus, "random": cmdRandom, "flip": cmdFlip, "mode": cmdMode,
		},
	})
}

// status N PROGRAM ARGS... runs a program that must exit with status N.
func cmdStatus(ts *testscript.TestScript, _ bool, args []string) {
	got, err := 0, ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		got, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if got != number(ts, args[0]) {
		ts.Fatalf("exit status %d, want %s", got, args[0])
	}
}

// random FILE SIZE writes seeded noise.
func cmdRandom(ts *testscript.TestScript, _ bool, args []string) {
	data := make([]byte, number(ts, args[1]))
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), data, 0o600))
}

// flip FILE N COPY copies a file with a bit changed N bytes before its end.
func cmdFlip(ts *testscript.TestScript, _ bool, args []string) {
	data := []byte(ts.ReadFile(args[0]))
	data[len(data)-number(ts, args[1])] ^= 1
	ts.Check(os.WriteFile(ts.MkAbs(args[2]), data, 0o600))
}

// mode FILE OCTAL checks a file's permissions.
func cmdMode(ts *testscript.TestScript, _ bool, args []string) {
	info, err := os.Stat(ts.MkAbs(args[0]))
	ts.Check(err)
	if got := fmt.Sprintf("%04o", info.Mode().Perm()); got != args[1] {
		ts.Fatalf("%s has mode %s, want %s", args[0], got, args[1])
	}
}

func number(ts *testscript.TestScript, s string) int {
	n, err := strconv.Atoi(s)
	ts.Check(err)
	return n
}

// run runs the command in this process.
func run(stdin []byte, args ...string) (status int, stdout []byte, stderr string) {
	var out, messages bytes.Buffer
	status = cli.Run(args, bytes.NewReader(stdin), &out, &messages)
	return status, out.Bytes(), messages.String()
}

func mustRun(t *testing.T, stdin []byte, args ...string) []byte {
	t.Helper()
	status, stdout, stderr := run(stdin, args...)
	if status != 0 {
		t.Fatalf("bpsec %q: exit status %d\n%s", args, status, stderr)
	}
	return stdout
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}
