// Package gcm applies AES-GCM to block data of any size.
package gcm

import (
	"crypto/aes"
	"crypto/cipher"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

const (
	// TagSize is the size of every tag: shorter ones are not offered.
	TagSize = 16
	// IVSize is the size of the IVs that we write.
	IVSize = 12
	// maxSize is what GCM's 32-bit counter can cover.
	maxSize = (1<<32 - 2) * aes.BlockSize
)

// A Cipher is a prepared key.
type Cipher struct {
	block cipher.Block
	aead  cipher.AEAD
}

// New prepares a secret.
func New(secret []byte) (*Cipher, error) {
	block, err := aes.NewCipher(secret)
	if err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "an AES key has 16, 24 or 32 bytes, not %d", len(secret))
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		return nil, err
	}
	return &Cipher{block, aead}, nil
}

func (c *Cipher) forMessage(iv []byte, data bundle.Data) (cipher.AEAD, error) {
	if data.Len() > maxSize {
		return nil, fault.Errorf(fault.ErrLimit, "AES-GCM cannot cover %d bytes; its limit is 64 GiB", data.Len())
	}
	if len(iv) == IVSize {
		return c.aead, nil
	}
	return cipher.NewGCMWithNonceSize(c.block, len(iv))
}

// Seal returns the ciphertext and the tag, in memory that belongs to b. Data
// that is not in memory is read once now, and encrypted again as it is read.
func (c *Cipher) Seal(b *bundle.Bundle, iv, aad []byte, plaintext bundle.Data) (bundle.Data, []byte, error) {
	aead, err := c.forMessage(iv, plaintext)
	if err != nil {
		return bundle.Data{}, nil, err
	}
	if !plaintext.InMemory() {
		return c.sealStream(aead, iv, aad, plaintext)
	}
	p, _ := plaintext.Bytes()
	out := aead.Seal(b.Buffer(len(p) + TagSize)[:0], iv, p, aad)
	return bundle.Bytes(out[:len(p):len(p)]), out[len(p):], nil
}

// SealJoined is Seal for ciphertext that ends with its tag.
func (c *Cipher) SealJoined(b *bundle.Bundle, iv, aad []byte, plaintext bundle.Data) (bundle.Data, error) {
	aead, err := c.forMessage(iv, plaintext)
	if err != nil {
		return bundle.Data{}, err
	}
	if !plaintext.InMemory() {
		ciphertext, tag, err := c.sealStream(aead, iv, aad, plaintext)
		return bundle.Concat(ciphertext, bundle.Bytes(tag)), err
	}
	p, _ := plaintext.Bytes()
	return bundle.Bytes(aead.Seal(b.Buffer(len(p) + TagSize)[:0], iv, p, aad)), nil
}

// Open returns the plaintext, in memory that belongs to b, if the tag holds.
// Data that is not in memory is checked in full now, and decrypted as it is read.
func (c *Cipher) Open(b *bundle.Bundle, iv, aad []byte, ciphertext bundle.Data, tag []byte) (bundle.Data, bool, error) {
	if len(tag) != TagSize || len(iv) == 0 {
		return bundle.Data{}, false, nil
	}
	aead, err := c.forMessage(iv, ciphertext)
	if err != nil {
		return bundle.Data{}, false, err
	}
	if !ciphertext.InMemory() {
		return c.openStream(aead, iv, aad, ciphertext, tag)
	}
	p, _ := ciphertext.Bytes()
	buf := append(append(b.Buffer(len(p) + TagSize)[:0], p...), tag...)
	out, err := aead.Open(buf[:0], iv, buf, aad)
	return bundle.Bytes(out[:len(out):len(out)]), err == nil, nil
}

// SplitTag parts data that ends with its tag. The tag is nil if data is too short.
func SplitTag(data bundle.Data) (ciphertext bundle.Data, tag []byte, err error) {
	n := data.Len() - TagSize
	if n < 0 {
		return data, nil, nil
	}
	tag, err = data.Slice(n, TagSize).Bytes()
	return data.Slice(0, n), tag, err
}

// A Cache keeps prepared keys. It is not safe for concurrent use.
type Cache struct {
	last       *keys.Key
	lastCipher *Cipher
	prepared   map[*keys.Key]*Cipher
}

// cacheSize bounds a cache whose key source makes new values for each look-up.
const cacheSize = 16384

// Get returns the cipher for key.
func (c *Cache) Get(key *keys.Key) (*Cipher, error) {
	if key == c.last {
		return c.lastCipher, nil
	}
	found := c.prepared[key]
	if found == nil {
		var err error
		if found, err = New(key.Secret); err != nil {
			return nil, err
		}
		if c.prepared == nil || len(c.prepared) >= cacheSize {
			c.prepared = map[*keys.Key]*Cipher{}
		}
		c.prepared[key] = found
	}
	c.last, c.lastCipher = key, found
	return found, nil
}
