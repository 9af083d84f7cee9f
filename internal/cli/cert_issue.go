package cli

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/keys"
)

// An issuer is the job of cert issue.
type issuer struct {
	certMaker
	caFile, caKeyFile string
	keyFiles          []string
	id                string
	node              eid.EID
	use               *certs.Use // nil if the key decides
}

func (a *app) certIssueCommand() *cobra.Command {
	i := issuer{certMaker: certMaker{app: a, length: 365 * day}}
	cmd := &cobra.Command{
		Use:   "issue --ca FILE --ca-key FILE --eid EID --cert FILE (--key FILE | --keys FILE)",
		Short: "Issue a node's certificate",
		Long: `Certify a key for a node: a fresh one (--key), or one from a key file (--keys),
where the public half is enough. No file is replaced.

  ES256, ES384, Ed25519, RS256, PS256   sign bundles, and serve TLS on tcpcl4
  ECDH-ES+HKDF-512, RSA-OAEP-512        receive encrypted bundles`,
		Example: exampleAuthority + `  bpsec keygen --keys k.jwks --kid rover --alg ES384 --eid ipn:10.0
  bpsec keys public --keys k.jwks -o public.jwks
  bpsec cert issue --ca ca.pem --ca-key ca.key --eid ipn:10.0 --keys public.jwks --cert rover.pem`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return i.run() },
	}
	i.register(cmd, "365d")
	flags := cmd.Flags()
	flags.StringVar(&i.caFile, "ca", "", "read the authority's certificate from `FILE`")
	flags.StringVar(&i.caKeyFile, "ca-key", "", "read the authority's private key from `FILE`")
	flags.Var(eidValue(&i.node), "eid", "the node's ID, such as ipn:10.0 or dtn://rover/")
	flags.StringArrayVar(&i.keyFiles, "keys", nil, "certify a key from `FILE`, in place of a fresh one; may be repeated")
	flags.StringVar(&i.id, "kid", "", "certify the key with this `ID` (default: the node's only key pair)")
	flags.Var(&parsed[*certs.Use]{dst: &i.use, parse: parseUse, kind: "USE"}, "use",
		"sign or encrypt (default: what the key's algorithm does, or else sign)")
	require(cmd, "ca", "ca-key", "eid")
	cmd.MarkFlagsOneRequired("key", "keys")
	cmd.MarkFlagsMutuallyExclusive("key", "keys")
	cmd.MarkFlagsMutuallyExclusive("key", "kid")
	cmd.MarkFlagsMutuallyExclusive("alg", "keys")
	return cmd
}

func parseUse(text string) (*certs.Use, error) {
	use, ok := map[string]certs.Use{"sign": certs.Signing, "encrypt": certs.Encryption}[strings.ToLower(text)]
	if !ok {
		return nil, errors.New("want sign or encrypt")
	}
	return &use, nil
}

func (i *issuer) run() error {
	authority, err := i.loadAuthority()
	if err != nil {
		return err
	}
	var key, fresh *keys.Key
	if len(i.keyFiles) > 0 {
		key, err = i.loadSubject()
	} else {
		fresh, err = i.freshKey()
		key = fresh
	}
	if err != nil {
		return err
	}
	use, err := i.useOf(key)
	if err != nil {
		return err
	}
	node := i.node
	if node.String()+"/" == node.Node().String() { // dtn://rover
		node = node.Node()
	}
	chain, err := authority.Issue(node, key.Public, use, i.period())
	if err != nil {
		return usagef("%w", err)
	}
	return i.write(chain, fresh)
}

func (i *issuer) loadAuthority() (*certs.Authority, error) {
	data, err := os.ReadFile(i.caFile)
	if err != nil {
		return nil, usagef("--ca: %w", err)
	}
	chain, err := certs.Parse(data)
	if err != nil {
		return nil, usagef("--ca %s: %w", i.caFile, err)
	}
	set, err := i.loadKeys([]string{i.caKeyFile})
	if err != nil {
		return nil, err
	}
	public, ok := chain[0].PublicKey.(interface{ Equal(crypto.PublicKey) bool })
	for _, key := range set.All() {
		if signer, signs := key.Private.(crypto.Signer); ok && signs && public.Equal(signer.Public()) {
			return &certs.Authority{Chain: chain, Key: signer}, nil
		}
	}
	return nil, usagef("%s does not hold the private key of the first certificate in %s", i.caKeyFile, i.caFile)
}

func (i *issuer) loadSubject() (*keys.Key, error) {
	set, err := i.loadKeys(i.keyFiles)
	if err != nil {
		return nil, err
	}
	i.noteSkipped(set)
	found, err := set.Find(nil, keys.Query{Node: i.node, ID: i.id})
	if err != nil {
		return nil, err
	}
	switch found = slices.DeleteFunc(found, func(k *keys.Key) bool { return k.Public == nil }); {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return nil, usagef("several key pairs fit %v, such as %q and %q; pick one with --kid", i.node, found[0].ID, found[1].ID)
	case i.id != "":
		return nil, usagef("no key pair %q for %v; %s", i.id, i.node, keyInventory(i.keyFiles, set))
	}
	return nil, usagef("no key pair for %v; %s", i.node, keyInventory(i.keyFiles, set))
}

// useOf keeps a certificate from allowing what its key's own algorithm does not.
func (i *issuer) useOf(key *keys.Key) (certs.Use, error) {
	use := certs.Signing
	limited := key.Algorithm != "" || len(key.Ops) > 0 // as by the certificate that is being renewed
	if key.Permits(key.Algorithm, keys.Wrap) || key.Permits(key.Algorithm, keys.Derive) ||
		len(key.Ops) > 0 && !slices.Contains(key.Ops, keys.Sign) && !slices.Contains(key.Ops, keys.Verify) {
		use = certs.Encryption
	}
	switch {
	case i.use == nil:
		return use, nil
	case *i.use != use && limited:
		return 0, usagef("--use does not fit a key for %s; leave it out, or choose another key", cmp.Or(key.Algorithm, fmt.Sprint(key.Ops)))
	}
	return *i.use, nil
}
