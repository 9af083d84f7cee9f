package link

import (
	"log/slog"
	"sync"
	"time"
)

// A Sparing logs one line a second, so that a peer cannot fill the log.
type Sparing struct {
	mu      sync.Mutex
	last    time.Time
	skipped int
}

// Warn logs, or counts the line as skipped.
func (s *Sparing) Warn(log *slog.Logger, message string, args ...any) {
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
