package cli

import (
	"crypto/rand"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
)

func (a *app) keygenCommand() *cobra.Command {
	var (
		file, id, algorithm string
		node                eid.Pattern
	)
	cmd := &cobra.Command{
		Use:   "keygen --keys FILE --kid ID --alg ALG --eid EID",
		Short: "Add a fresh key to a key file",
		Long: `Add a fresh key to a JWK Set, which is created with mode 0600 if it is absent.
A key that is already there is never replaced.

  HS256, HS384, HS512   sign
  A128GCM, A256GCM      encrypt
  A128KW, A256KW        do either, by wrapping a fresh key for each operation

Other JOSE names, such as ES384 and RS256, make key pairs.`,
		Example: "  bpsec keygen --keys k.jwks --kid mac --alg HS256 --eid ipn:10.0",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			key, err := keys.Generate(id, algorithm, node, rand.Reader)
			if err != nil {
				return err
			}
			return a.addKeys(file, key)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&file, "keys", "", "add the key to `FILE`")
	flags.StringVar(&id, "kid", "", "the key's `ID`")
	flags.StringVar(&algorithm, "alg", "", "the algorithm, `ALG`, that the key serves")
	flags.Var(patternValue(&node), "eid", "the node that may secure bundles with the key, or a pattern such as 'ipn:[1-9].*'")
	require(cmd, "keys", "kid", "alg", "eid")
	return cmd
}
