package cli

import (
	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

func (a *app) acceptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "accept --keys FILE [--payload] [BUNDLE]...",
		Short: "Check, decrypt and remove security",
		Long: `Check, decrypt and remove the security of each bundle, and write what is left.
` + checkingHelp + ` A refused bundle is left out, and the rest go on.`,
		Example: exampleCipherKey + exampleBundle + "  bpsec encrypt --keys k.jwks plain.bundle | bpsec accept --keys k.jwks --payload",
	}
	c := a.newChecker(cmd)
	c.writes(cmd, clearBundles)
	payloadOnly := cmd.Flags().Bool("payload", false, "write only the payload")
	c.step = func(parts []*bundle.Bundle) result {
		r := c.accept(parts)
		if r.err == nil && *payloadOnly && r.report.Encrypted {
			r.err = fault.Errorf(fault.ErrRefused, "the payload is still encrypted for another node; leave out --payload to pass the bundle on")
		}
		return r
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if *payloadOnly {
			c.holds = payloads
		}
		return c.run(args)
	}
	return cmd
}
