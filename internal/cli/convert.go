package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/convert"
	"github.com/bundleseal/bpsec/internal/fault"
)

// A converter is the job of convert. Its own node accepts, and that of its
// options secures.
type converter struct {
	*nodeJob
	options convert.Options
	toPeer  string
}

func (a *app) convertCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "convert --to PROTOCOL --keys FILE [BUNDLE]...",
		Short: "Accept under one protocol and secure under another",
		Long: `Accept each bundle, rewrite it for another protocol, and secure it again with
the services that it had. A bundle whose payload is not authenticated is refused.
Whatever cannot be carried over is a finding, which --strict makes a refusal.
Fragments among the inputs are reassembled first.`,
		Example: exampleMACKey + exampleBundle +
			"  bpsec sign --keys k.jwks plain.bundle | bpsec convert --to sbsp-01 --keys k.jwks -o old.bundle\n" +
			"  bpsec verify --protocol sbsp-01 --keys k.jwks old.bundle",
	}
	c := &converter{nodeJob: a.newNodeJob(cmd, "destination when checking, and its source when adding")}
	c.registerTrust(cmd)
	c.gathers(cmd)
	c.writes(cmd, wireBundles)
	flags := cmd.Flags()
	flags.Var(&parsed[bpsec.Protocol]{dst: &c.options.Protocol, parse: bpsec.ParseProtocol, kind: "PROTOCOL"}, "to",
		"the protocol to write: bpsec, bpsec-06, sbsp-01, sbsp-00 or bsp")
	flags.StringVar(&c.toPeer, "to-peer", "", "write for the stack `NAME`")
	flags.StringVar(&c.options.SignKeyID, "sign-kid", "", "sign with the key with this `ID` (default: the only one that fits)")
	flags.StringVar(&c.options.EncryptKeyID, "encrypt-kid", "", "encrypt with the key with this `ID` (default: the only one that fits)")
	flags.StringVar(&c.options.AuthenticateKeyID, "authenticate-kid", "", "add a BAB with the key with this `ID` (default: the only one that fits)")
	flags.Var(eidValue(&c.options.Destination), "security-dest", "the node that is to accept the new operations, under bsp (default: the bundle's destination)")
	require(cmd, "to", "keys")

	c.step = c.convert
	cmd.RunE = func(_ *cobra.Command, args []string) error { return c.run(args) }
	return cmd
}

func (c *converter) run(inputs []string) error {
	set, err := c.loadKeys(c.keyFiles)
	if err != nil {
		return err
	}
	if err := c.start(set); err != nil {
		return err
	}
	config := c.config
	config.Protocol, config.Peer, config.Strict = c.options.Protocol, c.toPeer, false
	if c.options.Node, err = bpsec.New(config); err != nil {
		return usagef("--to-peer: %w", err)
	}
	return c.job.run(inputs)
}

func (c *converter) convert(parts []*bundle.Bundle) result {
	// Converting has its own demand on the payload, which no flag may lift.
	b, checked, err := c.node.AcceptFragments(parts, &bpsec.CheckOptions{Require: []bpsec.Target{bpsec.None}})
	if err != nil {
		return c.outcome(parts[0], checked, err)
	}
	converted, report, err := c.options.Secure(b, convert.Reassembled(parts, checked))
	switch {
	case errors.Is(err, bpsec.ErrNoKey):
		return c.outcome(parts[0], report, err)
	case err != nil:
		return produced(parts[0], report, err)
	}
	report.Findings = append(report.Findings, convert.Discarded(parts, b)...)
	if c.config.Strict && len(report.Findings) > 0 {
		f := report.Findings[0]
		return produced(parts[0], report, fault.Errorf(fault.ErrRefused, "%s (%s), which strict checking does not allow", f.Text, f.Code))
	}
	return produced(converted, report, nil)
}
