package cli

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

const checkingHelp = `A bundle passes only if every operation meant for this node holds, and one of
them authenticates the payload (see --require). Fragments among the inputs are
reassembled first.`

// A checker is the job of verify, accept and diagnose.
type checker struct {
	*nodeJob
	required []string
	options  bpsec.CheckOptions
	explains bool // the command is diagnose, so it need not point there
}

func (a *app) newChecker(cmd *cobra.Command) *checker {
	c := &checker{nodeJob: a.newNodeJob(cmd, "destination")}
	c.gathers(cmd)
	cmd.Flags().StringSliceVar(&c.required, "require", nil,
		"demand that `T` is authenticated: payload (the default), primary, a block's name or number, or none; may be repeated")
	c.registerTrust(cmd)
	cmd.PreRunE = c.requireKeysOrTrust
	return c
}

func (c *checker) run(inputs []string) (err error) {
	if c.options.Require, err = parseTargets("--require", c.required); err != nil {
		return err
	}
	if len(c.required) > 1 && slices.Contains(c.options.Require, bpsec.None) {
		return usagef("--require none cannot go with another --require")
	}
	var refused atomic.Bool
	step := c.step
	c.step = func(parts []*bundle.Bundle) result {
		r := step(parts)
		if r.err != nil && classify(r.err).status != statusIO && !errors.Is(r.err, bpsec.ErrLimit) {
			refused.Store(true)
		}
		return r
	}
	err = c.nodeJob.run(inputs)
	if _, told := errors.AsType[reported](err); told && refused.Load() && !c.json && !c.explains {
		complain(c.stderr, "to find out why, run 'bpsec diagnose' with the same keys and input")
	}
	return err
}

func (c *checker) accept(parts []*bundle.Bundle) result {
	if len(parts) > 1 {
		return c.outcome(c.node.AcceptFragments(parts, &c.options))
	}
	report, err := c.node.Accept(parts[0], &c.options)
	return c.outcome(parts[0], report, err)
}

func (c *checker) verify(parts []*bundle.Bundle) result {
	if len(parts) > 1 {
		return c.accept(parts)
	}
	report, err := c.node.Verify(parts[0], &c.options)
	return c.outcome(parts[0], report, err)
}
