package cose_test

import (
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/keys"
)

func TestLabelsAreLimited(t *testing.T) {
	key := newKey("k", "HS256", source)
	verify := func(n int) error {
		return errorOf(nodeWith(key).Verify(rewritten(secured(sign, key), func(_ *asb, m []any) {
			header := labels{}
			for i := range n - 1 { // the algorithm is one
				header[900+i] = 0
			}
			m[1] = header
		}), nil))
	}
	must(0, verify(64))
	wantError(t, verify(65), bpsec.ErrFailed, "more than 64 labels")
}

func TestCertificatesAreLimited(t *testing.T) {
	key := newAuthority().issue("a", "ES256", source, certs.Signing)
	b := secured(sign, with(key, func(k *keys.Key) { k.Certificates = nil }))
	carrying := func(n int) *bundle.Bundle {
		return rewritten(b, func(_ *asb, m []any) { m[1] = labels{33: slices.Repeat([][]byte{key.Certificates[0].Raw}, n)} })
	}
	must(nodeWith(key).Verify(carrying(16), nil))
	wantError(t, errorOf(nodeWith(key).Verify(carrying(17), nil)), bpsec.ErrFailed, "more than 16 certificates")
}

func TestTrialKeysAreLimited(t *testing.T) {
	key := newKey("k", "HS256", source)
	nameless := func(k *keys.Key) *keys.Key { return with(k, func(k *keys.Key) { k.ID = "" }) }
	set := keys.NewSet(nameless(newKey("x", "HS256", source)), nameless(newKey("y", "HS256", source)), nameless(key))
	verify := func(limit int) error {
		return errorOf(must(bpsec.New(bpsec.Config{Keys: set, Limits: bpsec.Limits{TrialKeys: limit}})).Verify(secured(sign, key), nil))
	}
	must(0, verify(3))
	wantError(t, verify(2), bpsec.ErrFailed, "limit of 2")
}
