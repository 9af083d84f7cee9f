package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
)

// sendAhead is how many bundles may await their outcome.
const sendAhead = 4096

func (a *app) sendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "send --link URL [BUNDLE]...",
		Short: "Send bundles over a link",
		Long: `Send bundles, unchanged, to a bundle agent, a gateway or a folder. The exit
status is 0 once the peer has them all, as far as the link can tell: TCPCL
acknowledges each bundle; STCP, MTCP and UDP do not.`,
		Example: exampleBundle + "  bpsec send --link dir://outbox plain.bundle",
	}
	var flags linkFlags
	flags.register(cmd, "keep trying to connect, and give up after this long in all (default: one try, no limit)")
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		if len(names) == 0 {
			names = []string{"-"}
		}
		return a.send(cmd.Context(), &flags, names)
	}
	return cmd
}

func (a *app) send(ctx context.Context, f *linkFlags, names []string) error {
	progress := (&job{app: a}).startProgress(names)
	defer progress.stop()
	if err := f.resolve(progress.beside(a.stderr)); err != nil {
		return err
	}
	ctx, cancel := f.bound(ctx)
	defer cancel()
	session, err := f.dial(ctx, func(_ context.Context, _ link.Transfer, done func(error)) {
		done(errors.New("this end only sends")) // not a refusal, so that the peer keeps its bundle
	})
	if err != nil {
		return fmt.Errorf("%s: %w", f.url, err)
	}
	defer hangUp(session)
	defer cancel()

	s := &sender{ctx: ctx, session: session, sent: make(chan dispatch, sendAhead)}
	in := inputs{app: a, decoder: bundle.Decoder{Limits: f.limits.bundle}, progress: progress}
	defer in.close()
	go in.read(names, s) // It is not waited for after a failure, as it may be blocked on a pipe.
	return s.await(f)
}

// A sender is the sink that puts bundles on a link.
type sender struct {
	ctx     context.Context
	session link.Session
	sent    chan dispatch // in the order of the input
}

// A dispatch is one unit of the input, on its way or found unfit to go.
type dispatch struct {
	place
	unfit   error
	outcome chan error
}

func (s *sender) pause() {}
func (s *sender) idle()  {}
func (s *sender) end()   { close(s.sent) }

func (s *sender) add(u unit) bool {
	defer u.release()
	d := dispatch{place: u.place, unfit: u.err, outcome: make(chan error, 1)}
	if most := s.session.MaxSize(); u.err == nil && most > 0 && u.first.Bundle.Size() > most {
		d.unfit = fault.Errorf(fault.ErrLimit, "its %d bytes are more than the link takes; cut it with 'bpsec fragment --max-size %d'",
			u.first.Bundle.Size(), most)
	}
	if d.unfit == nil {
		s.session.Send(s.ctx, u.first.Bundle, func(err error) { d.outcome <- err })
	} else {
		d.outcome <- nil
	}
	select {
	case s.sent <- d:
		return d.unfit == nil || classify(d.unfit).status != statusIO
	case <-s.ctx.Done():
		return false
	}
}

// await reports what became of each bundle, until the input or the link ends.
func (s *sender) await(f *linkFlags) error {
	var refusal error
	for arrived := 0; ; {
		d, more, err := s.next()
		switch {
		case errors.Is(err, link.ErrRefused):
			d.unfit = fault.Errorf(fault.ErrRefused, "%w", err)
		case err != nil:
			// Not wrapped: whatever broke the link, the output has failed.
			return fmt.Errorf("%s: %s; %s known to have arrived", f.url, err.Error(), count(arrived, "bundle"))
		case !more:
			return refusal
		}
		switch {
		case d.unfit == nil:
			arrived++
		case classify(d.unfit).status == statusIO:
			return d.unfit
		default:
			f.config.Log.Warn(d.String(), "error", d.unfit)
			refusal = cmp.Or(refusal, error(reported{d.unfit}))
		}
	}
}

func (s *sender) next() (d dispatch, more bool, err error) {
	select {
	case d, more = <-s.sent:
	case <-s.ctx.Done():
	}
	if more {
		select {
		case err = <-d.outcome:
			return d, true, err
		case <-s.ctx.Done():
		}
	}
	return d, more, context.Cause(s.ctx)
}
