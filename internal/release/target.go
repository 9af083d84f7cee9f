package main

import (
	"bytes"
	"debug/buildinfo"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// A target is a system that a release runs on.
type target struct{ os, arch string }

var allTargets = []target{
	{"darwin", "amd64"}, {"darwin", "arm64"},
	{"linux", "amd64"}, {"linux", "arm"}, {"linux", "arm64"},
	{"windows", "amd64"},
}

func (t target) String() string { return t.os + "/" + t.arch }

// selectTargets returns the named targets in a fixed order, or all if none is named.
func selectTargets(names []string) ([]target, error) {
	for _, name := range names {
		if !slices.ContainsFunc(allTargets, func(t target) bool { return t.String() == name }) {
			return nil, fmt.Errorf("no target %q; choose from %v", name, allTargets)
		}
	}
	return slices.DeleteFunc(slices.Clone(allTargets), func(t target) bool {
		return len(names) > 0 && !slices.Contains(names, t.String())
	}), nil
}

// goCommand prepares a run of the go tool for t, overriding the builder's own
// settings. An empty variable would fall back to what "go env -w" stored.
func (t target) goCommand(args ...string) *exec.Cmd {
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "GOOS="+t.os, "GOARCH="+t.arch, "CGO_ENABLED=0", "GOFLAGS=-trimpath",
		"GOAMD64=v1", "GOARM=6", "GOARM64=v8.0", "GOFIPS140=off", "GOWORK=off")
	cmd.Stderr = os.Stderr
	return cmd
}

// A stamp is what the go tool recorded of the commit that it built.
type stamp struct {
	version string
	time    time.Time
}

// build compiles the command for t.
func (t target) build() (file, stamp, error) {
	dir, err := os.MkdirTemp("", "bpsec-release")
	if err != nil {
		return file{}, stamp{}, err
	}
	defer func() { _ = os.RemoveAll(dir) }()

	program := file{name: "bpsec", executable: true}
	if t.os == "windows" {
		program.name += ".exe"
	}
	path := filepath.Join(dir, program.name)
	if err := t.goCommand("build", "-buildvcs=true", "-ldflags=-s -w", "-o", path, "./cmd/bpsec").Run(); err != nil {
		return file{}, stamp{}, fmt.Errorf("building for %s: %w", t, err)
	}
	if program.data, err = os.ReadFile(path); err != nil {
		return file{}, stamp{}, err
	}
	built, err := readStamp(program.data)
	return program, built, err
}

func readStamp(program []byte) (stamp, error) {
	info, err := buildinfo.Read(bytes.NewReader(program))
	if err != nil {
		return stamp{}, err
	}
	for _, s := range info.Settings {
		if s.Key == "vcs.time" && strings.HasPrefix(info.Main.Version, "v") {
			committed, err := time.Parse(time.RFC3339, s.Value)
			return stamp{info.Main.Version, committed.UTC()}, err
		}
	}
	return stamp{}, errors.New("the go tool found no commit to take the version from; build in a git clone")
}
