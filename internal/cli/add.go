package cli

import (
	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

// addingCommand completes a command that adds security by the given method.
func (a *app) addingCommand(add func(*bpsec.Node, *bundle.Bundle, *bpsec.AddOptions) (bpsec.Report, error), cmd *cobra.Command) *cobra.Command {
	var (
		options              bpsec.AddOptions
		targets, bound, kids []string
	)
	n := a.newNodeJob(cmd, "source")
	n.trust.registerDeny(cmd)
	n.writes(cmd, wireBundles)
	flags := cmd.Flags()
	flags.StringSliceVar(&targets, "target", nil, "protect `T`: payload (the default), primary, a block's name or number; may be repeated")
	flags.StringArrayVar(&kids, "kid", nil, "use the key with this `ID` (default: the only one that fits); may be repeated where the protocol allows")
	flags.StringVar(&options.Suite, "suite", "", "use the suite `NAME` (default: the key decides)")
	flags.StringVar(&options.Algorithm, "alg", "", "protect with `ALG`, where the key leaves that open, as a wrapping key does")
	flags.Var(scopeValue(&options.Scope), "scope", "what else is protected: 0 to 7, or any of primary,target,security (default all)")
	flags.StringSliceVar(&bound, "bind", nil, "also bind the block `T`, under the suite cose; may be repeated")
	flags.Var(eidValue(&options.Destination), "security-dest", "the node that is to accept the operation, under bsp (default: the bundle's destination)")
	flags.Var(rangeValue(&options.Range), "range", "protect only these bytes of the target, under sbsp-00 and sbsp-01")
	require(cmd, "keys")

	n.step = func(in []*bundle.Bundle) result {
		report, err := add(n.node, in[0], &options)
		return n.outcome(in[0], report, err)
	}
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		if options.Targets, err = parseTargets("--target", targets); err != nil {
			return err
		}
		if options.Bind, err = parseTargets("--bind", bound); err != nil {
			return err
		}
		if len(kids) > 0 {
			options.KeyID, options.ExtraKeyIDs = kids[0], kids[1:]
		}
		return n.run(args)
	}
	return cmd
}
