package cli

import (
	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
)

func (a *app) authenticateCommand() *cobra.Command {
	return a.addingCommand((*bpsec.Node).Authenticate, &cobra.Command{
		Use:   "authenticate --keys FILE [--kid ID]... [BUNDLE]...",
		Short: "Protect a whole version 6 bundle for one hop",
		Long: `Add a bundle authentication block (BAB) under bsp, sbsp-00 or sbsp-01. It covers
every byte as far as the next node, so it is added last, after fragmenting too.
Under bsp, several --kid give one BAB each, so that keys can roll over.`,
		Example: `  bpsec keygen --keys k.jwks --kid hop --alg HS1 --eid ipn:10.0
  echo hello | bpsec create --protocol bsp --source ipn:10.1 --dest ipn:20.1 -o plain.bundle
  bpsec authenticate --protocol bsp --keys k.jwks -o hop.bundle plain.bundle`,
	})
}
