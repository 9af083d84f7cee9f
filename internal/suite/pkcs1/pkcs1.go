// Package pkcs1 is RSA as RFC 8017 has it, with no CMS around it: signatures
// over a SHA-256 digest, and key transport under OAEP with its default SHA-1.
package pkcs1

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/subtle"
	"fmt"
	"io"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/keys"
)

// The names under which [keys.Key.Permits] allows a key to serve here.
const (
	SignAlgorithm      = "RS256"
	TransportAlgorithm = "RSA-OAEP"
)

// SignedSize returns the length of a signature by key.
func SignedSize(key *keys.Key) (int, error) {
	public, err := cms.StrongKey(key)
	if err != nil {
		return 0, err
	}
	return public.Size(), nil
}

// Sign returns the RSASSA-PKCS1-v1_5 signature of a SHA-256 digest.
func Sign(rand io.Reader, key *keys.Key, digest []byte) ([]byte, error) {
	if _, err := cms.StrongKey(key); err != nil {
		return nil, err
	}
	private, ok := key.Private.(crypto.Signer)
	if !ok || !key.Permits(SignAlgorithm, keys.Sign) {
		return nil, fault.Errorf(fault.ErrConfig, "%v may not sign; use a private key that allows %s", key, SignAlgorithm)
	}
	signature, err := private.Sign(rand, digest, crypto.SHA256)
	if err != nil {
		return nil, fmt.Errorf("signing with %v: %w", key, err)
	}
	return signature, nil
}

// Verify returns the first candidate that signed a SHA-256 digest.
func Verify(signature, digest []byte, candidates []*keys.Key) (*keys.Key, error) {
	for _, key := range candidates {
		public := cms.PublicKey(key)
		if public != nil && key.Permits(SignAlgorithm, keys.Verify) && rsa.VerifyPKCS1v15(public, crypto.SHA256, digest, signature) == nil {
			return key, nil
		}
	}
	return nil, fault.Errorf(fault.ErrFailed, "the signature does not match: the data changed, or another key signed it")
}

// Seal encrypts secret to the owner of key.
func Seal(rand io.Reader, key *keys.Key, secret []byte) ([]byte, error) {
	public, err := cms.StrongKey(key)
	if err != nil {
		return nil, err
	}
	if !key.Permits(TransportAlgorithm, keys.Wrap) {
		return nil, fault.Errorf(fault.ErrConfig, "%v may not wrap keys; use a key that allows %s", key, TransportAlgorithm)
	}
	sealed, err := rsa.EncryptOAEP(sha1.New(), rand, public, secret, nil)
	if err != nil {
		return nil, fmt.Errorf("encrypting to %v: %w", key, err)
	}
	return sealed, nil
}

// Open decrypts a secret of size bytes with each candidate. As with [cms.Open],
// a failure yields a random secret, so that bad padding looks like a bad tag.
func Open(rand io.Reader, sealed []byte, candidates []*keys.Key, size int) ([]cms.Opened, error) {
	var opened []cms.Opened
	for _, key := range candidates {
		private, ok := key.Private.(crypto.Decrypter)
		if !ok || !key.Permits(TransportAlgorithm, keys.Unwrap) {
			continue
		}
		secret := make([]byte, size)
		if _, err := io.ReadFull(rand, secret); err != nil {
			return nil, fmt.Errorf("reading random bytes: %w", err)
		}
		decrypted, _ := private.Decrypt(rand, sealed, &rsa.OAEPOptions{Hash: crypto.SHA1})
		padded := make([]byte, size)
		copy(padded, decrypted)
		subtle.ConstantTimeCopy(subtle.ConstantTimeEq(int32(len(decrypted)), int32(size)), secret, padded)
		clear(decrypted)
		clear(padded)
		opened = append(opened, cms.Opened{Key: key, Secret: secret})
	}
	if len(opened) == 0 {
		return nil, fault.Errorf(fault.ErrNoKey, "no key may unwrap the key; that takes a private key that allows %s", TransportAlgorithm)
	}
	return opened, nil
}
