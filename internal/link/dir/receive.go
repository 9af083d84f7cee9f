package dir

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/textfile"
)

const (
	poll = 200 * time.Millisecond
	// A file that is no bundle may be one whose space was set aside before its bytes came.
	junkAfter     = 2 * time.Second
	retryAfter    = time.Second
	window        = 64
	inMemory      = 256 << 10
	refusedFolder = "refused"
	maxStem       = 200 // leaves room for a suffix in a name of 255 bytes
)

var errUnfinished = errors.New("the file is still being written")

type listener struct {
	c       link.Config
	files   map[string]*sighting
	trouble string // with the folder, as last logged
}

// A sighting is a file since it last changed.
type sighting struct {
	info        fs.FileInfo
	since, next time.Time // next is when to look at it again
	finished    bool      // dealt with, though it could not be removed
	warned      bool
}

func listen(c link.Config) (link.Listener, error) {
	if err := checkFolder(c.Address); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("cannot use the folder: %w", err)
	}
	return &listener{c: c.WithDefaults()}, nil
}

func (l *listener) Address() string { return l.c.Address }
func (l *listener) Close() error    { return nil }

func (l *listener) Serve(ctx context.Context, r link.Receiver, _ func(link.Session)) error {
	for {
		l.offerAll(ctx, r, l.scan())
		if !link.Pause(ctx, poll) {
			return nil
		}
	}
}

// scan returns, in the order of their names, the files that are as they were at the last scan.
func (l *listener) scan() (still []*sighting) {
	entries, err := os.ReadDir(l.c.Address)
	if err == nil {
		l.trouble = ""
	} else if l.trouble != err.Error() {
		l.trouble = err.Error()
		l.c.Log.Warn("waiting for the folder", "error", err)
	}
	now, files := time.Now(), make(map[string]*sighting, len(entries))
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), ".") || !entry.Type().IsRegular() {
			continue
		}
		info, err := entry.Info()
		if err != nil {
			continue
		}
		s := l.files[entry.Name()]
		if s == nil || !unchanged(s.info, info) {
			s = &sighting{info: info, since: now}
		} else if !s.finished && !now.Before(s.next) {
			still = append(still, s)
		}
		files[entry.Name()] = s
	}
	l.files = files
	return still
}

func unchanged(a, b fs.FileInfo) bool {
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

func (l *listener) offerAll(ctx context.Context, r link.Receiver, files []*sighting) {
	var open sync.WaitGroup
	defer open.Wait()
	var busy atomic.Bool
	slots := make(chan struct{}, window)
	for _, s := range files {
		if slots <- struct{}{}; ctx.Err() != nil || busy.Load() {
			return
		}
		path := filepath.Join(l.c.Address, s.info.Name())
		s.next = time.Now().Add(retryAfter)
		file, data, err := l.open(path, s)
		if err != nil {
			if errors.Is(err, link.ErrRefused) {
				l.warn(s, err)
				l.finish(path, s, err)
			} else if !errors.Is(err, errUnfinished) && !errors.Is(err, fs.ErrNotExist) {
				l.warn(s, err)
			}
			<-slots
			continue
		}
		answer := make(chan error, 1)
		open.Go(func() {
			err := <-answer
			_ = file.Close()
			if !link.Later(err) {
				l.finish(path, s, err)
			}
			<-slots
		})
		r(ctx, link.Transfer{Data: data, Address: textfile.Escape(path)}, func(err error) {
			if link.Later(err) {
				busy.Store(true)
			}
			answer <- err
		})
	}
}

// open returns the file that was sighted, if it is ready to be offered.
func (l *listener) open(path string, s *sighting) (_ *os.File, data bundle.Data, err error) {
	size := s.info.Size()
	if size > l.c.MaxBundle {
		return nil, data, fmt.Errorf("%w: its %d bytes are over the limit of %d", link.ErrRefused, size, l.c.MaxBundle)
	}
	// The name may have become a FIFO or a symbolic link since the scan.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, data, err
	}
	defer func() {
		if err != nil {
			_ = file.Close()
		}
	}()
	if info, err := file.Stat(); err != nil || !unchanged(s.info, info) {
		return nil, data, errUnfinished
	}
	if data = bundle.Range(file, 0, size); size <= inMemory {
		wire, err := data.Bytes()
		if err != nil {
			return nil, data, err
		}
		data = bundle.Bytes(wire)
	}
	if time.Since(s.since) < l.patience(data) {
		return nil, data, errUnfinished
	}
	return file, data, nil
}

// patience is how long a file with this content must stay unchanged. A writer
// may pause for longer than a poll, but then its bundle is cut short.
func (l *listener) patience(data bundle.Data) time.Duration {
	_, err := bundle.Decoder{}.DecodeAt(new(bundle.Bundle), data, 0, data.Len())
	switch {
	case data.Len() == 0, errors.Is(err, io.ErrUnexpectedEOF):
		return l.c.Idle
	case err != nil:
		return min(l.c.Idle, junkAfter)
	}
	return 0
}

// finish removes a file that was taken, and moves aside one that was refused.
func (l *listener) finish(path string, s *sighting, refusal error) {
	s.finished = true
	info, err := os.Lstat(path)
	switch {
	case err != nil, !unchanged(s.info, info): // Whatever is there now has not been offered.
		return
	case refusal == nil:
		err = os.Remove(path)
	default:
		err = moveAside(path)
	}
	if err != nil {
		l.warn(s, fmt.Errorf("it stays in the folder, and will be read again after a restart: %w", err))
	}
}

func moveAside(path string) error {
	aside := filepath.Join(filepath.Dir(path), refusedFolder)
	if err := os.Mkdir(aside, 0o777); err != nil {
		if info, _ := os.Lstat(aside); info == nil || !info.IsDir() {
			return err
		}
	}
	err := moveNew(path, filepath.Join(aside, filepath.Base(path)))
	if errors.Is(err, fs.ErrExist) {
		name := filepath.Base(path)
		name = strings.ToValidUTF8(name[:min(len(name), maxStem)], "")
		return moveNew(path, filepath.Join(aside, name+"."+rand.Text()))
	}
	return err
}

func (l *listener) warn(s *sighting, err error) {
	if !s.warned {
		s.warned = true
		l.c.Log.Warn("trouble with a file", "file", textfile.Escape(s.info.Name()), "error", textfile.Escape(err.Error()))
	}
}
