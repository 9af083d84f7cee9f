package cli

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/suite"
)

func scopeValue(dst **suite.Scope) *parsed[*suite.Scope] {
	return &parsed[*suite.Scope]{dst: dst, kind: "SCOPE", parse: func(text string) (*suite.Scope, error) {
		bits, err := parseScope(text)
		return new(suite.Scope(bits)), err
	}}
}

// parseScope returns the flags of RFC 9173, section 3.3.3.
func parseScope(text string) (bits uint64, _ error) {
	if bits, err := strconv.ParseUint(text, 0, 3); err == nil {
		return bits, nil
	}
	for name := range strings.SplitSeq(strings.ToLower(text), ",") {
		bit := slices.Index([]string{"primary", "target", "security"}, strings.TrimSpace(name))
		if bit < 0 {
			return 0, errors.New("want 0 to 7, or any of primary,target,security")
		}
		bits |= 1 << bit
	}
	return bits, nil
}
