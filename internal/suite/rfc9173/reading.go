package rfc9173

import (
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/suite"
)

// A Reading is a value that a sender may have used for a parameter, in place of
// the one that its block declares. It serves a diagnosis, never a check.
type Reading struct {
	// Field has no value if the parameter is to be left out.
	Field suite.Field
	// Text completes "the block was made".
	Text string
}

// Apply returns a copy of the parameters that has the reading.
func (r Reading) Apply(parameters []suite.Field) []suite.Field {
	parameters = slices.DeleteFunc(slices.Clone(parameters), func(f suite.Field) bool { return f.ID == r.Field.ID })
	if r.Field.Value == nil {
		return parameters
	}
	return append(parameters, r.Field)
}

// OtherScopes returns a reading for each scope but the declared one.
func OtherScopes(parameter uint64, declared suite.Scope) (others []Reading) {
	for scope := range suite.FullScope + 1 {
		if scope != declared&suite.FullScope {
			others = append(others, Reading{suite.UintField(parameter, uint64(scope)),
				fmt.Sprintf("with scope %d, though its parameters mean %d", scope, declared)})
		}
	}
	return others
}

// OtherVariant returns the reading that has the variant numbered id.
func OtherVariant(parameter, id uint64, name, declared string) Reading {
	return Reading{suite.UintField(parameter, id), fmt.Sprintf("with %s, though its parameters mean %s", name, declared)}
}

// NotWrapped returns the reading that has no wrapped key.
func NotWrapped(parameter uint64) Reading {
	return Reading{suite.Field{ID: parameter}, "under a long-term key directly, though it carries a wrapped key"}
}
