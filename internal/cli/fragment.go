package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
)

// fewFragments is about how many a worker may make at once.
const fewFragments = 64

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
	j.step = func(in []*bundle.Bundle) result {
		parts, err := in[0].FragmentSeq(maxSize)
		switch size := in[0].Size(); {
		case err != nil:
			return result{err: err}
		case size <= maxStaged && size/maxSize < fewFragments:
			return result{parts: slices.Collect(parts)}
		}
		return result{stream: parts}
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error { return j.run(args) }
	return cmd
}
