package cli

import (
	"bytes"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/internal/textfile"
	"github.com/bundleseal/bpsec/internal/yamlfile"
	"github.com/bundleseal/bpsec/policy"
)

type policyChecker struct {
	*app
	file         string
	keyFiles     []string
	trust        trustFlags
	json, strict bool
}

func (a *app) policyCheckCommand() *cobra.Command {
	c := &policyChecker{app: a}
	cmd := &cobra.Command{
		Use:   "check [--keys FILE] [--trust FILE] POLICY",
		Short: "Find the mistakes in a policy",
		Long: `List a policy's errors, and warn of rules that never match, conflict or fail
open, each with its line and column. With --keys or --trust, also check that the
rules have the keys they need; under --trust a check of integrity needs none. An
error gives exit status 2. POLICY may be - for standard input.`,
		Example: exampleMACKey + examplePolicy + "  bpsec policy check --keys k.jwks policy.yaml",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if (len(args) == 0) == (c.file == "") {
				return usagef("name one policy, as the argument or with --policy")
			}
			if len(args) > 0 {
				c.file = args[0]
			}
			return c.run()
		},
	}
	registerKeyFiles(cmd, &c.keyFiles)
	c.trust.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&c.file, "policy", "", "check `FILE`, in place of the argument")
	flags.BoolVar(&c.json, "json", false, "print one JSON object for each problem")
	flags.BoolVar(&c.strict, "strict", false, "fail on a warning too")
	return cmd
}

func (c *policyChecker) run() error {
	data, err := c.read()
	if err != nil {
		return usagef("%w", err)
	}
	var options policy.CheckOptions
	if options.Trust, err = c.trust.load(); err != nil {
		return err
	}
	if len(c.keyFiles) > 0 {
		if options.Keys, err = c.loadKeys(c.keyFiles); err != nil {
			return err
		}
	}
	name := place{Input: c.file}.String()
	var text bytes.Buffer
	var errs, warnings int
	for _, problem := range policy.Check(name, data, &options) {
		if problem.Warning {
			warnings++
		} else {
			errs++
		}
		if !c.json {
			fmt.Fprintln(&text, textfile.Escape(problem.String()))
		} else if err := writeJSON(&text, problem); err != nil {
			return err
		}
	}
	failed := errs > 0 || c.strict && warnings > 0
	if !failed && !c.json {
		fmt.Fprintf(&text, "%s: ok, %s\n", textfile.Escape(name), count(warnings, "warning"))
	}
	if _, err := text.WriteTo(c.stdout); err != nil || !failed {
		return err
	}
	return usagef("%s: %s, %s", name, count(errs, "error"), count(warnings, "warning"))
}

func (c *policyChecker) read() ([]byte, error) {
	source, closer, err := c.openInput(c.file)
	if err != nil {
		return nil, err
	}
	defer func() { _ = closer.Close() }()
	data, err := io.ReadAll(io.LimitReader(source, yamlfile.MaxSize+1)) // enough for Check to refuse the size
	if err != nil {
		return nil, readFailure(c.file, err)
	}
	return data, nil
}
