package certs

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/internal/textfile"
)

// A Store holds trust anchors and a deny list. Once filled it is safe for
// concurrent use. A nil Store trusts nothing and denies nothing.
type Store struct {
	anchors []*x509.Certificate
	roots   *x509.CertPool // of the anchors
	denied  denyList
}

// HasAnchors reports whether any certificate could be valid.
func (s *Store) HasAnchors() bool { return s != nil && len(s.anchors) > 0 }

// AddAnchors trusts the certificates in the content of a file.
func (s *Store) AddAnchors(data []byte) error {
	list, err := Parse(data)
	if err != nil {
		return err
	}
	for _, cert := range list {
		s.addAnchor(cert)
	}
	return nil
}

func (s *Store) addAnchor(cert *x509.Certificate) {
	if s.roots == nil {
		s.roots = x509.NewCertPool()
	}
	s.anchors = append(s.anchors, cert)
	s.roots.AddCert(withNamesHandled(cert))
}

// Parse returns the certificates in the content of a PEM or DER file: at least one.
func Parse(data []byte) ([]*x509.Certificate, error) {
	if isDER(data) {
		list, err := x509.ParseCertificates(bytes.Clone(data))
		if err != nil {
			return nil, fmt.Errorf("the DER is not a certificate (%+q); convert it with openssl x509", err.Error())
		}
		return list, nil
	}
	blocks, _, err := splitPEM(data)
	if err != nil {
		return nil, err
	}
	var list []*x509.Certificate
	for _, block := range blocks {
		if strings.HasSuffix(block.Type, "KEY") || strings.HasSuffix(block.Type, "PARAMETERS") {
			continue
		}
		cert, err := block.certificate()
		if err != nil {
			return nil, err
		}
		list = append(list, cert)
	}
	if len(list) == 0 {
		return nil, errors.New("it holds no certificate; give PEM (-----BEGIN CERTIFICATE-----) or DER")
	}
	return list, nil
}

// isDER recognises a SEQUENCE of more than 127 bytes, which no text starts like.
func isDER(data []byte) bool { return len(data) > 1 && data[0] == 0x30 && data[1]&0xf8 == 0x80 }

type pemBlock struct {
	*pem.Block
	line int
}

func (b pemBlock) certificate() (*x509.Certificate, error) {
	if b.Type != "CERTIFICATE" && b.Type != "X509 CERTIFICATE" {
		return nil, fmt.Errorf("line %d: a PEM block of type %.32q has no place here", b.line, b.Type)
	}
	cert, err := x509.ParseCertificate(b.Bytes)
	if err != nil {
		return nil, fmt.Errorf("line %d: not a valid certificate: %+q", b.line, err.Error())
	}
	return cert, nil
}

type textLine struct {
	text   string
	number int
}

// splitPEM returns the PEM blocks of a text file, and the lines around them.
// Pasted text is often indented, and joined files may share a line.
func splitPEM(data []byte) (blocks []pemBlock, others []textLine, err error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, nil, fmt.Errorf("it is neither text nor DER: %w", err)
	}
	var open []byte
	number, start := 0, 0
	damaged := func() error {
		return fmt.Errorf("line %d: the PEM block is cut short or damaged; copy it again", start)
	}
	for whole := range strings.Lines(strings.ReplaceAll(string(text), "\uFEFF", "")) {
		number++
		for line := range strings.Lines(strings.ReplaceAll(whole, "----------BEGIN", "-----\n-----BEGIN")) {
			line = strings.TrimSpace(line)
			switch begins := strings.HasPrefix(line, "-----BEGIN"); {
			case begins && open != nil:
				return nil, nil, damaged()
			case begins:
				start = number
			case open == nil:
				others = append(others, textLine{line, number})
				continue
			}
			if open = append(append(open, line...), '\n'); !strings.HasPrefix(line, "-----END") {
				continue
			}
			block, _ := pem.Decode(open)
			if block == nil {
				return nil, nil, damaged()
			}
			blocks, open = append(blocks, pemBlock{block, start}), nil
		}
	}
	if open != nil {
		return nil, nil, damaged()
	}
	return blocks, others, nil
}

// withNamesHandled returns a copy of cert that x509 does not refuse for a
// critical subjectAltName with only an otherName, which this package reads.
func withNamesHandled(cert *x509.Certificate) *x509.Certificate {
	known := *cert
	known.UnhandledCriticalExtensions = slices.DeleteFunc(slices.Clone(cert.UnhandledCriticalExtensions), oidSubjectAltName.Equal)
	return &known
}
