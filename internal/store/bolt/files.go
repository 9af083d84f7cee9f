package bolt

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
)

const (
	fileSuffix      = ".bundle"
	temporaryPrefix = ".store-new-"
)

func fileName(number uint64) string { return fmt.Sprintf("%016x%s", number, fileSuffix) }

func parseFileName(name string) (uint64, bool) {
	number, err := strconv.ParseUint(strings.TrimSuffix(name, fileSuffix), 16, 64)
	return number, err == nil && fileName(number) == name
}

// writeFile makes a durable file of b, sealed if there is a seal.
func writeFile(dir string, b *bundle.Bundle, seal *seal) (number uint64, sum uint32, err error) {
	var random [8]byte
	_, _ = rand.Read(random[:]) // It never fails.
	number = be.Uint64(random[:])
	f, err := os.OpenFile(filepath.Join(dir, fileName(number)), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return 0, 0, err
	}
	crc := crc32.New(castagnoli)
	w := bufio.NewWriterSize(io.MultiWriter(f, crc), chunkSize)
	if seal != nil {
		err = seal.writeBundle(w, b)
	} else {
		_, err = b.WriteTo(w)
	}
	if err == nil {
		err = w.Flush()
	}
	if err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = syncFolder(dir)
	}
	if err != nil {
		_ = os.Remove(f.Name()) // Or else the next start does.
	}
	return number, crc.Sum32(), err
}

// A file is opened for each read, so that entries hold no descriptors.
type file string

func (name file) ReadAt(p []byte, offset int64) (int, error) {
	f, err := os.Open(string(name))
	if err != nil {
		return 0, err
	}
	defer func() { _ = f.Close() }()
	return f.ReadAt(p, offset)
}

func (name file) check(size int64, sum uint32) error {
	f, err := os.Open(string(name))
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	crc := crc32.New(castagnoli)
	n, err := io.Copy(crc, f)
	if err == nil && (n != size || crc.Sum32() != sum) {
		return fmt.Errorf("%s: %w", name, errChecksum)
	}
	return err
}

func (s *Store) removeFile(h head) {
	if h.flags&flagFile == 0 {
		return
	}
	if err := os.Remove(filepath.Join(s.dir, fileName(h.file))); err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.options.Log.Warn("cannot remove a bundle's file before the next start", "error", err)
	}
}

// removeOrphans removes what a crash left, and no file that the store did not make.
func removeOrphans(dir string, named map[uint64]bool) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if number, ok := parseFileName(e.Name()); ok && !named[number] || strings.HasPrefix(e.Name(), temporaryPrefix) {
			if err := os.Remove(filepath.Join(dir, e.Name())); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	return nil
}

// publish has fill write and sync a private file, and gives that the name path,
// unless another process was first.
func publish(path string, fill func(temporary string) error) error {
	temporary := filepath.Join(filepath.Dir(path), temporaryPrefix+rand.Text())
	defer func() { _ = os.Remove(temporary) }()
	if err := fill(temporary); err != nil {
		return err
	}
	if os.Link(temporary, path) != nil {
		// Not every file system has links.
		if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
			if err := os.Rename(temporary, path); err != nil {
				return err
			}
		}
	}
	return syncFolder(filepath.Dir(path))
}

func syncFolder(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // It has no such call.
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
