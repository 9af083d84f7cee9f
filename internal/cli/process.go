package cli

import (
	"cmp"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/replay"
)

type processor struct {
	*enforcer
	payloadOnly bool
	reportsTo   string
	remembered  int
}

func (a *app) processCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "process --keys FILE --policy FILE --at POINT [BUNDLE]...",
		Short: "Apply a policy to bundles",
		Long: `Do to each bundle what the policy asks at a point, and write those that pass.
A refused bundle is left out, and the rest go on.

A bundle passes origin or ingress, then egress or delivery. Only the rules at
the points named are run, so name both to do all that the node would do.
Fragments stay as they are unless a rule needs the whole bundle.`,
		Example: exampleMACKey + exampleBundle + examplePolicy +
			"  bpsec process --keys k.jwks --policy policy.yaml --at origin,egress -o signed.bundle plain.bundle",
	}
	p := &processor{enforcer: a.newEnforcer(cmd)}
	p.writes(cmd, clearBundles)
	flags := cmd.Flags()
	flags.BoolVar(&p.payloadOnly, "payload", false, "write only the payload")
	flags.StringVar(&p.reportsTo, "status-reports", "", "write the deletion reports for refused bundles to `FILE`")
	flags.Var(countValue(&p.remembered), "max-remembered", "limit the bundles that at-most-once remembers singly (default 1048576)")
	require(cmd, "at")
	p.step = p.processOne
	cmd.RunE = func(_ *cobra.Command, args []string) error { return p.run(args) }
	return cmd
}

func (p *processor) run(inputs []string) error {
	if err := p.route.placeLinks(); err != nil {
		return err
	}
	if err := p.loadPolicy(); err != nil {
		return err
	}
	if isOneOf(p.to.path, []string{p.file}) {
		return usagef("-o %s would overwrite the policy; choose another name", p.to.path)
	}
	if p.payloadOnly {
		p.holds, p.whole = payloads, true
	}
	if p.remembered > 0 {
		p.config.Record = replay.New(p.remembered, nil)
	}
	if p.reportsTo == "" {
		return p.nodeJob.run(inputs)
	}

	reports, err := p.openReports(inputs)
	if err != nil {
		return err
	}
	defer reports.discard()
	p.inOrder = true // reports are numbered as they are made
	p.answer = func(r *result) error {
		if r.report.StatusReport == nil {
			return nil
		}
		return reports.write(r.report.StatusReport)
	}
	err = p.nodeJob.run(inputs)
	if reports.written == 0 || classify(err).status == statusIO {
		return err
	}
	return cmp.Or(reports.commit(), err)
}

func (p *processor) openReports(inputs []string) (*output, error) {
	to := outputFlags{path: p.reportsTo, hex: p.to.hex}
	if len(inputs) == 0 {
		inputs = []string{"-"}
	}
	switch {
	case !p.config.Policy.StatusReports:
		return nil, usagef("--status-reports needs 'status-reports: true' in %s", p.file)
	case to.isStdout(), samePath(to.path, p.to.path), p.isInput(to.path, inputs),
		isOneOf(to.path, slices.Concat([]string{p.file, p.to.path}, p.keyFiles, p.trust.files())):
		return nil, usagef("--status-reports needs a file of its own, which %s is not", to.path)
	}
	return p.openOutput(to, wireBundles, nil)
}

// samePath compares the names of files that need not exist yet.
func samePath(a, b string) bool {
	a, errA := filepath.Abs(a)
	b, errB := filepath.Abs(b)
	return errA == nil && errB == nil && a == b
}

func (p *processor) processOne(parts []*bundle.Bundle) result {
	r := p.follow(parts, p.route)
	switch {
	case r.err != nil || !p.payloadOnly:
	case r.report.Encrypted:
		r.err = fault.Errorf(fault.ErrRefused, "the payload is still encrypted; leave out --payload to pass the bundle on")
	case r.bundle.IsFragment():
		r.err = fault.Errorf(fault.ErrRefused, "this is only part of a payload; give all the fragments, or leave out --payload")
	}
	return r
}
