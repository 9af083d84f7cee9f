package keys

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

const (
	// usualSecretSize is the most that any algorithm asks for. Up to it, bytes
	// that only faintly look like another form are taken to be random.
	usualSecretSize = 64
	maxSecretSize   = 256
)

var errUnknownForm = errors.New("not a JWK Set, PEM, DER or COSE_KeySet")

// decodeSecret reads text as hex, else as base64, else as the secret itself,
// in which case it returns raw: ION uses every byte of the file.
func decodeSecret(text string, raw []byte) ([]byte, error) {
	var digits strings.Builder
	for _, field := range strings.FieldsFunc(strings.ToLower(text), func(r rune) bool {
		return strings.ContainsRune(" \t\n:,", r)
	}) {
		digits.WriteString(strings.TrimPrefix(field, "0x"))
	}
	if digits.Len() > 0 && strings.Trim(digits.String(), "0123456789abcdef") == "" {
		if digits.Len()%2 != 0 {
			return nil, fmt.Errorf("the secret has an odd number of hex digits (%d); check that it was copied whole", digits.Len())
		}
		return hex.DecodeString(digits.String())
	}
	// Short unpadded text is far more often a typed key than base64.
	var joined strings.Builder
	for line := range strings.Lines(text) {
		joined.WriteString(strings.TrimSpace(line))
	}
	secret, err := decodeBase64(joined.String())
	if err == nil && (len(secret) >= 16 || len(secret) > 0 && strings.HasSuffix(text, "=")) {
		return secret, nil
	}
	if strings.HasPrefix(text, "0x") {
		return nil, errors.New("the secret starts with 0x but has a character that is not a hex digit")
	}
	if strings.ContainsAny(text, " \t\n") || !isASCIIText([]byte(text)) {
		return nil, fmt.Errorf("%w, nor a lone secret in hex or base64", errUnknownForm)
	}
	if !isASCIIText(raw) {
		return nil, errors.New("the secret is neither hex nor base64, and as raw bytes it would include " +
			"a byte-order mark or UTF-16; save it as plain ASCII")
	}
	return raw, nil
}

// decodeBase64 takes either alphabet, with or without padding and line breaks.
func decodeBase64(s string) ([]byte, error) {
	s = strings.ReplaceAll(strings.ReplaceAll(s, "+", "-"), "/", "_")
	return base64.RawURLEncoding.DecodeString(strings.TrimRight(s, "=\r\n"))
}

func isASCIIText(text []byte) bool {
	return !bytes.ContainsFunc(text, func(r rune) bool {
		return r > '~' || r < ' ' && r != '\n' && r != '\r' && r != '\t'
	})
}

func looksLikeJSON(text []byte) bool {
	return (text[0] == '{' || text[0] == '[') && (len(text) > usualSecretSize || isASCIIText(text) || looksLikeText(text))
}

// looksLikeText recognises a text file whose encoding is damaged.
func looksLikeText(data []byte) bool {
	plain := bytes.ReplaceAll(data, []byte{0}, nil)
	for _, sign := range []string{`"kty"`, `"keys"`, "-----BEGIN"} {
		if bytes.Contains(plain, []byte(sign)) {
			return true
		}
	}
	for _, mark := range []string{"\xff\xfe", "\xfe\xff", "\xef\xbb\xbf"} {
		if rest, ok := bytes.CutPrefix(plain, []byte(mark)); ok && len(rest) > 0 && isASCIIText(rest) {
			return true
		}
	}
	return false
}
