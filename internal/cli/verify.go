package cli

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/internal/textfile"
)

func (a *app) verifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "verify --keys FILE [BUNDLE]...",
		Short:   "Check bundles, and write none",
		Long:    "Check each bundle, and print a line for each that passes.\n" + checkingHelp,
		Example: exampleMACKey + exampleBundle + "  bpsec sign --keys k.jwks plain.bundle | bpsec verify --keys k.jwks",
	}
	c := a.newChecker(cmd)
	c.step = c.verify
	c.show = showVerdict
	cmd.RunE = func(_ *cobra.Command, args []string) error { return c.run(args) }
	return cmd
}

func showVerdict(w io.Writer, r *result) {
	if r.err != nil {
		return
	}
	var held []string
	for _, op := range r.report.Operations {
		if op.Outcome == bpsec.Verified || op.Outcome == bpsec.Accepted {
			held = append(held, fmt.Sprintf("%v of %s from %v (key %s)", op.Service, op.TargetName, op.Source, keyIDs(op)))
		}
	}
	if len(held) == 0 {
		held = []string{"nothing was checked"}
	}
	fmt.Fprintln(w, textfile.Escape(fmt.Sprintf("%v: ok: %s", r.place, strings.Join(held, ", "))))
}

// keyIDs names each key under which an operation held.
func keyIDs(op bpsec.Operation) string {
	return strings.Join(append([]string{op.KeyID}, op.ExtraKeyIDs...), " and ")
}
