package hmacsha2

import (
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/suite"
)

// Readings returns what a sender may have used in place of the parameters.
func (pr *Profile) Readings(parameters []suite.Field) (others []rfc9173.Reading) {
	var r rfc9173.Reader
	p := pr.read(&r, parameters)
	if pr.paramScope != absent {
		others = rfc9173.OtherScopes(pr.paramScope, p.scope)
	}
	for _, v := range pr.variants {
		if pr.paramVariant != absent && v.id != p.variant.id {
			others = append(others, rfc9173.OtherVariant(pr.paramVariant, v.id, v.names[0], p.variant.names[0]))
		}
	}
	if p.wrapped != nil {
		others = append(others, rfc9173.NotWrapped(pr.paramWrapped))
	}
	return others
}
