package gcm

import (
	"bytes"
	"errors"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

// NIST SP 800-38D, section 5.2.1.1, allows 2^39 - 256 bits.
func TestCounterCannotWrap(t *testing.T) {
	const most = (1<<39 - 256) / 8
	c := must(New(make([]byte, 16)))
	for size, over := range map[int64]bool{most: false, most + 1: true} {
		unreadable := bundle.Range(bytes.NewReader(nil), 0, size)
		_, ok, err := c.Open(new(bundle.Bundle), make([]byte, IVSize), nil, unreadable, make([]byte, TagSize))
		if ok || errors.Is(err, fault.ErrLimit) != over {
			t.Errorf("%d bytes: got %v, %v", size, ok, err)
		}
	}
}
