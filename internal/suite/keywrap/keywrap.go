// Package keywrap carries a one-time key under a long-term one, with the AES
// key wrap of RFC 3394.
package keywrap

import (
	"crypto/aes"

	josecipher "github.com/go-jose/go-jose/v4/cipher"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

// Algorithms are the names of the wrapping keys.
var Algorithms = []string{"A128KW", "A192KW", "A256KW"}

// Permits reports whether key may wrap others.
func Permits(key *keys.Key) bool {
	for _, alg := range Algorithms {
		if key.Permits(alg, keys.Wrap) {
			return true
		}
	}
	return false
}

// Wrap returns secret wrapped under kek.
func Wrap(kek, secret []byte) ([]byte, error) {
	block, err := aes.NewCipher(kek)
	if err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "a wrapping key has 16, 24 or 32 bytes, not %d", len(kek))
	}
	return josecipher.KeyWrap(block, secret)
}

// Fresh draws a secret of the size and returns it with its wrapping under kek.
func Fresh(kek []byte, size int, random func([]byte) error) (secret, wrapped []byte, err error) {
	secret = make([]byte, size)
	if err := random(secret); err != nil {
		return nil, nil, err
	}
	wrapped, err = Wrap(kek, secret)
	return secret, wrapped, err
}

// The sizes of a wrapping: RFC 3394 wraps at least 16 bytes and adds 8, and no
// algorithm here gains from a key longer than a SHA-512 block.
const (
	minWrapped = 24
	maxWrapped = 136
)

// Unwrap returns the secret, if wrapped was made under kek and is unchanged.
func Unwrap(kek, wrapped []byte) ([]byte, bool) {
	block, err := aes.NewCipher(kek)
	if err != nil || len(wrapped) < minWrapped || len(wrapped) > maxWrapped {
		return nil, false
	}
	secret, err := josecipher.KeyUnwrap(block, wrapped)
	return secret, err == nil
}
