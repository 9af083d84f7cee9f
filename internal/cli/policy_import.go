package cli

import (
	"bytes"
	"io"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/policyimport"
	"github.com/bundleseal/bpsec/policy"
)

func (a *app) policyImportCommand() *cobra.Command {
	var (
		stack string
		node  eid.EID
		to    outputFlags
	)
	cmd := &cobra.Command{
		Use:   "import --from bsl|ion|hdtn FILE",
		Short: "Turn a policy of BSL, ION or HDTN into ours",
		Long: `Translate another stack's policy file. Wherever the original fails open or has
no equal here, a note says so, as a comment and on standard error. "-" is
standard input.`,
		Example: `  echo 'a bspbibrule ipn:10.* ipn:20.* 1 BIB-HMAC-SHA256 mac' > ion.bpsecrc
  bpsec policy import --from ion ion.bpsecrc -o imported.yaml`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, files []string) error {
			if !to.isStdout() && a.isInput(to.path, files) {
				return usagef("-o %s would overwrite the original; choose another name", to.path)
			}
			result, err := a.importPolicy(stack, files[0], node)
			if err != nil {
				return err
			}
			out, err := a.openOutput(to, plainText, nil)
			if err != nil {
				return err
			}
			defer out.discard()
			if err := out.write(bytes.NewReader(result.YAML)); err != nil {
				return err
			}
			if err := out.commit(); err != nil {
				return err
			}
			a.noteImport(result, to)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&stack, "from", "", "the `STACK` whose file it is: bsl, ion or hdtn")
	flags.Var(eidValue(&node), "node", "the node that the policy is for")
	flags.StringVarP(&to.path, "output", "o", "-", "write to `FILE`, which appears whole or not at all")
	require(cmd, "from")
	return cmd
}

func (a *app) importPolicy(stack, name string, node eid.EID) (*policyimport.Result, error) {
	in, closer, err := a.openInput(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = closer.Close() }() // It was only read.
	data, err := io.ReadAll(io.LimitReader(in, policyimport.MaxSize+1))
	if err != nil {
		return nil, readFailure(name, err)
	}
	if name == "-" {
		name = "standard input"
	}
	return policyimport.Import(stack, name, data, node)
}

// noteImport shows the notes, and then whatever keeps the result from loading.
func (a *app) noteImport(result *policyimport.Result, to outputFlags) {
	for _, note := range result.Notes {
		complain(a.stderr, note)
	}
	name := to.path
	if to.isStdout() {
		name = "standard output"
	}
	for _, problem := range policy.Check(name, result.YAML, nil) {
		if !problem.Warning {
			complain(a.stderr, "edit the result before use: "+problem.String())
		}
	}
}
