package cli

import (
	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
)

func (a *app) fragmentCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fragment --max-size BYTES [BUNDLE]...",
		Short: "Cut bundles into fragments",
		Long: `Cut each bundle into fragments, written one after another. A bundle that fits
goes out unchanged. Sign and encrypt first: a fragment cannot be given security.`,
		Example: exampleLarge + "  bpsec fragment --max-size 1400 -o parts.bundle large.bundle",
	}
	var maxSize int64
	cmd.Flags().Var(sizeValue(&maxSize), "max-size", "the largest fragment, with its headers")
	require(cmd, "max-size")
	j := a.newJob(cmd)
	j.writes(cmd, wireBundles)
	j.step = func(in []*bundle.Bundle) (r result) {
		r.parts, r.err = in[0].Fragment(maxSize)
		return r
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error { return j.run(args) }
	return cmd
}
