package cli

import (
	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
)

func (a *app) encryptCommand() *cobra.Command {
	return a.addingCommand((*bpsec.Node).Encrypt, &cobra.Command{
		Use:   "encrypt --keys FILE [--kid ID] [--target T]... [BUNDLE]...",
		Short: "Encrypt blocks",
		Long: `Encrypt each target and add a confidentiality block (BCB) for it. A BIB that
covers a target is encrypted too. Encrypt before you fragment.`,
		Example: exampleCipherKey + exampleBundle + "  bpsec encrypt --keys k.jwks -o sealed.bundle plain.bundle",
	})
}
