package cli

import (
	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
)

func (a *app) signCommand() *cobra.Command {
	return a.addingCommand((*bpsec.Node).Sign, &cobra.Command{
		Use:   "sign --keys FILE [--kid ID] [--target T]... [BUNDLE]...",
		Short: "Protect blocks against change",
		Long: `Add an integrity block (BIB), so that any change to its targets is noticed.
Sign before you encrypt or fragment.`,
		Example: exampleMACKey + exampleBundle + "  bpsec sign --keys k.jwks -o signed.bundle plain.bundle",
	})
}
