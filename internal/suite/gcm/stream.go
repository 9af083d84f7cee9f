package gcm

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/steady"
)

// The standard library's GCM needs the whole message in memory. For a larger
// one, its two halves are taken apart: counter mode here, the tag in tagger.
// The data is read once for each, which is safe only because bundle.Data cannot
// give different bytes the second time.

func (c *Cipher) sealStream(aead cipher.AEAD, iv, aad []byte, plaintext bundle.Data) (bundle.Data, []byte, error) {
	t := newTagger(c.block, aead, iv)
	ciphertext := c.crypt(t.firstCounter(), plaintext)
	tag, err := t.tag(aad, ciphertext)
	return ciphertext, tag, err
}

func (c *Cipher) openStream(aead cipher.AEAD, iv, aad []byte, ciphertext bundle.Data, tag []byte) (bundle.Data, bool, error) {
	t := newTagger(c.block, aead, iv)
	want, err := t.tag(aad, ciphertext)
	if err != nil || subtle.ConstantTimeCompare(want, tag) != 1 {
		return bundle.Data{}, false, err
	}
	return c.crypt(t.firstCounter(), ciphertext), true, nil
}

// crypt returns data as it reads through GCM's counter mode.
func (c *Cipher) crypt(j0 [aes.BlockSize]byte, data bundle.Data) bundle.Data {
	return bundle.Range(steady.Source{ReaderAt: &counterView{c.block, j0, data}}, 0, data.Len())
}

type counterView struct {
	block cipher.Block
	j0    [aes.BlockSize]byte // the counter before the first of the data
	data  bundle.Data
}

func (v *counterView) ReadAt(p []byte, off int64) (int, error) {
	n, err := v.data.ReadAt(p, off)
	for rest := p[:n]; len(rest) > 0; {
		// GCM counts in the last 32 bits alone, while cipher.NewCTR carries
		// beyond them, so one run must end where they wrap.
		counter, skip := v.j0, off%aes.BlockSize
		low := binary.BigEndian.Uint32(counter[12:]) + 1 + uint32(off/aes.BlockSize)
		binary.BigEndian.PutUint32(counter[12:], low)
		run := rest[:min(int64(len(rest)), (1<<32-int64(low))*aes.BlockSize-skip)]

		stream := cipher.NewCTR(v.block, counter[:])
		stream.XORKeyStream(counter[:skip], counter[:skip])
		stream.XORKeyStream(run, run)
		rest, off = rest[len(run):], off+int64(len(run))
	}
	return n, err
}
