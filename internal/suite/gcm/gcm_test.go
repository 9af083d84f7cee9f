package gcm

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
)

// pieceSize is how much bundle.Data writes at a time.
const pieceSize = 256 << 10

func streamed(p []byte) bundle.Data { return bundle.Range(bytes.NewReader(p), 0, int64(len(p))) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestStreamEqualsStandardLibrary(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	rng := rand.New(source)
	random := func(n int) []byte {
		p := make([]byte, n)
		_, _ = source.Read(p)
		return p
	}
	sizes := []int{0, 1, 15, 16, 17, pieceSize - 1, pieceSize, pieceSize + 1, 2 * pieceSize, 2*pieceSize + 16, 4 * pieceSize, 9*pieceSize + 5}
	for range 30 {
		sizes = append(sizes, rng.IntN(3*pieceSize))
	}
	for i, size := range sizes {
		key, iv, aad, plain := random(16+8*(i%3)), random(8+i%9), random(rng.IntN(70)), random(size)
		want := must(cipher.NewGCMWithNonceSize(must(aes.NewCipher(key)), len(iv))).Seal(nil, iv, plain, aad)
		c := must(New(key))

		sealed, tag, err := c.Seal(new(bundle.Bundle), iv, aad, streamed(plain))
		if err != nil || !bytes.Equal(append(must(sealed.Bytes()), tag...), want) {
			t.Fatalf("%d bytes, IV of %d: sealing differs (%v)", size, len(iv), err)
		}
		opened, ok, err := c.Open(new(bundle.Bundle), iv, aad, streamed(want[:size]), tag)
		from := rng.IntN(size + 1)
		if !ok || !bytes.Equal(must(opened.Slice(int64(from), int64(size-from)).Bytes()), plain[from:]) {
			t.Fatalf("%d bytes, IV of %d: opening from %d differs (%v)", size, len(iv), from, err)
		}
		want[rng.IntN(len(want))] ^= 1 << rng.IntN(8)
		for _, data := range []bundle.Data{streamed(want[:size]), bundle.Bytes(want[:size])} {
			if opened, ok, _ := c.Open(new(bundle.Bundle), iv, aad, data, want[size:]); ok || opened.Len() != 0 {
				t.Fatalf("%d bytes: a changed bit gave plaintext", size)
			}
		}
	}
}

// An IV that is not 12 bytes long starts the counter anywhere, so it can wrap
// within a message. The test looks for such an IV.
func TestCounterWrapsIn32Bits(t *testing.T) {
	c := must(New(make([]byte, 16)))
	aead := must(cipher.NewGCMWithNonceSize(c.block, 8))
	plain := make([]byte, 1<<20)
	for n := range 1 << 22 {
		iv := []byte{byte(n), byte(n >> 8), byte(n >> 16), 0, 0, 0, 0, 0}
		if j0 := newTagger(c.block, aead, iv).firstCounter(); j0[12] != 0xff || j0[13] != 0xff {
			continue
		}
		sealed, tag, err := c.Seal(new(bundle.Bundle), iv, nil, streamed(plain))
		if err != nil || !bytes.Equal(append(must(sealed.Bytes()), tag...), aead.Seal(nil, iv, plain, nil)) {
			t.Fatalf("sealing differs across the wrap (%v)", err)
		}
		return
	}
	t.Fatal("found no IV whose counter wraps")
}

func TestTaggerTakesWritesOfAnySize(t *testing.T) {
	c, iv := must(New(make([]byte, 16))), make([]byte, IVSize)
	sealed := c.aead.Seal(nil, iv, make([]byte, 100), nil)
	for size := 1; size <= 40; size++ {
		pieces, whole := newTagger(c.block, c.aead, iv), newTagger(c.block, c.aead, iv)
		for p := range slices.Chunk(sealed[:100], size) {
			must(pieces.Write(p))
		}
		pieces.add(pieces.partial)
		if tag := must(whole.tag(nil, bundle.Bytes(sealed[:100]))); !bytes.Equal(tag, sealed[100:]) || pieces.sum != whole.sum {
			t.Fatalf("writes of %d bytes give another tag", size)
		}
	}
}

func TestSourceChangesAfterTheTag(t *testing.T) {
	c, iv := must(New(make([]byte, 16))), make([]byte, IVSize)
	plain := make([]byte, 3*pieceSize)
	sealed := c.aead.Seal(nil, iv, plain, nil)
	opened, ok, err := c.Open(new(bundle.Bundle), iv, nil, streamed(sealed[:len(plain)]), sealed[len(plain):])
	if !ok {
		t.Fatalf("the tag does not hold: %v", err)
	}
	resealed, _, err := c.Seal(new(bundle.Bundle), iv, nil, streamed(plain))
	if err != nil {
		t.Fatal(err)
	}
	plain[pieceSize] ^= 1
	sealed[pieceSize] ^= 1
	for name, data := range map[string]bundle.Data{"plaintext": opened, "ciphertext": resealed} {
		if n, err := data.WriteTo(new(bytes.Buffer)); err == nil || n != pieceSize {
			t.Errorf("%d bytes of %s came out, with error %v; want only the first piece", n, name, err)
		}
	}
}
