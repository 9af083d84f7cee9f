package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/textfile"
	"github.com/bundleseal/bpsec/keys"
)

func (a *app) keysCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "keys",
		Short:   "List, import and hand out keys",
		Example: exampleMACKey + "  bpsec keys list --keys k.jwks",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(a.keysListCommand(), a.keysPublicCommand(), a.keysImportCommand(), a.keysExportCommand())
	return cmd
}

func registerKeyFiles(cmd *cobra.Command, files *[]string) {
	cmd.Flags().StringArrayVar(files, "keys", nil, "read keys from `FILE`; may be repeated")
}

// loadKeys reads key files. Any trouble with them is wrong usage, not a failure of input.
func (a *app) loadKeys(files []string) (*keys.Set, error) {
	if len(files) == 0 {
		return keys.NewSet(), nil
	}
	set, err := keys.Load(files...)
	if err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "%w", err)
	}
	return set, nil
}

// noteSkipped tells of keys that were in a file but cannot be used.
func (a *app) noteSkipped(set *keys.Set) {
	for _, skipped := range set.Skipped() {
		complain(a.stderr, "skipped: "+skipped)
	}
}

func (a *app) addKeys(file string, added ...*keys.Key) error {
	if err := keys.AddToFile(file, added...); err != nil {
		return err
	}
	for _, key := range added {
		fmt.Fprintln(a.stderr, textfile.Escape(fmt.Sprintf("added %s to %s", key, file)))
	}
	return nil
}

// keyInventory says which nodes the files have keys for, to follow a no-key error.
func keyInventory(files []string, set *keys.Set) string {
	const most = 8
	var nodes []string
	for _, key := range set.All() {
		entry := boundTo(key)
		if key.Algorithm != "" {
			entry += " (" + key.Algorithm + ")"
		}
		if len(nodes) == most {
			nodes = append(nodes, "and more: see 'bpsec keys list'")
			break
		}
		if !slices.Contains(nodes, entry) {
			nodes = append(nodes, entry)
		}
	}
	subject := strings.Join(files, " and ") + " has"
	if len(files) > 1 {
		subject = strings.TrimSuffix(subject, "s") + "ve"
	}
	advice := ""
	if skipped := set.Skipped(); len(skipped) > 0 {
		advice = fmt.Sprintf("; %s skipped, starting with %s", count(len(skipped), "key"), skipped[0])
	}
	if len(nodes) == 0 {
		return subject + " no keys" + cmp.Or(advice, "; add one with 'bpsec keygen'")
	}
	return subject + " keys for " + strings.Join(nodes, ", ") + advice
}

func boundTo(key *keys.Key) string {
	if key.Node.IsZero() {
		return "any node"
	}
	return key.Node.String()
}
