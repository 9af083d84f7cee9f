// Package testenv finds what some tests need from outside the project: other
// stacks' files, and programs that give a second opinion.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Complete reports whether no test may be left out, as under .ci/run.
func Complete() bool { return os.Getenv("BPSEC_TEST_COMPLETE") != "" }

// Root returns the folder that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			t.Fatal("no go.mod above the test's folder")
		}
		dir = parent
	}
}

// Shared returns a path in the folder of other stacks' files, which lies
// beside the project. It skips the test if that folder is absent, and fails it
// if the folder is there without the path.
func Shared(t testing.TB, elem ...string) string {
	t.Helper()
	dir := filepath.Join(Root(t), "..", "shared")
	if _, err := os.Stat(dir); err != nil {
		t.Skip("skipped: the folder ../shared, with other stacks' files, is not beside the project")
	}
	path := filepath.Join(append([]string{dir}, elem...)...)
	if _, err := os.Stat(path); err != nil {
		t.Fatal(err)
	}
	return path
}

// Tool returns the path of an installed program. Without it the test is
// skipped, or failed if the run must be complete.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		if Complete() {
			t.Fatalf("%s is not installed", name)
		}
		t.Skipf("skipped: %s is not installed", name)
	}
	return path
}
