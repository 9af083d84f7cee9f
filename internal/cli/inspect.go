package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/suite"
)

func (a *app) inspectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect [--keys FILE] [BUNDLE]...",
		Short: "Draw a bundle and its security",
		Long: `Draw each bundle: its blocks, which operation covers which block and from whom,
and what is ciphertext. With --keys it also shows whether each check holds.
A failed check does not change the exit status: use verify to decide.`,
		Example: exampleMACKey + exampleBundle + "  bpsec sign --keys k.jwks plain.bundle | bpsec inspect --keys k.jwks",
	}
	n := a.newNodeJob(cmd, "destination")
	n.registerTrust(cmd)
	n.step = func(in []*bundle.Bundle) result {
		report, err := n.node.Inspect(in[0])
		r := result{bundle: in[0], report: report, err: err}
		r.view = view{Primary: describePrimary(r.bundle), Blocks: describeBlocks(r.bundle, func(number uint64) bool {
			return slices.ContainsFunc(r.report.Operations, func(op bpsec.Operation) bool {
				return op.Service == suite.Confidentiality && op.Target == number
			})
		})}
		if err == nil && n.config.Strict && len(r.report.Findings) > 0 {
			r.err = fault.Errorf(fault.ErrRefused, "refused under --strict, with %s", count(len(r.report.Findings), "finding"))
		}
		return r
	}
	n.show = draw
	cmd.RunE = func(_ *cobra.Command, args []string) error { return n.run(args) }
	return cmd
}
