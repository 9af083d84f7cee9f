// Package dir is a link through a folder, one bundle in each file: for file
// drops and removable media.
package dir

import (
	"bufio"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
)

// Layer is a folder.
var Layer = link.Layer{Dial: dial, Listen: listen}

type session struct {
	folder string
	ended  chan struct{}
	life   context.Context
	end    context.CancelCauseFunc

	mu   sync.Mutex // held through a Send
	last time.Time  // in the newest name
}

func dial(_ context.Context, c link.Config, _ link.Receiver) (link.Session, error) {
	// Missing parents mean that the medium is out. Making them would fill the mount point instead.
	err := os.Mkdir(c.Address, 0o777)
	switch {
	case err == nil:
		err = syncFolder(filepath.Dir(filepath.Clean(c.Address)))
	case errors.Is(err, fs.ErrNotExist):
		err = fmt.Errorf("%w; create the folder above it, or put the medium in", err)
	case errors.Is(err, fs.ErrExist):
		err = checkFolder(c.Address)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the folder: %w", err)
	}
	s := &session{folder: c.Address, ended: make(chan struct{})}
	s.life, s.end = context.WithCancelCause(context.Background())
	context.AfterFunc(s.life, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		close(s.ended)
	})
	return s, nil
}

func checkFolder(path string) error {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		return fmt.Errorf("%s is not a folder", path)
	}
	return err
}

func (s *session) Peer() eid.EID          { return eid.EID{} }
func (s *session) MaxSize() int64         { return 0 }
func (s *session) Ended() <-chan struct{} { return s.ended }

func (s *session) Close(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { s.end(link.ErrClosed) })()
	s.mu.Lock()
	s.end(link.ErrClosed)
	s.mu.Unlock()
	<-s.ended
	return nil
}

func (s *session) Send(ctx context.Context, b link.Outgoing, done func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.life.Err() != nil {
		done(context.Cause(s.life))
		return
	}
	err := s.write(ctx, b)
	if err != nil {
		err = fmt.Errorf("cannot write to the folder: %w", err)
		s.end(err)
	}
	done(err)
}

// newName sorts in the order of sending, and is unique among all writers. It
// owes nothing to the bundle, and suits FAT.
func (s *session) newName() string {
	now := time.Now().UTC().Truncate(time.Microsecond)
	if !now.After(s.last) {
		now = s.last.Add(time.Microsecond)
	}
	s.last = now
	return now.Format("20060102T150405.000000Z-") + rand.Text() + ".bundle"
}

func (s *session) write(ctx context.Context, b link.Outgoing) error {
	name := s.newName()
	hidden := filepath.Join(s.folder, "."+name+".part")
	file, err := os.OpenFile(hidden, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(stoppable{file, ctx, s.life})
	if err = link.WriteWhole(out, b); err == nil {
		err = errors.Join(out.Flush(), file.Sync())
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = moveNew(hidden, filepath.Join(s.folder, name))
	}
	if err != nil {
		_ = os.Remove(hidden)
		return err
	}
	return syncFolder(s.folder)
}

// stoppable fails once the call or the session has ended.
type stoppable struct {
	w          io.Writer
	call, life context.Context
}

func (s stoppable) Write(p []byte) (int, error) {
	if err := errors.Join(s.call.Err(), s.life.Err()); err != nil {
		return 0, err
	}
	return s.w.Write(p)
}

// moveNew renames, but not over anything. Hard links would close the gap between
// its two steps, but FAT has none; random names do instead.
func moveNew(from, to string) error {
	if _, err := os.Lstat(to); err == nil {
		return &fs.PathError{Op: "rename", Path: to, Err: fs.ErrExist}
	}
	return os.Rename(from, to)
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	folder, err := os.Open(path)
	if errors.Is(err, fs.ErrPermission) { // A drop box may be written and not read.
		return nil
	} else if err != nil {
		return err
	}
	defer func() { _ = folder.Close() }()
	if err := folder.Sync(); !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil // Not every file system can.
}
