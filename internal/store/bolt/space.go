package bolt

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"syscall"
	"time"
)

const (
	firstRetry = 10 * time.Millisecond
	lastRetry  = 500 * time.Millisecond
	// minReserve is the room in the database that only deletes may use.
	minReserve = 1 << 20
	maxStep    = 16 << 20
)

func isFull(err error) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	if ok && runtime.GOOS == "windows" {
		return errno == 39 || errno == 112 // ERROR_HANDLE_DISK_FULL, ERROR_DISK_FULL
	}
	return ok && (errno == syscall.ENOSPC || errno == syscall.EFBIG || errno == syscall.EDQUOT)
}

// withErrno restores the cause of a failure to grow the file, of which bbolt
// keeps only the text.
func withErrno(err error) error {
	if err == nil || isSystemError(err) {
		return err
	}
	for _, errno := range [...]syscall.Errno{syscall.ENOSPC, syscall.EFBIG, syscall.EDQUOT} {
		if text, ok := strings.CutSuffix(err.Error(), errno.Error()); ok {
			return fmt.Errorf("%s%w", text, errno)
		}
	}
	return err
}

func isSystemError(err error) bool {
	_, ok := errors.AsType[syscall.Errno](err)
	return ok
}

// makeRoom makes sure that the file owns the disk blocks for n more bytes, and a
// reserve. bbolt changes no page in place, so even a delete needs free ones; and
// it grows its file by a hole, which a full disk cannot fill.
func (d *database) makeRoom(n int64) error {
	size, err := d.size()
	if err != nil {
		return err
	}
	used := d.used.Load()
	if size < used || d.broken.Load() != nil {
		return d.stop(d.damaged("it was cut short while in use"))
	}
	// Pages may be half empty, and the list of free pages grows with the file.
	stats, reserve := d.bolt.Stats(), minReserve+used/512
	free := int64(stats.FreePageN+stats.PendingPageN) * pageSize
	short := 2*n + reserve - (size - used + free)
	if short <= 0 {
		return nil
	}
	if err = allocate(d.file, size, short+min(size, maxStep)); isFull(err) {
		err = allocate(d.file, size, short)
	}
	if err != nil {
		return err
	}
	return d.file.Sync()
}

func writeZeros(f *os.File, offset, n int64) error {
	zeros := make([]byte, 64<<10)
	for end := offset + n; offset < end; offset += int64(len(zeros)) {
		if _, err := f.WriteAt(zeros[:min(int64(len(zeros)), end-offset)], offset); err != nil {
			return err
		}
	}
	return nil
}

// A throttle lets one log line through each minute.
type throttle struct{ last time.Time }

func (t *throttle) allow() bool {
	if !t.last.IsZero() && time.Since(t.last) < time.Minute {
		return false
	}
	t.last = time.Now()
	return true
}

func (s *Store) logFull(message string) {
	s.mu.Lock()
	allowed, bytes := s.fullLog.allow(), s.index.bytes
	s.mu.Unlock()
	if allowed {
		s.options.Log.Warn(message, "store", s.dir, "bytes", bytes)
	}
}
