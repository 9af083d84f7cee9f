package cli

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/keys"
)

// exportFlags say which keys to write, where and in what form.
type exportFlags struct {
	files, ids []string
	cose       bool
	to         outputFlags
}

func (f *exportFlags) register(cmd *cobra.Command) {
	registerKeyFiles(cmd, &f.files)
	flags := cmd.Flags()
	flags.StringArrayVar(&f.ids, "kid", nil, "write only the key with this `ID`; may be repeated")
	flags.Var(&parsed[bool]{dst: &f.cose, parse: isCOSEFormat, kind: "FORM", text: "jwks"},
		"format", "write a JWK Set (jwks) or a COSE_KeySet (cose)")
	flags.StringVarP(&f.to.path, "output", "o", "-", "write to `FILE`")
	require(cmd, "keys")
}

func isCOSEFormat(text string) (bool, error) {
	if text != "jwks" && text != "cose" {
		return false, errors.New("want jwks or cose")
	}
	return text == "cose", nil
}

func (a *app) keysExportCommand() *cobra.Command {
	var f exportFlags
	cmd := &cobra.Command{
		Use:   "export --keys FILE -o FILE",
		Short: "Write keys with their secrets, as a JWK Set or COSE_KeySet",
		Long: `Write keys whole, with their secrets and private halves. The file gets mode 0600.
Secrets may go to a pipe, but not to a terminal or a file that everyone can read.
What a COSE_KeySet cannot carry, such as the node binding, is reported.`,
		Example: exampleMACKey + "  bpsec keys export --keys k.jwks --kid mac --format cose -o mac.cbor",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			set, err := a.chooseKeys(f)
			if err != nil {
				return err
			}
			return a.writeKeys(f, set)
		},
	}
	f.register(cmd)
	return cmd
}

func (a *app) chooseKeys(f exportFlags) (*keys.Set, error) {
	set, err := a.loadKeys(f.files)
	if err != nil {
		return nil, err
	}
	a.noteSkipped(set)
	if len(f.ids) == 0 {
		return set, nil
	}
	all := set.All()
	for _, id := range f.ids {
		if !slices.ContainsFunc(all, func(key *keys.Key) bool { return key.ID == id }) {
			return nil, usagef("there is no key %q in %s; see 'bpsec keys list'", id, strings.Join(f.files, " or "))
		}
	}
	return keys.NewSet(slices.DeleteFunc(all, func(key *keys.Key) bool { return !slices.Contains(f.ids, key.ID) })...), nil
}

func (a *app) writeKeys(f exportFlags, set *keys.Set) (err error) {
	var data []byte
	var lost []string
	if f.cose {
		data, lost, err = set.MarshalCOSE()
	} else {
		data, err = set.MarshalJWKS()
	}
	if err != nil {
		return err
	}
	holds := plainText
	if slices.ContainsFunc(set.All(), func(key *keys.Key) bool { return key.Secret != nil || key.Private != nil }) {
		holds = secretKeys
	}
	out, err := a.openOutput(f.to, holds, f.files)
	if err != nil {
		return err
	}
	defer out.discard()
	switch terminal := isTerminal(out.dest); {
	case terminal && holds == secretKeys:
		return usagef("these keys are secret, and the output is a terminal; use -o FILE, or 'bpsec keys public'")
	case terminal && f.cose:
		return usagef("a COSE_KeySet is binary, and the output is a terminal; use -o FILE or a pipe")
	case holds == secretKeys && a.staysWorldReadable(f.to):
		return usagef("these keys are secret, and everyone can read the file that the shell opened; use -o FILE")
	}
	if err := out.write(bytes.NewReader(data)); err != nil {
		return err
	}
	for _, line := range lost {
		complain(a.stderr, line)
	}
	return out.commit()
}

// staysWorldReadable reports whether the output is a file that everyone can
// read and that is already open, so that a private one will not replace it.
func (a *app) staysWorldReadable(to outputFlags) bool {
	var info fs.FileInfo
	if file, ok := a.stdout.(*os.File); ok && to.isStdout() {
		info, _ = file.Stat()
	} else if to.path == "/dev/stderr" || strings.HasPrefix(to.path, "/dev/fd/") || strings.HasPrefix(to.path, "/proc/self/fd/") {
		info, _ = os.Stat(to.path)
	}
	return info != nil && info.Mode().IsRegular() && info.Mode().Perm()&0o004 != 0
}
