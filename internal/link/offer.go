package link

import (
	"context"
	"errors"
	"time"
)

// Pause waits for d, and reports false if ctx ends first.
func Pause(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// Later reports whether a [Receiver]'s answer asks for the transfer again.
func Later(answer error) bool { return answer != nil && !errors.Is(answer, ErrRefused) }
