package cli

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/keys"
)

// trustFlags name the files of trust anchors and deny lists.
type trustFlags struct{ anchors, denied []string }

func (t *trustFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&t.anchors, "trust", nil, "believe certificates that lead to one in `FILE`; may be repeated")
	t.registerDeny(cmd)
}

func (t *trustFlags) registerDeny(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&t.denied, "deny", nil, "refuse the certificates and keys that `FILE` lists; may be repeated")
}

func (t *trustFlags) files() []string { return slices.Concat(t.anchors, t.denied) }

// load returns nil if no file is named.
func (t *trustFlags) load() (trust *keys.Trust, err error) {
	if len(t.files()) > 0 {
		trust, err = keys.LoadTrust(t.anchors, t.denied)
	}
	return trust, err
}

// registerTrust adds the flags of a command that checks without a policy.
func (n *nodeJob) registerTrust(cmd *cobra.Command) {
	n.trust.register(cmd)
	cmd.Flags().Var(&parsed[bool]{dst: &n.config.LocalTime, parse: parseNoClock, kind: "CHOICE"}, "no-clock",
		"for a certificate in a bundle with no creation time: refuse (the default), or judge it at local-time")
}

func parseNoClock(text string) (localTime bool, err error) {
	if text != "refuse" && text != "local-time" {
		return false, errors.New("want refuse or local-time")
	}
	return text == "local-time", nil
}

// canCheck reports whether there is anything to check an operation with.
func (j *job) canCheck() bool { return len(j.keyFiles)+len(j.trust.anchors) > 0 }

func (j *job) requireKeysOrTrust(*cobra.Command, []string) error {
	if !j.canCheck() {
		return errors.New(`required flag "keys" not set; give --keys, or --trust for bundles that carry certificates`)
	}
	return nil
}
