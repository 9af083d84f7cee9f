package keywrap

import (
	"bytes"
	"testing"
)

func TestUnwrapTakesOnlySoundKeysOfLikelySizes(t *testing.T) {
	kek := bytes.Repeat([]byte{1}, 16)
	for size, want := range map[int]bool{8: false, 16: true, 128: true, 136: false} {
		wrapped, err := Wrap(kek, make([]byte, size))
		if err != nil {
			t.Fatal(err)
		}
		if _, ok := Unwrap(kek, wrapped); ok != want {
			t.Errorf("a key of %d bytes: unwrapped is %v, want %v", size, ok, want)
		}
		wrapped[0] ^= 1
		if _, ok := Unwrap(kek, wrapped); ok {
			t.Errorf("a changed key of %d bytes unwraps", size)
		}
	}
}
