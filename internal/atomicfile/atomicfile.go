// Package atomicfile writes files that appear whole or not at all.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

// Access says who may read a finished file.
type Access int

const (
	// Usual keeps the mode of the file that is replaced, or else obeys the umask.
	Usual Access = iota
	// Private is mode 0600, whatever was there before.
	Private
)

// A File collects bytes in a private file beside its destination, until Commit
// gives them the destination's name. A device or FIFO cannot be replaced, and
// is written directly.
type File struct {
	file *os.File
	name string // as the caller gave it, for messages
	dest string // with links resolved; empty if written directly
	mode fs.FileMode
}

// unfinished holds the files that Abandon must remove.
var unfinished = struct {
	sync.Mutex
	files map[*File]bool
}{files: map[*File]bool{}}

// Create starts a file that is to have the given name.
func Create(name string, access Access) (*File, error) {
	f := &File{name: name, mode: 0o600}
	if err := f.open(access); err != nil {
		return nil, f.failure(err)
	}
	return f, nil
}

func (f *File) open(access Access) error {
	old, err := os.Stat(f.name)
	exists := err == nil
	if !exists && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if exists {
		// Opening also refuses a folder, and a file that is write-protected,
		// which a rename would replace regardless.
		if f.file, err = os.OpenFile(f.name, os.O_WRONLY|os.O_APPEND, 0); err != nil {
			return err
		}
		if !old.Mode().IsRegular() || namesDescriptor(f.name) {
			return nil
		}
		_ = f.file.Close()
	}
	if f.dest, err = followLinks(f.name); err != nil {
		return err
	}

	unfinished.Lock()
	defer unfinished.Unlock()
	switch {
	case access == Private:
	case exists:
		f.mode = old.Mode().Perm()
	default:
		if f.mode, err = defaultMode(f.dest); err != nil {
			return err
		}
	}
	if f.file, err = createBeside(f.dest, 0o600); err != nil {
		return err
	}
	unfinished.files[f] = true
	return nil
}

// namesDescriptor reports whether name stands for a file that the shell opened.
func namesDescriptor(name string) bool {
	return name == "/dev/stdout" || name == "/dev/stderr" ||
		strings.HasPrefix(name, "/dev/fd/") || strings.HasPrefix(name, "/proc/self/fd/")
}

// followLinks returns the file that name leads to, which need not exist yet.
func followLinks(name string) (string, error) {
	for range 40 {
		target, err := os.Readlink(name)
		if err != nil {
			return name, nil //nolint:nilerr // Not a link, so this is the file.
		}
		if !filepath.IsAbs(target) {
			// Not filepath.Join: ".." after a linked folder must not be cleaned away.
			dir, _ := filepath.Split(name)
			target = dir + target
		}
		name = target
	}
	return "", errors.New("too many levels of symbolic links")
}

func createBeside(dest string, mode fs.FileMode) (*os.File, error) {
	dir, _ := filepath.Split(dest)
	return os.OpenFile(dir+".bpsec-"+rand.Text()+".tmp", os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
}

// defaultMode asks the system what mode a new file gets, as the umask cannot be
// read without changing it.
func defaultMode(dest string) (fs.FileMode, error) {
	probe, err := createBeside(dest, 0o666)
	if err != nil {
		return 0, err
	}
	info, err := probe.Stat()
	if err = errors.Join(err, probe.Close(), os.Remove(probe.Name())); err != nil {
		return 0, err
	}
	return info.Mode().Perm(), nil
}

// Fd returns the descriptor being written, so that a terminal can be recognized.
func (f *File) Fd() uintptr { return f.file.Fd() }

func (f *File) Write(p []byte) (int, error) {
	n, err := f.file.Write(p)
	return n, f.failure(err)
}

// Commit puts the file in place. If it fails, what had that name is untouched.
func (f *File) Commit() error {
	if f.dest == "" {
		return f.failure(f.file.Close())
	}
	defer f.Discard()
	// A file system without modes refuses this, and the file stays private.
	_ = f.file.Chmod(f.mode)
	if err := f.file.Sync(); err != nil {
		return f.failure(err)
	}
	if err := f.file.Close(); err != nil {
		return f.failure(err)
	}
	unfinished.Lock()
	defer unfinished.Unlock()
	if err := os.Rename(f.file.Name(), f.dest); err != nil {
		return f.failure(err)
	}
	delete(unfinished.files, f)
	return nil
}

// Discard removes what was written. After Commit it does nothing.
func (f *File) Discard() {
	unfinished.Lock()
	defer unfinished.Unlock()
	f.remove()
}

func (f *File) remove() {
	_ = f.file.Close()
	if unfinished.files[f] {
		_ = os.Remove(f.file.Name())
		delete(unfinished.files, f)
	}
}

// Abandon removes every unfinished file and calls exit, during which no file
// can be started or committed. It is for a program that has been interrupted.
func Abandon(exit func()) {
	unfinished.Lock()
	defer unfinished.Unlock()
	for f := range unfinished.files {
		f.remove()
	}
	exit()
}

// failure names the destination in err, as the temporary name means nothing to a user.
func (f *File) failure(err error) error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	} else if e, ok := errors.AsType[*os.LinkError](err); ok {
		err = e.Err
	}
	return fmt.Errorf("cannot write %s: %w", f.name, err)
}
