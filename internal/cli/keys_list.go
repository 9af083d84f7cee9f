package cli

import (
	"bytes"
	"cmp"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/keys"
)

func (a *app) keysListCommand() *cobra.Command {
	var (
		files  []string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:     "list --keys FILE",
		Short:   "Describe the keys in a file, showing no secret",
		Example: exampleMACKey + "  bpsec keys list --keys k.jwks",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			set, err := a.loadKeys(files)
			if err != nil {
				return err
			}
			a.noteSkipped(set)
			var text bytes.Buffer
			rows := table{{"KID", "ALG", "EID", "HOLDS"}}
			for _, key := range set.All() {
				if !asJSON {
					rows = append(rows, []string{cmp.Or(key.ID, "-"), algorithmOf(key), boundTo(key), material(key)})
				} else if err := writeJSON(&text, key); err != nil {
					return err
				}
			}
			if !asJSON {
				rows.write(&text, "")
			}
			_, err = text.WriteTo(a.stdout)
			return err
		},
	}
	registerKeyFiles(cmd, &files)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object for each key")
	require(cmd, "keys")
	return cmd
}

func algorithmOf(key *keys.Key) string {
	if key.Algorithm == "" && key.COSEAlgorithm != 0 {
		return fmt.Sprint("COSE ", key.COSEAlgorithm)
	}
	return cmp.Or(key.Algorithm, "any")
}

// pairKind gives the curve or size, where an algorithm's name may leave it open.
func pairKind(key *keys.Key) string {
	switch public := key.Public.(type) {
	case *rsa.PublicKey:
		return fmt.Sprintf("%d-bit RSA ", public.N.BitLen())
	case *ecdsa.PublicKey:
		return public.Params().Name + " "
	case *ecdh.PublicKey:
		return fmt.Sprintf("%v ", public.Curve())
	case ed25519.PublicKey:
		return "Ed25519 "
	}
	return ""
}

func material(key *keys.Key) string {
	text := pairKind(key) + "public key"
	if key.Private != nil {
		text = pairKind(key) + "key pair"
	} else if key.Public == nil {
		text = fmt.Sprintf("%d-bit secret", 8*len(key.Secret))
	}
	if len(key.BaseIV) > 0 {
		text += ", base IV"
	}
	if key.HexID {
		text += ", binary kid"
	}
	if len(key.Certificates) > 0 {
		text += ", " + count(len(key.Certificates), "certificate")
	}
	if len(key.Ops) > 0 {
		text += fmt.Sprint(", only to ", key.Ops)
	}
	return text
}
