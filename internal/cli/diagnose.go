package cli

import (
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/diagnose"
	"github.com/bundleseal/bpsec/internal/textfile"
	"github.com/bundleseal/bpsec/keys"
)

// A diagnosis is what diagnose adds to a report.
type diagnosis struct {
	*diagnose.Diagnosis
	Command string `json:"command,omitempty"`
}

func (a *app) diagnoseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diagnose --keys FILE [BUNDLE]...",
		Short: "Find out why a bundle is refused",
		Long: `Check each bundle as verify does, and find out why one is refused. The trials
cover each protocol and peer, other parameters than those declared, CRCs, flags,
each loaded key and the usual key mistakes. No bundle, plaintext or secret is
written, and the exit status is that of verify with the same flags.`,
		Example: exampleMACKey + exampleBundle + "  bpsec sign --keys k.jwks plain.bundle | bpsec diagnose --keys k.jwks --canonical",
	}
	c := a.newChecker(cmd)
	c.explains = true
	var opts diagnose.Options
	flags := cmd.Flags()
	flags.BoolVar(&opts.Canonical, "canonical", false, "print the input of each check, field by field")
	flags.Var(countValue(&opts.MaxTrials), "max-trials", "limit the trials for one bundle (default 2000)")
	flags.Var(sizeValue(&opts.MaxBytes), "max-trial-bytes", "limit a bundle's size times its trials (default 4GiB)")
	c.show = showDiagnosis
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		line := verifyLine(cmd, args, "canonical", "max-trials", "max-trial-bytes", "json")
		c.step = func(parts []*bundle.Bundle) result { return c.diagnose(parts, opts, line) }
		return c.run(args)
	}
	return cmd
}

// diagnose leaves the outcome to verify, so that no trial can change the exit status.
func (c *checker) diagnose(parts []*bundle.Bundle, opts diagnose.Options, line commandLine) result {
	r := c.verify(parts)
	if classify(r.err).status == statusIO {
		return r
	}
	opts.Config, opts.Check = c.config, c.options
	opts.Keys, _ = c.config.Keys.(*keys.Set)
	found, err := diagnose.Run(parts, r.report, r.err, opts)
	if err != nil {
		return result{err: err}
	}
	r.bundle, r.view.Diagnosis = parts[0], &diagnosis{Diagnosis: found}
	if found.Works && r.err != nil {
		r.view.Diagnosis.Command = line.with(found.Flags)
	}
	return r
}

func showDiagnosis(w io.Writer, r *result) {
	d := r.view.Diagnosis
	if d == nil {
		return
	}
	line := func(format string, args ...any) { fmt.Fprintln(w, textfile.Escape(fmt.Sprintf(format, args...))) }
	if showVerdict(w, r); r.err != nil {
		line("%v: refused: %v", r.place, r.err)
	}
	for _, finding := range r.report.Findings {
		line("  finding: %s", finding.Text)
	}
	for _, in := range d.Inputs {
		line("  %s of block %d for target %d, %s:", in.Use, in.Block, in.Target, in.Under)
		showFields(line, in.Fields)
	}
	for _, out := range d.RuledOut {
		if out.Error != "" {
			line("  ruled out: %s: %s", out.What, out.Error)
		} else {
			line("  ruled out: %s (%s)", out.What, count(out.Trials, "trial"))
		}
	}
	for _, caution := range d.Cautions {
		line("  caution: %s", caution)
	}
	line("  verdict: %s", d.Verdict)
	if d.Command != "" {
		line("  run: %s", d.Command)
	}
}

func showFields(line func(string, ...any), fields []diagnose.Field) {
	const digitsPerLine = 64
	if len(fields) == 0 {
		line("    (empty)")
	}
	width := 0
	for _, f := range fields {
		width = max(width, len(f.Name))
	}
	for _, f := range fields {
		if f.Hex == "" {
			line("    %6d  %-*s  (%s)", f.Offset, width, f.Name, count(f.Length, "byte"))
		}
		offset, name := f.Offset, f.Name
		for digits := range slices.Chunk([]byte(f.Hex), digitsPerLine) {
			line("    %6d  %-*s  %s", offset, width, name, digits)
			offset, name = offset+digitsPerLine/2, ""
		}
	}
}
