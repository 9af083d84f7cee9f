package scheme

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"os"
	"strings"

	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/textfile"
)

const maxPEM = 4 << 20

// LoadTLS reads our certificate chain, its private key and the certificates that
// we trust, from PEM files. One file may serve for several. Without any of the
// three it returns nil: no TLS.
func LoadTLS(certFile, keyFile, trustFile string) (*link.TLS, error) {
	switch {
	case certFile == "" && keyFile == "" && trustFile == "":
		return nil, nil
	case certFile == "" || keyFile == "" || trustFile == "":
		return nil, configf("TLS needs all three files: a certificate, its key, and the certificates to trust")
	}
	chain, err := readPEM(certFile, "CERTIFICATE")
	if err != nil {
		return nil, err
	}
	key, err := readPEM(keyFile, "PRIVATE KEY")
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(key[0].Type, "ENCRYPTED") || key[0].Headers["DEK-Info"] != "" {
		return nil, configf("%s: the key is under a passphrase; write it without one, with 'openssl pkey'", keyFile)
	}
	var chainPEM []byte
	for _, block := range chain {
		chainPEM = append(chainPEM, pem.EncodeToMemory(block)...)
	}
	pair, err := tls.X509KeyPair(chainPEM, pem.EncodeToMemory(key[0]))
	if err != nil {
		return nil, configf("%s and %s are not a certificate and its key: %w", certFile, keyFile, err)
	}
	trusted, err := readPEM(trustFile, "CERTIFICATE")
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	for i, block := range trusted {
		root, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, configf("%s: certificate %d: %w", trustFile, i+1, err)
		}
		roots.AddCert(root)
	}
	return &link.TLS{Certificate: pair, Roots: roots}, nil
}

// readPEM returns the blocks whose type ends in kind; there is at least one.
func readPEM(name, kind string) ([]*pem.Block, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, configf("cannot read a TLS file: %w", err)
	}
	defer func() { _ = file.Close() }()
	raw, err := io.ReadAll(io.LimitReader(file, maxPEM+1))
	if err != nil {
		return nil, configf("cannot read a TLS file: %w", err)
	}
	if len(raw) > maxPEM {
		return nil, configf("%s is too large to be a PEM file", name)
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, configf("%s is not PEM text (%w); if it is DER, convert it with openssl", name, err)
	}
	// Pasted text is often indented. Joined files keep their byte-order marks, and may share a line.
	text = bytes.ReplaceAll(text, []byte("-----BEGIN "), []byte("\n-----BEGIN "))
	var rest []byte
	for line := range bytes.Lines(text) {
		rest = append(append(rest, bytes.Trim(line, " \t\n\ufeff")...), '\n')
	}
	begun := bytes.Count(rest, []byte("-----BEGIN "))
	var blocks []*pem.Block
	for ; begun > 0; begun-- {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return nil, configf("%s: a PEM block is damaged or cut short; copy the file again", name)
		}
		if strings.HasSuffix(block.Type, kind) {
			blocks = append(blocks, block)
		}
	}
	if len(blocks) == 0 {
		return nil, configf("%s holds no %s; it should be PEM, with a line like -----BEGIN %s-----", name, strings.ToLower(kind), kind)
	}
	return blocks, nil
}
