package cli

import (
	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

func (a *app) reassembleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reassemble [BUNDLE]...",
		Short: "Put fragments together again",
		Long: `Put fragments together again. They may come in any order, overlap and repeat;
gaps and bytes that disagree are refused. Whole bundles pass unchanged.`,
		Example: exampleLarge + "  bpsec fragment --max-size 1400 large.bundle | bpsec reassemble -o again.bundle",
	}
	j := a.newJob(cmd)
	j.writes(cmd, wireBundles)
	j.gathers(cmd)
	j.step = func(parts []*bundle.Bundle) result {
		if !parts[0].IsFragment() {
			return produced(parts[0], bpsec.Report{}, nil)
		}
		whole, err := j.limits.bundle.Reassemble(parts)
		return produced(whole, bpsec.Report{}, err)
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error { return j.run(args) }
	return cmd
}
