//go:build unix

package atomicfile

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, name string, access Access) *File {
	t.Helper()
	f, err := Create(name, access)
	must(t, err)
	_, err = f.Write([]byte("new"))
	must(t, err)
	return f
}

func expect(t *testing.T, name, content string, mode fs.FileMode) {
	t.Helper()
	got, err := os.ReadFile(name)
	must(t, err)
	info, err := os.Stat(name)
	must(t, err)
	if string(got) != content || info.Mode() != mode {
		t.Errorf("%s holds %q with mode %v, want %q with %v", name, got, info.Mode(), content, mode)
	}
}

func TestReplace(t *testing.T) {
	commit := func(f *File) { must(t, f.Commit()) }
	for name, c := range map[string]struct {
		access  Access
		end     func(*File)
		content string
		mode    fs.FileMode
	}{
		"commit":    {Usual, commit, "new", 0o640},
		"private":   {Private, commit, "new", 0o600},
		"discard":   {Usual, (*File).Discard, "old", 0o640},
		"interrupt": {Usual, func(*File) { Abandon(func() {}) }, "old", 0o640},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			path := filepath.Join(dir, "out")
			must(t, os.WriteFile(path, []byte("old"), 0o600))
			must(t, os.Chmod(path, 0o640))
			f := start(t, path, c.access)
			expect(t, path, "old", 0o640)
			expect(t, f.file.Name(), "new", 0o600)
			c.end(f)
			expect(t, path, c.content, c.mode)
			if left, _ := os.ReadDir(dir); len(left) != 1 {
				t.Errorf("the folder holds %v", left)
			}
		})
	}
}

func TestNewFileThroughLinkObeysUmask(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o027))
	dir := t.TempDir()
	must(t, os.Symlink("real", filepath.Join(dir, "link")))
	must(t, start(t, filepath.Join(dir, "link"), Usual).Commit())
	expect(t, filepath.Join(dir, "real"), "new", 0o640)
}

func TestFIFOIsWrittenNotReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fifo")
	must(t, syscall.Mkfifo(path, 0o600))
	read := make(chan []byte)
	go func() {
		data, _ := os.ReadFile(path)
		read <- data
	}()
	must(t, start(t, path, Private).Commit())
	if got := <-read; string(got) != "new" {
		t.Errorf("read %q", got)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Type() != fs.ModeNamedPipe {
		t.Errorf("the FIFO is gone: %v", err)
	}
}
