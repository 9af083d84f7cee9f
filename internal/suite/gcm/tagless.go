package gcm

import (
	"crypto/aes"
	"crypto/cipher"

	"github.com/bundleseal/bpsec/bundle"
)

// CryptWithoutTag encrypts or decrypts with GCM's counter mode alone, for a peer
// that throws the tag away. It detects no change. Data that is not in memory is
// transformed as it is read; other data goes to memory that belongs to b.
func (c *Cipher) CryptWithoutTag(b *bundle.Bundle, iv [IVSize]byte, data bundle.Data) (bundle.Data, error) {
	if _, err := c.forMessage(iv[:], data); err != nil {
		return bundle.Data{}, err
	}
	counter := [aes.BlockSize]byte{aes.BlockSize - 1: 1}
	copy(counter[:], iv[:])
	if !data.InMemory() {
		return c.crypt(counter, data), nil
	}
	in, _ := data.Bytes()
	out := b.Buffer(len(in))
	counter[aes.BlockSize-1]++
	cipher.NewCTR(c.block, counter[:]).XORKeyStream(out, in)
	return bundle.Bytes(out), nil
}
