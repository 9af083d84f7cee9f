package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/signal"
	"sync"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/scheme"
)

var errEnough = errors.New("no more bundles are wanted now")

// A receiver writes what a link brings.
type receiver struct {
	*app
	link    linkFlags
	to      outputFlags
	want    int // 0 for any number
	connect bool
	stop    context.CancelFunc

	mu               sync.Mutex
	out              *output
	got              int
	refusal, failure error
}

func (a *app) receiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "receive --link URL",
		Short: "Receive bundles from a link",
		Long: `Listen on a link, or watch a folder, and write the bundles as they came. Nothing
is verified: pipe them to accept or process for that.

It runs until --count bundles have come, --timeout has passed, or it is
interrupted. In each case, what has come by then is kept.`,
		Example: exampleBundle + "  bpsec send --link dir://inbox plain.bundle\n" +
			"  bpsec receive --link dir://inbox --count 1 --timeout 10s | bpsec inspect",
		Args: cobra.NoArgs,
	}
	r := &receiver{app: a}
	r.link.register(cmd, "stop after this long; it is a failure if no bundle came, or fewer than --count")
	r.to.register(cmd)
	flags := cmd.Flags()
	flags.Lookup("max-bundle-size").Usage = "limit a bundle (default 16GiB)"
	flags.Var(countValue(&r.want), "count", "stop after this many bundles")
	flags.BoolVar(&r.connect, "connect", false, "connect to a TCPCL peer that listens, and take what it sends")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return r.run(cmd.Context()) }
	return cmd
}

func (r *receiver) run(ctx context.Context) (err error) {
	if err := r.link.resolve(r.stderr); err != nil {
		return err
	}
	if r.connect && !r.link.layer.TwoWay {
		return usagef("--connect: on %s the side that connects only sends; use tcpcl4 or tcpcl3", r.link.url)
	}
	if r.out, err = r.openOutput(r.to, wireBundles, []string{r.link.cert, r.link.key, r.link.trust}); err != nil {
		return err
	}
	defer r.out.discard()

	// What was acknowledged must reach the output, so a signal is an orderly end.
	nohup := signal.Ignored(syscall.SIGHUP)
	ctx, hangups, release := takeSignals(ctx)
	defer release()
	ctx, r.stop = r.link.bound(ctx)
	defer r.stop()
	if !nohup {
		go func() {
			select {
			case <-hangups:
				r.stop()
			case <-ctx.Done():
			}
		}()
	}
	serve := r.listen
	if r.connect {
		serve = r.collect
	}
	if err = serve(ctx); err != nil {
		err = fmt.Errorf("%s: %w", r.link.url, err)
	} else if late, ok := errors.AsType[timedOut](context.Cause(ctx)); ok && r.got < max(r.want, 1) {
		err = fmt.Errorf("%s: %w, with %s received", r.link.url, late, count(r.got, "bundle"))
	}
	if r.failure == nil && r.got > 0 && r.got != r.want {
		r.failure = r.out.commit()
	}
	return cmp.Or(r.failure, err, r.refusal)
}

func (r *receiver) listen(ctx context.Context) error {
	listener, err := r.link.layer.Listen(r.link.config)
	if err != nil {
		return err
	}
	if !scheme.IsDir(r.link.url) {
		complain(r.stderr, "listening on "+listener.Address())
	}
	return listener.Serve(ctx, r.take, nil)
}

func (r *receiver) collect(ctx context.Context) error {
	session, err := r.link.dial(ctx, r.take)
	if err != nil {
		return err
	}
	select {
	case <-session.Ended():
	case <-ctx.Done():
	}
	hangUp(session)
	if ctx.Err() == nil && r.got < r.want {
		return fmt.Errorf("the peer ended the session, with %s received", count(r.got, "bundle"))
	}
	return nil
}

// take is a [link.Receiver].
func (r *receiver) take(_ context.Context, t link.Transfer, done func(error)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.failure != nil || r.want > 0 && r.got == r.want {
		done(errEnough)
		return
	}
	switch err := r.check(t); {
	case err == nil:
		r.failure = r.write(t.Data)
	case fault.Kind(err) == nil:
		r.failure = err
	default:
		r.link.config.Log.Warn("left out a transfer", "from", t.Address, "error", err)
		r.refusal = cmp.Or(r.refusal, error(reported{err}))
		done(link.ErrRefused)
		return
	}
	done(r.failure)
	if r.failure != nil || r.got == r.want {
		r.stop()
	}
}

// check keeps out all but one whole bundle, as anything else would hide those after it in the output.
func (r *receiver) check(t link.Transfer) error {
	size := t.Data.Len()
	if t.Partial {
		return fault.Errorf(fault.ErrMalformed, "the link broke after %s", count(size, "byte"))
	}
	n, err := bundle.Decoder{Limits: r.link.limits.bundle}.DecodeAt(new(bundle.Bundle), t.Data, 0, size)
	if err == nil && n < size {
		return fault.Errorf(fault.ErrMalformed, "it has %s after its bundle; a link carries one at a time", count(size-n, "byte"))
	}
	return err
}

func (r *receiver) write(wire bundle.Data) error {
	if err := r.out.write(wire); err != nil {
		return err
	}
	if r.got++; r.got == r.want {
		return r.out.commit()
	}
	return r.out.buf.Flush()
}
