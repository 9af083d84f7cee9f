package contract

import (
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bundleseal/bpsec/internal/cli"
)

func TestCommandLine(t *testing.T) {
	t.Parallel()
	holdTo(t, "testdata/command.txt", spellings(cli.Command()))
}

// spellings gives a line for the command and one for each flag, then the same
// for the commands under it. A flag that becomes required changes the first.
func spellings(cmd *cobra.Command) []string {
	lines := []string{cmd.CommandPath()}
	for _, alias := range cmd.Aliases {
		lines = append(lines, cmd.Parent().CommandPath()+" "+alias)
	}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		value := ""
		if f.NoOptDefVal == "" {
			value = " VALUE"
		}
		lines = append(lines, cmd.CommandPath()+" --"+f.Name+value)
		if f.Shorthand != "" {
			lines = append(lines, cmd.CommandPath()+" -"+f.Shorthand+value)
		}
		if f.Annotations[cobra.BashCompOneRequiredFlag] != nil {
			lines[0] += " (needs --" + f.Name + ")"
		}
	})
	for _, child := range cmd.Commands() {
		lines = append(lines, spellings(child)...)
	}
	return lines
}
