package cli

import (
	"cmp"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
)

// maxPipedKeys bounds a key file on standard input.
const maxPipedKeys = 16 << 20

func (a *app) keysImportCommand() *cobra.Command {
	var (
		file, id, algorithm string
		node                eid.Pattern
	)
	cmd := &cobra.Command{
		Use:   "import --keys FILE SOURCE...",
		Short: "Add keys from other files to a key file",
		Long: `Add keys to a JWK Set: all of them, or none. A SOURCE may hold JWKs, PEM or DER
keys and certificates, a COSE_KeySet, or a lone secret in hex, base64 or raw
bytes, as ION and HDTN keep them. "-" is standard input.`,
		Example: `  echo 000102030405060708090a0b0c0d0e0f > ion.key
  bpsec keys import --keys k.jwks --kid ion --alg A128GCM --eid ipn:10.0 ion.key`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, sources []string) error {
			set, err := a.readKeySources(sources)
			if err != nil {
				return err
			}
			a.noteSkipped(set)
			found := set.All()
			if len(found) == 0 {
				return usagef("there is no key in %s", strings.Join(sources, ", "))
			}
			if id != "" && len(found) > 1 {
				return usagef("--kid names one key, but there are %d; leave it out, or import them one by one", len(found))
			}
			var added []*keys.Key
			for _, original := range found {
				key := *original
				key.ID, key.Algorithm = cmp.Or(id, key.ID), cmp.Or(algorithm, key.Algorithm)
				key.HexID = key.HexID && key.ID == original.ID
				if !node.IsZero() {
					key.Node = node
				}
				if algorithm != "" && !usable(&key) {
					return usagef("%s cannot serve --alg %s: check the name's spelling, and the key's kind and size (%s)",
						original, algorithm, material(original))
				}
				added = append(added, &key)
			}
			if err := a.addKeys(file, added...); err != nil {
				return err
			}
			a.noteUnbound(added)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&file, "keys", "", "add the keys to `FILE`")
	flags.StringVar(&id, "kid", "", "give the key this `ID` (default: its own, or its file's name)")
	flags.StringVar(&algorithm, "alg", "", "limit the keys to the algorithm `ALG`")
	flags.Var(patternValue(&node), "eid", "bind the keys to a node or pattern")
	require(cmd, "keys")
	return cmd
}

// noteUnbound warns of keys that neither their source nor --eid tied to a node.
func (a *app) noteUnbound(added []*keys.Key) {
	for _, key := range added {
		if _, err := eid.Parse(key.ID); key.Node.IsZero() && err != nil { // an ID that is an EID binds on loading
			complain(a.stderr, key.String()+` is bound to no node, so it serves any; give it an "eid", as --eid does`)
		}
	}
}

func (a *app) readKeySources(sources []string) (*keys.Set, error) {
	if len(sources) > 1 || sources[0] != "-" {
		return a.loadKeys(sources)
	}
	data, err := io.ReadAll(io.LimitReader(a.stdin, maxPipedKeys+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxPipedKeys {
		return nil, usagef("standard input is too large to be a key file")
	}
	return keys.Parse(data)
}

func usable(key *keys.Key) bool {
	for _, op := range []keys.Op{keys.Sign, keys.Verify, keys.Encrypt, keys.Decrypt, keys.Wrap, keys.Unwrap, keys.Derive} {
		if key.Permits(key.Algorithm, op) {
			return true
		}
	}
	return false
}
