package keys

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/textfile"
)

const maxFileSize = 64 << 20

// errUnsupported marks a key that is passed over, not fatal to its set
// (RFC 7517, section 5).
var errUnsupported = errors.New("not supported")

var errTextBeforeJSON = errors.New("there is text before the JSON, such as a comment or a Markdown fence; keep only what is from { to }")

// Load reads key files, telling their form from their content. Keys from a
// form with no IDs are named after the file, less its extension. A certificate
// is joined to its private key even if they are in different files.
func Load(paths ...string) (*Set, error) {
	var l loader
	for _, path := range paths {
		data, err := readFile(path, os.O_RDONLY)
		if err != nil {
			return nil, err
		}
		base := filepath.Base(path)
		if l.name = strings.TrimSuffix(base, filepath.Ext(base)); l.name == "" {
			l.name = base
		}
		l.where, l.named = textfile.Escape(path)+": ", 0
		if err := l.read(data); err != nil {
			return nil, fault.Errorf(fault.ErrConfig, "%s%w", l.where, err)
		}
	}
	return l.set()
}

// Parse is [Load] for the content of one file. It keeps no reference to data.
func Parse(data []byte) (*Set, error) {
	var l loader
	if err := l.read(bytes.Clone(data)); err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "%w", err)
	}
	return l.set()
}

func readFile(path string, flag int) ([]byte, error) {
	f, err := os.OpenFile(path, flag, 0)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		err = fault.Errorf(fault.ErrConfig, "%s: over %d MiB, too large for a key file", textfile.Escape(path), maxFileSize>>20)
	}
	return data, errors.Join(err, f.Close())
}

// A loader gathers the keys of one or more files.
type loader struct {
	name, where string // the current file, as a key ID and as an error's prefix
	named       int    // keys named after it so far

	keys      []*Key
	certified []bareCertificate
	skipped   []string
}

func (l *loader) set() (*Set, error) {
	if err := l.joinCertificates(); err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "%w", err)
	}
	s := NewSet(l.keys...)
	s.skipped = l.skipped
	return s, nil
}

func (l *loader) read(data []byte) error {
	text, err := textfile.Decode(data)
	text = bytes.TrimSpace(text)
	switch {
	case err != nil && looksLikeCOSE(data): // its kid may look like anything
		return l.readCOSE(data)
	case err != nil && looksLikeText(data):
		return err
	case err != nil:
		return l.readBinary(data)
	case len(text) == 0:
		return errors.New("the file is empty; add a key with bpsec keygen")
	case looksLikeJSON(text):
		return l.readJWKS(text)
	case bytes.Contains(text, []byte("-----BEGIN")):
		return l.readPEM(text)
	case bytes.Contains(text, []byte(`"kty"`)):
		return errTextBeforeJSON
	case !isASCIIText(text) && (len(data) <= usualSecretSize || looksLikeCOSE(data) || looksLikeDER(data)):
		return l.readBinary(data)
	}
	decoded, err := decodeSecret(string(text), data)
	if err != nil {
		return err
	}
	return l.readBinary(decoded)
}

// readBinary never lets a damaged structure pass as a secret: the bytes of a
// public key would make a MAC key that anyone knows.
func (l *loader) readBinary(data []byte) error {
	switch {
	case looksLikeCOSE(data):
		return l.readCOSE(data)
	case looksLikeDER(data):
		return l.readDER(data)
	case looksLikeText(data):
		return errors.New("this is a key file wrapped in hex or base64; decode it first")
	case len(data) > maxSecretSize:
		return fmt.Errorf("%w, and too long for a lone secret (at most %d bytes)", errUnknownForm, maxSecretSize)
	}
	return l.add("the secret", &Key{ID: l.nextName(), Secret: data}, nil)
}

func (l *loader) nextName() string {
	if l.named++; l.named == 1 || l.name == "" {
		return l.name
	}
	return fmt.Sprintf("%s-%d", l.name, l.named)
}

// add takes the outcome of reading one key, which label names in messages.
func (l *loader) add(label string, k *Key, err error) error {
	if errors.Is(err, errUnsupported) {
		l.skipped = append(l.skipped, fmt.Sprintf("%s%s: %v", l.where, label, err))
		return nil
	}
	if err == nil {
		err = errors.Join(k.checkID(), k.checkAlgorithm(), k.checkPair(), k.bind())
	}
	if err != nil {
		return fmt.Errorf("%s: %w", label, err)
	}
	l.keys = append(l.keys, k)
	return nil
}

func keyLabel(index int, id string) string {
	if id == "" {
		return fmt.Sprintf("key %d", index+1)
	}
	return fmt.Sprintf("key %.64q", id)
}

// bind binds an unbound key to the EID that is its ID, or else to those that
// its certificate names.
func (k *Key) bind() error {
	if !k.Node.IsZero() {
		return nil
	}
	var names []string
	if _, err := eid.Parse(k.ID); err == nil && certs.HasBundleScheme(k.ID) {
		names = []string{k.ID}
	} else if len(k.Certificates) > 0 {
		if names, err = certs.EIDs(k.Certificates[0]); err != nil {
			return err
		}
	}
	if len(names) == 0 {
		return nil
	}
	for _, name := range names {
		if _, err := eid.Parse(name); err != nil {
			return err
		}
		if strings.ContainsAny(name, "*|") {
			return fmt.Errorf("it names %+.128q, which reads as a pattern; bind it with the eid member of a JWK", name)
		}
	}
	return k.Node.UnmarshalText([]byte(strings.Join(names, "|")))
}
