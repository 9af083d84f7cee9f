package cli

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/internal/quantity"
	"github.com/bundleseal/bpsec/internal/textfile"
	"github.com/bundleseal/bpsec/keys"
)

const (
	exampleAuthority = "  bpsec cert ca --cert ca.pem --key ca.key\n"

	defaultCertAlgorithm = "ES384"
	day                  = 24 * time.Hour
)

func (a *app) certCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "cert",
		Short:   "Make a small authority, and certificates for nodes",
		Example: exampleAuthority + "  bpsec cert issue --ca ca.pem --ca-key ca.key --eid ipn:10.0 --cert rover.pem --key rover.key",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(a.certCACommand(), a.certIssueCommand())
	return cmd
}

func (a *app) certCACommand() *cobra.Command {
	var name string
	m := certMaker{app: a, length: 3650 * day}
	cmd := &cobra.Command{
		Use:   "ca --cert FILE --key FILE",
		Short: "Make a certificate authority",
		Long: `Make a root that issues certificates to nodes. Hand its certificate to all who
check bundles (--trust), and keep its key off the network. No file is replaced.`,
		Example: `  bpsec cert ca --name "Mission CA" --cert ca.pem --key ca.key`,
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			key, err := m.freshKey()
			if err != nil {
				return err
			}
			signer, ok := key.Private.(crypto.Signer)
			if !ok || !key.Permits(key.Algorithm, keys.Sign) {
				return usagef("--alg %s makes no key pair that signs; use ES256, ES384, Ed25519 or RS256", key.Algorithm)
			}
			if name == "" {
				return usagef("--name must not be empty")
			}
			authority, err := certs.NewAuthority(name, signer, m.period())
			if err != nil {
				return usagef("%w", err)
			}
			return m.write(authority.Chain, key)
		},
	}
	m.register(cmd, "3650d")
	cmd.Flags().StringVar(&name, "name", "bpsec CA", "the authority's `NAME`")
	require(cmd, "key")
	return cmd
}

// A certMaker is what cert ca and cert issue share.
type certMaker struct {
	*app
	certFile, keyFile, algorithm string
	from                         time.Time
	length                       time.Duration
}

func (m *certMaker) register(cmd *cobra.Command, defaultLength string) {
	flags := cmd.Flags()
	flags.StringVar(&m.certFile, "cert", "", "write the certificate to `FILE`, as PEM")
	flags.StringVar(&m.keyFile, "key", "", "write a fresh private key to `FILE`, as PEM with mode 0600")
	flags.StringVar(&m.algorithm, "alg", defaultCertAlgorithm, "make the fresh key for `ALG`")
	flags.Var(&parsed[time.Duration]{dst: &m.length, parse: quantity.Duration, kind: "TIME"}, "valid",
		"how long the certificate is valid (default "+defaultLength+")")
	flags.Var(&parsed[time.Time]{dst: &m.from, parse: parseDate, kind: "DATE"}, "from",
		"when its validity starts, as 2030-01-31 or 2030-01-31T12:00:00Z (default: an hour ago)")
	require(cmd, "cert")
}

func parseDate(text string) (time.Time, error) {
	for _, layout := range []string{time.DateOnly, time.RFC3339} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errors.New("want a date such as 2030-01-31 or 2030-01-31T12:00:00Z")
}

func (m *certMaker) period() certs.Period {
	if !m.from.IsZero() {
		return certs.Period{From: m.from, Until: m.from.Add(m.length)}
	}
	now := time.Now()
	return certs.Period{From: now.Add(-time.Hour), Until: now.Add(m.length)} // a node's clock may be behind ours
}

func (m *certMaker) freshKey() (*keys.Key, error) {
	if samePath(m.certFile, m.keyFile) {
		return nil, usagef("--cert and --key each need a file of their own")
	}
	return keys.Generate("new", m.algorithm, eid.Pattern{}, nil)
}

// write makes the certificate's file and, for a fresh key, the key's: both or neither.
func (m *certMaker) write(chain []*x509.Certificate, fresh *keys.Key) error {
	var text []byte
	for _, cert := range chain {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})...)
	}
	if err := writeNew(m.certFile, text, 0o644); err != nil {
		return err
	}
	wrote := fmt.Sprintf("wrote %s, for %s until %s", m.certFile, chain[0].Subject.CommonName, chain[0].NotAfter.Format(time.RFC3339))
	if fresh != nil {
		der, err := x509.MarshalPKCS8PrivateKey(fresh.Private)
		if err == nil {
			err = writeNew(m.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600)
		}
		if err != nil {
			return errors.Join(err, os.Remove(m.certFile))
		}
		wrote += ", and its private key " + m.keyFile
	}
	fmt.Fprintln(m.stderr, textfile.Escape(wrote))
	return nil
}

func writeNew(name string, data []byte, mode fs.FileMode) error {
	if name == "-" || name == "" {
		return usagef("--cert and --key need the names of files")
	}
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return usagef("%s exists, and is never replaced; choose another name", name)
	} else if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(name))
	}
	return nil
}
