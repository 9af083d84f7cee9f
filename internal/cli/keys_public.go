package cli

import (
	"bytes"

	"github.com/spf13/cobra"
)

func (a *app) keysPublicCommand() *cobra.Command {
	var (
		files []string
		to    outputFlags
	)
	cmd := &cobra.Command{
		Use:   "public --keys FILE",
		Short: "Write the public halves of key pairs, to hand to others",
		Long:  "Write the public half of each key pair as a JWK Set. Shared secrets are left out.",
		Example: `  bpsec keygen --keys k.jwks --kid rover --alg ES384 --eid ipn:10.0
  bpsec keys public --keys k.jwks -o public.jwks`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			set, err := a.loadKeys(files)
			if err != nil {
				return err
			}
			a.noteSkipped(set)
			public := set.Public()
			if len(public.All()) == 0 {
				complain(a.stderr, "there is no key pair, and a shared secret has no public half: the set is empty")
			}
			text, err := public.MarshalJWKS()
			if err != nil {
				return err
			}
			out, err := a.openOutput(to, plainText, files)
			if err != nil {
				return err
			}
			defer out.discard()
			if err := out.write(bytes.NewReader(text)); err != nil {
				return err
			}
			return out.commit()
		},
	}
	registerKeyFiles(cmd, &files)
	cmd.Flags().StringVarP(&to.path, "output", "o", "-", "write to `FILE`")
	require(cmd, "keys")
	return cmd
}
