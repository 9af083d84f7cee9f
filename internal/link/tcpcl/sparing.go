package tcpcl

import (
	"log/slog"
	"sync"
	"time"
)

// A sparing logs one line a second, so that a peer cannot fill the log.
type sparing struct {
	mu      sync.Mutex
	last    time.Time
	skipped int
}

func (s *sparing) warn(log *slog.Logger, message string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.last) < time.Second {
		s.skipped++
		return
	}
	if s.skipped > 0 {
		args = append(args, "skipped", s.skipped)
	}
	s.last, s.skipped = time.Now(), 0
	log.Warn(message, args...)
}
