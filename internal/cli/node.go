package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/keys"
)

// A nodeJob is a job that acts as a node, with keys.
type nodeJob struct {
	*job
	config    bpsec.Config
	node      *bpsec.Node
	inventory string // which nodes there are keys for
}

func (a *app) newNodeJob(cmd *cobra.Command, defaultNode string) *nodeJob {
	n := &nodeJob{job: a.newJob(cmd)}
	n.register(cmd, "the bundle's "+defaultNode, &n.config.Peer)
	registerProtocol(cmd, &n.config.Protocol)
	return n
}

// register adds the flags that a node has with or without a policy.
func (n *nodeJob) register(cmd *cobra.Command, defaultNode string, peer *string) {
	registerKeyFiles(cmd, &n.keyFiles)
	flags := cmd.Flags()
	flags.Var(eidValue(&n.config.ID), "node", "who we are (default: "+defaultNode+")")
	flags.StringVar(peer, "peer", "", "follow the departures from the protocol of the stack `NAME`")
	flags.BoolVar(&n.config.Strict, "strict", false, "refuse a bundle that has any finding")
	flags.Var(countValue(&n.config.Limits.Targets), "max-targets", "limit the security operations in a bundle (default 256)")
	flags.Var(countValue(&n.config.Limits.Nesting), "max-nesting", "limit the levels within a security parameter (default 16)")
	flags.Var(countValue(&n.config.Limits.TrialKeys), "max-trial-keys", "limit the keys tried for one operation (default 16)")
	flags.Var(countValue(&n.config.Limits.Recipients), "max-recipients", "limit the signatures or recipients of a COSE message (default 16)")
	flags.Var(sizeValue(&n.config.Limits.Unstreamed), "max-unstreamed", "limit what Ed25519 or ML-DSA signs, or an encryption binds (default 64MiB)")
}

func registerProtocol(cmd *cobra.Command, dst *bpsec.Protocol) {
	cmd.Flags().Var(&parsed[bpsec.Protocol]{dst: dst, parse: bpsec.ParseProtocol, kind: "NAME"}, "protocol", "bpsec (the default), bpsec-06, sbsp-01, sbsp-00 or bsp")
}

func (n *nodeJob) run(inputs []string) error {
	set, err := n.loadKeys(n.keyFiles)
	if err != nil {
		return err
	}
	if err := n.start(set); err != nil {
		return err
	}
	return n.job.run(inputs)
}

func (n *nodeJob) start(set *keys.Set) (err error) {
	if len(n.keyFiles) > 0 {
		n.config.Keys, n.inventory = set, keyInventory(n.keyFiles, set)
	}
	if n.config.Trust, err = n.trust.load(); err != nil {
		return err
	}
	n.config.Limits.Limits = n.limits.bundle
	n.node, err = bpsec.New(n.config)
	return err
}

// outcome is the result of a call on the node, with advice added to a refusal.
func (n *nodeJob) outcome(b *bundle.Bundle, report bpsec.Report, err error) result {
	switch {
	case errors.Is(err, bpsec.ErrNoKey) && n.inventory != "":
		err = fmt.Errorf("%w; %s", err, n.inventory)
	case errors.Is(err, bpsec.ErrMissing) && n.config.Policy == nil && !strings.Contains(err.Error(), "--require"):
		err = fmt.Errorf("%w; if that is expected, say what to demand with --require", err)
	}
	return produced(b, report, err)
}

func parseTargets(flag string, names []string) ([]bpsec.Target, error) {
	var targets []bpsec.Target
	for _, name := range names {
		target, err := bpsec.ParseTarget(name)
		if err != nil {
			return nil, usagef("%s: %w", flag, err)
		}
		targets = append(targets, target)
	}
	return targets, nil
}
