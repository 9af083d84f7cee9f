package cli

import (
	"bytes"
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

type explainer struct {
	*enforcer
	source, destination eid.EID
}

func (a *app) policyExplainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain --policy FILE (--source EID --dest EID | [BUNDLE]...)",
		Short: "Show what a policy would do, and why",
		Long: `Show which rules apply to a bundle, in the order in which they run, and why the
others do not. Without --at, follow the bundle's whole way through the node.

With a bundle and --keys, also try the rules on it. Nothing is written, and the
exit status is 0 even if the bundle would be refused.`,
		Example: examplePolicy + "  bpsec policy explain --policy policy.yaml --node ipn:10.0 --source ipn:10.1 --dest ipn:20.1",
	}
	x := &explainer{enforcer: a.newEnforcer(cmd)}
	cmd.Flags().Var(eidValue(&x.source), "source", "explain for a bundle from this endpoint")
	cmd.Flags().Var(eidValue(&x.destination), "dest", "explain for a bundle to this endpoint")
	cmd.MarkFlagsRequiredTogether("source", "dest")
	x.step = x.explainBundle
	x.show = func(w io.Writer, r *result) { r.view.Explanation.write(w, fmt.Sprint(r.place, ": ")) }
	cmd.RunE = func(_ *cobra.Command, args []string) error { return x.run(args) }
	return cmd
}

func (x *explainer) run(inputs []string) error {
	if err := x.loadPolicy(); err != nil {
		return err
	}
	switch {
	case x.self().IsZero() && len(x.route.points) == 0:
		return usagef("%s names no node, so the bundle's way is unknown; give --node or --at", x.file)
	case x.source.IsZero():
		return x.nodeJob.run(inputs)
	case len(inputs) > 0:
		return usagef("give a bundle, or --source and --dest, but not both")
	}
	ex, _, err := x.explainWay(x.source, x.destination)
	if err != nil {
		return err
	}
	if x.json {
		return writeJSON(x.stdout, view{Explanation: ex})
	}
	var text bytes.Buffer
	ex.write(&text, "")
	_, err = text.WriteTo(x.stdout)
	return err
}

func (x *explainer) self() eid.EID { return cmp.Or(x.config.ID, x.config.Policy.Node) }

func (x *explainer) explainWay(source, destination eid.EID) (*explanation, route, error) {
	along := x.route.completed(x.self(), source, destination)
	if err := along.placeLinks(); err != nil {
		return nil, along, err
	}
	return newExplanation(x.config.Policy, along, source, destination), along, nil
}

func (x *explainer) explainBundle(parts []*bundle.Bundle) result {
	ex, along, err := x.explainWay(parts[0].Source(), parts[0].Destination())
	if err != nil {
		return result{err: err}
	}
	if x.canCheck() {
		tried := x.follow(parts, along)
		c := classify(tried.err)
		if c.status == statusIO {
			return result{err: tried.err}
		}
		ex.DryRun = &dryRun{OK: tried.err == nil, Kind: c.name, Report: tried.report}
		if tried.err != nil {
			ex.DryRun.Error = tried.err.Error()
		}
	}
	return result{bundle: parts[0], view: view{Explanation: ex}}
}
