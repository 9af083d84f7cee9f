package cli

import "github.com/spf13/cobra"

func (a *app) keysPublicCommand() *cobra.Command {
	var f exportFlags
	cmd := &cobra.Command{
		Use:   "public --keys FILE",
		Short: "Write the public halves of key pairs, to hand to others",
		Long: `Write the public half of each key pair, with its algorithm, node and certificates:
what a relay needs to check signatures, and a sender to encrypt. Shared secrets
are left out. What a COSE_KeySet cannot carry is reported.`,
		Example: `  bpsec keygen --keys k.jwks --kid rover --alg ES384 --eid ipn:10.0
  bpsec keys public --keys k.jwks -o public.jwks`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			set, err := a.chooseKeys(f)
			if err != nil {
				return err
			}
			for _, key := range set.All() {
				if len(f.ids) > 0 && key.Public == nil {
					return usagef("%s is a shared secret, which has no public half; hand it over with 'bpsec keys export'", key)
				}
			}
			public := set.Public()
			if len(public.All()) == 0 {
				complain(a.stderr, "there is no key pair, and a shared secret has no public half: the set is empty")
			}
			return a.writeKeys(f, public)
		},
	}
	f.register(cmd)
	return cmd
}
