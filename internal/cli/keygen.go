package cli

import (
	"crypto/rand"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
)

// gcmIVSize is the size of an AES-GCM IV in COSE (RFC 9053, section 4.1).
const gcmIVSize = 12

func (a *app) keygenCommand() *cobra.Command {
	var (
		file, id, algorithm string
		node                eid.Pattern
		baseIV              bool
	)
	cmd := &cobra.Command{
		Use:   "keygen --keys FILE --kid ID --alg ALG --eid EID",
		Short: "Add a fresh key to a key file",
		Long: `Add a fresh key to a JWK Set, which is created with mode 0600 if it is absent.
A key that is already there is never replaced.

  HS256, HS384, HS512   sign
  A128GCM, A256GCM      encrypt
  A128KW, A256KW        do either, by wrapping a fresh key for each operation
  direct+HKDF-SHA-512   do either, by deriving one

These make key pairs, whose public halves cannot forge or decrypt:

  ESP256, ESP384, ESP512, Ed25519, PS256, PS384, PS512   sign
  ML-DSA-44, ML-DSA-65, ML-DSA-87                        sign, post-quantum
  ECDH-ES+HKDF-512, ECDH-ES+A256KW, RSA-OAEP-512         encrypt to the owner
  ECDH-SS+HKDF-512, ECDH-SS+A256KW                       encrypt between two owners

An unknown ALG is answered with the whole list.`,
		Example: "  bpsec keygen --keys k.jwks --kid mac --alg HS256 --eid ipn:10.0",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			key, err := keys.Generate(id, algorithm, node, rand.Reader)
			if err != nil {
				return err
			}
			if baseIV {
				if !key.Permits(key.Algorithm, keys.Encrypt) || key.Secret == nil {
					return usagef("--base-iv is for an AES-GCM key, not %s; leave it out", key.Algorithm)
				}
				key.BaseIV = make([]byte, gcmIVSize)
				if _, err := rand.Read(key.BaseIV); err != nil {
					return err
				}
			}
			return a.addKeys(file, key)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&file, "keys", "", "add the key to `FILE`")
	flags.StringVar(&id, "kid", "", "the key's `ID`")
	flags.StringVar(&algorithm, "alg", "", "the algorithm, `ALG`, that the key serves")
	flags.Var(patternValue(&node), "eid", "the source that uses a secret or the owner of a pair, or a pattern such as 'ipn:[1-9].*'")
	flags.BoolVar(&baseIV, "base-iv", false, "give an AES-GCM key a random base IV, for COSE's partial IVs")
	require(cmd, "keys", "kid", "alg", "eid")
	return cmd
}
