package aesgcm

import (
	"slices"

	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/suite"
)

// A Profile is the variants and parameters that one specification gives the
// suite. Without a scope parameter there is no additional data.
type Profile struct {
	Name     string
	variants []variant // the default first
	offers   string

	paramIV, paramVariant, paramWrapped, paramScope uint64
}

// absent is the number of a parameter that a profile does not have.
const absent = 0

type variant struct {
	id      uint64
	keySize int
	names   []string // its one name, ready for a key look-up
}

var variants = []variant{
	{3, 32, []string{"A256GCM"}},
	{1, 16, []string{"A128GCM"}},
}

var (
	// Standard is RFC 9173, section 4.3.5.
	Standard = &Profile{
		Name: "aes-gcm", variants: variants, offers: "A128GCM and A256GCM",
		paramIV: 1, paramVariant: 2, paramWrapped: 3, paramScope: 4,
	}
	// Interop is BCB-AES-GCM-128 of draft-birrane-dtn-bpsec-interop-cs-00.
	Interop = &Profile{Name: "aes128-gcm", variants: variants[1:], offers: "A128GCM", paramWrapped: 1, paramIV: 2}
)

type parameters struct {
	iv      []byte
	variant *variant
	wrapped []byte
	scope   suite.Scope
}

func (pr *Profile) read(r *rfc9173.Reader, fields []suite.Field) parameters {
	p := parameters{variant: &pr.variants[0]}
	if pr.paramScope != absent {
		p.scope = suite.FullScope
	}
	for _, f := range fields {
		switch f.ID {
		case absent:
			r.Unknown("parameter", f.ID)
		case pr.paramIV:
			p.iv = r.Bytes(f, "IV")
		case pr.paramVariant:
			id := r.Uint(f, "AES variant")
			if i := slices.IndexFunc(pr.variants, func(v variant) bool { return v.id == id }); i >= 0 {
				p.variant = &pr.variants[i]
			} else {
				r.Unknown("AES variant", id)
			}
		case pr.paramWrapped:
			p.wrapped = r.Bytes(f, "wrapped key")
		case pr.paramScope:
			p.scope = r.Scope(f)
		default:
			r.Unknown("parameter", f.ID)
		}
	}
	return p
}
