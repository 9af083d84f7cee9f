package link

import (
	"cmp"
	"context"
	"errors"
	"sync"
)

// ErrClosed is for a bundle that was given to a session after its Close.
var ErrClosed = errors.New("the session is closed")

// A Flight holds the callbacks of bundles that have gone out on a link with no
// acknowledgements, until its session decides that they have arrived.
type Flight struct {
	slots chan struct{}
	wake  chan struct{}
	ended chan struct{}
	ctx   context.Context
	stop  context.CancelCauseFunc

	mu      sync.Mutex
	queue   []flying
	open    int // reserved and not yet called back
	closing bool
	failed  error // what a bundle was failed with
	settled sync.Cond
}

type flying struct {
	mark int64
	done func(error)
}

// NewFlight returns a flight of at most window bundles.
func NewFlight(window int) *Flight {
	f := &Flight{slots: make(chan struct{}, window), wake: make(chan struct{}, 1), ended: make(chan struct{})}
	f.ctx, f.stop = context.WithCancelCause(context.Background())
	f.settled.L = &f.mu
	return f
}

// Context ends when the session must: at the first Fail, or once Close has nothing to wait for.
func (f *Flight) Context() context.Context { return f.ctx }

// Fail ends the session for a reason. The first one stands.
func (f *Flight) Fail(err error) { f.stop(err) }

// Send waits for room and calls write, which returns the mark that Land must
// reach for done to get nil. Marks never fall. If write fails, or ctx ends, so
// does the session; write must return soon after that.
func (f *Flight) Send(ctx context.Context, write func() (mark int64, err error), done func(error)) {
	f.mu.Lock()
	if f.closing || f.ctx.Err() != nil {
		f.mu.Unlock()
		done(cmp.Or(context.Cause(f.ctx), ErrClosed))
		return
	}
	f.open++
	f.mu.Unlock()

	defer context.AfterFunc(ctx, func() { f.Fail(context.Cause(ctx)) })()
	var mark int64
	var err error
	select {
	case f.slots <- struct{}{}:
		if err = ctx.Err(); err == nil {
			mark, err = write()
		}
	case <-f.ctx.Done():
	}
	if err != nil {
		f.Fail(err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ctx.Err() != nil {
		mark = never
	}
	f.queue = append(f.queue, flying{mark, done})
	f.settled.Broadcast()
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

const never = 1<<63 - 1

// Added is ready when a bundle has gone out since it was last read.
func (f *Flight) Added() <-chan struct{} { return f.wake }

// Land reports the bundles up to mark as sent, and returns how many are left.
// Land and End are for one goroutine.
func (f *Flight) Land(mark int64) (left int) {
	f.mu.Lock()
	n := 0
	for n < len(f.queue) && f.queue[n].mark <= mark {
		n++
	}
	landed := f.queue[:n]
	f.queue = f.queue[n:]
	f.mu.Unlock()
	for _, b := range landed {
		b.done(nil)
		<-f.slots
	}
	clear(landed)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.open -= n; f.closing && f.open == 0 {
		f.stop(ErrClosed)
	}
	return len(f.queue)
}

// End fails what is left, once the context has ended, and closes Ended.
func (f *Flight) End() {
	f.mu.Lock()
	for len(f.queue) < f.open {
		f.settled.Wait()
	}
	left := f.queue
	f.queue = nil
	f.mu.Unlock()
	for _, b := range left {
		f.failed = context.Cause(f.ctx)
		b.done(f.failed)
	}
	close(f.ended)
}

// Ended implements [Session].
func (f *Flight) Ended() <-chan struct{} { return f.ended }

// Close implements [Session]. It fails if a bundle in flight did.
func (f *Flight) Close(ctx context.Context) error {
	f.mu.Lock()
	if f.closing = true; f.open == 0 {
		f.stop(ErrClosed)
	}
	f.mu.Unlock()
	select {
	case <-f.ended:
	case <-ctx.Done():
		f.Fail(context.Cause(ctx))
		<-f.ended
	}
	return f.failed
}
