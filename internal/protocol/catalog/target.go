package catalog

import (
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
)

// ParseTarget returns the one spelling of a target: "primary", a block's name in
// some protocol, a block number, or "type:N". Words such as "none" and "any" are
// the caller's.
func ParseTarget(s string) (string, error) {
	name := strings.ReplaceAll(strings.ToLower(strings.TrimSpace(s)), "_", "-")
	digits := strings.TrimPrefix(name, protocol.TypePrefix)
	if n, err := strconv.ParseUint(digits, 10, 64); err == nil {
		return strings.TrimSuffix(name, digits) + strconv.FormatUint(n, 10), nil
	}
	for _, def := range All {
		if _, ok := def.Format.BlockType(name); ok || name == "primary" {
			return name, nil
		}
	}
	return "", fault.Errorf(fault.ErrConfig,
		"unknown target %.40q; use payload, primary, age, hop-count, previous-node, a block number, or type:N", s)
}
