package hmacsha2

import (
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/suite"
)

// A Profile is the variants and parameters that one specification gives the
// suite. Without a scope parameter the MAC is over the target's data alone.
type Profile struct {
	Name     string
	variants []variant
	usual    *variant // where no parameter names one
	offers   string
	// frame, if set, returns what goes around a target's data in the MAC input,
	// in place of the head of a byte string.
	frame func(*suite.Block, *suite.Target) (head, tail []byte, err error)

	paramVariant, paramWrapped, paramScope uint64
}

// absent is the number of a parameter that a profile does not have.
const absent = 0

type variant struct {
	*mac.Algorithm
	id    uint64
	names []string // Algorithm.Name, ready for a key look-up
}

var variants = []variant{
	{mac.SHA256, 5, []string{"HS256"}},
	{mac.SHA384, 6, []string{"HS384"}},
	{mac.SHA512, 7, []string{"HS512"}},
}

var (
	// Standard is RFC 9173, section 3.3.4.
	Standard = &Profile{
		Name: "hmac-sha2", variants: variants, usual: &variants[1], offers: "HS256, HS384 and HS512",
		paramVariant: 1, paramWrapped: 2, paramScope: 3,
	}
	// Interop is BIB-HMAC256-SHA256 of draft-birrane-dtn-bpsec-interop-cs-00.
	Interop = &Profile{Name: "hmac-sha256", variants: variants[:1], usual: &variants[0], offers: "HS256", paramWrapped: 1}
)

type parameters struct {
	variant *variant
	wrapped []byte
	scope   suite.Scope
}

func (pr *Profile) read(r *rfc9173.Reader, fields []suite.Field) parameters {
	p := parameters{variant: pr.usual}
	if pr.paramScope != absent {
		p.scope = suite.FullScope
	}
	for _, f := range fields {
		switch f.ID {
		case absent:
			r.Unknown("parameter", f.ID)
		case pr.paramVariant:
			if id := r.Uint(f, "SHA variant"); id-pr.variants[0].id < uint64(len(pr.variants)) {
				p.variant = &pr.variants[id-pr.variants[0].id]
			} else {
				r.Unknown("SHA variant", id)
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
