package link

import (
	"context"
	"errors"
	"sync"
	"time"
)

const (
	intakeCount = 1024
	intakeBytes = 1 << 20
	firstRetry  = 10 * time.Millisecond
	lastRetry   = time.Second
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

// An Intake feeds a [Receiver] for a layer that cannot tell its peer to try
// later. It keeps such a transfer and offers it again, and admits no other
// meanwhile, so that the layer stops reading.
type Intake struct {
	r       Receiver
	retries context.Context
	retry   sync.Mutex // One transfer is offered again at a time.

	mu                  sync.Mutex
	changed             sync.Cond
	open, waiting, lost int
	bytes               int64
}

// NewIntake returns an intake that offers transfers again until ctx ends.
func NewIntake(ctx context.Context, r Receiver) *Intake {
	in := &Intake{r: r, retries: ctx}
	in.changed.L = &in.mu
	return in
}

// Offer waits for room and hands t over, under ctx. It calls release once t has
// been taken, refused or given up. It reports false once one has been given up.
func (in *Intake) Offer(ctx context.Context, t Transfer, release func()) bool {
	size := t.Data.Len()
	in.mu.Lock()
	for in.waiting > 0 || in.open >= intakeCount || in.bytes >= intakeBytes {
		in.changed.Wait()
	}
	in.open, in.bytes = in.open+1, in.bytes+size
	in.mu.Unlock()

	finish := func(waited, lost int) {
		release()
		in.mu.Lock()
		defer in.mu.Unlock()
		in.open, in.bytes = in.open-1, in.bytes-size
		in.waiting, in.lost = in.waiting-waited, in.lost+lost
		in.changed.Broadcast()
	}
	in.r(ctx, t, func(answer error) {
		if !Later(answer) {
			finish(0, 0)
			return
		}
		in.mu.Lock()
		defer in.mu.Unlock()
		in.waiting++
		go func() {
			if in.insist(ctx, t) {
				finish(1, 0)
			} else {
				finish(1, 1)
			}
		}()
	})
	in.mu.Lock()
	defer in.mu.Unlock()
	for in.waiting > 0 {
		in.changed.Wait()
	}
	return in.lost == 0
}

func (in *Intake) insist(ctx context.Context, t Transfer) bool {
	in.retry.Lock()
	defer in.retry.Unlock()
	answer := make(chan error, 1)
	for wait := firstRetry; ; wait = min(2*wait, lastRetry) {
		in.r(ctx, t, func(err error) { answer <- err })
		if !Later(<-answer) {
			return true
		}
		if !Pause(in.retries, wait) {
			return false
		}
	}
}

// Wait returns once every transfer has been released, with the number given up.
func (in *Intake) Wait() (lost int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for in.open > 0 {
		in.changed.Wait()
	}
	return in.lost
}
