//go:build unix

package dir

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/linktest"
)

var wire, other = linktest.Bundle(1, 100), linktest.Bundle(2, 101)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// watch serves a new folder, and returns a way to drop a file into it.
func watch(t *testing.T, c link.Config) (*linktest.Server, func(name string, content []byte) string) {
	t.Parallel()
	c.Address = t.TempDir()
	return linktest.Serve(t, Layer, c), func(name string, content []byte) string {
		path := filepath.Join(c.Address, name)
		must(t, os.WriteFile(path, content, 0o600))
		return path
	}
}

func awaitGone(t *testing.T, path string) {
	t.Helper()
	linktest.Eventually(t, path+" is gone", func() bool { _, err := os.Lstat(path); return err != nil })
}

func TestHalfWrittenFileWaits(t *testing.T) {
	s, drop := watch(t, link.Config{})
	for _, n := range []int{0, 10, len(wire) - 1} {
		drop("a", wire[:n])
		drop("b", other)
		s.Expect(t, other, nil)
		awaitGone(t, filepath.Join(s.Address, "b"))
	}
	path := drop("a", wire)
	s.Expect(t, wire, nil)
	awaitGone(t, path)
}

func TestAbandonedFileIsOfferedAtLast(t *testing.T) {
	s, drop := watch(t, link.Config{Idle: 300 * time.Millisecond})
	drop("a", wire[:50])
	s.Expect(t, wire[:50], link.ErrRefused)
}

func TestRefusedFilesAreAllKept(t *testing.T) {
	s, drop := watch(t, link.Config{MaxBundle: int64(len(wire))})
	name := strings.Repeat("n", 255)
	for range 2 {
		path := drop(name, wire)
		s.Expect(t, wire, link.ErrRefused)
		awaitGone(t, path)
	}
	awaitGone(t, drop("too large", other))
	if kept, _ := os.ReadDir(filepath.Join(s.Address, refusedFolder)); len(kept) != 3 || len(s.Inbox) > 0 {
		t.Errorf("kept %v, and offered %d more", kept, len(s.Inbox))
	}
}

func TestOnlyVisibleRegularFilesAreRead(t *testing.T) {
	s, drop := watch(t, link.Config{})
	hidden := drop(".hidden", other)
	must(t, os.Symlink(hidden, filepath.Join(s.Address, "link")))
	must(t, syscall.Mkfifo(filepath.Join(s.Address, "fifo"), 0o600))
	must(t, os.Mkdir(filepath.Join(s.Address, "folder"), 0o700))
	path := drop("z -rf\n\x1b[2J*", wire)
	if a := s.Expect(t, wire, nil); strings.ContainsAny(a.Address, "\n\x1b") {
		t.Errorf("the address %q is not fit for a log", a.Address)
	}
	awaitGone(t, path)
	if left, _ := os.ReadDir(s.Address); len(left) != 4 {
		t.Error("left", left)
	}
}

func TestRefusedFolderIsNotFollowedElsewhere(t *testing.T) {
	s, drop := watch(t, link.Config{})
	elsewhere := t.TempDir()
	must(t, os.Symlink(elsewhere, filepath.Join(s.Address, refusedFolder)))
	path := drop("a", wire)
	s.Expect(t, wire, link.ErrRefused)
	s.Stop()
	if _, err := os.Stat(path); err != nil {
		t.Error("the file was moved:", err)
	}
}

func TestFileReplacedMeanwhileIsNotRemoved(t *testing.T) {
	s, drop := watch(t, link.Config{})
	path := drop("a", wire)
	first := linktest.Await(t, s.Inbox)
	must(t, os.Rename(drop(".new", other), path))
	first.Answer(nil)
	s.Expect(t, other, nil)
}

func TestMediumComesAndGoes(t *testing.T) {
	t.Parallel()
	medium := filepath.Join(t.TempDir(), "stick")
	c := link.Config{Address: filepath.Join(medium, "box")}
	s := linktest.Serve(t, Layer, c)
	if _, err := Layer.Dial(t.Context(), c, nil); !errors.Is(err, os.ErrNotExist) {
		t.Fatal("dialled an absent medium:", err)
	}
	must(t, os.Mkdir(medium, 0o700))
	session := linktest.Dial(t, Layer, c)
	linktest.Sent(t, linktest.Send(session, wire))
	s.Expect(t, wire, nil)
	must(t, os.RemoveAll(medium))
	if err := linktest.Await(t, linktest.Send(session, wire)); !link.Later(err) {
		t.Error("outcome without the medium:", err)
	}
	linktest.Await(t, session.Ended())
}
