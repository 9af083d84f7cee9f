package bpsec

import (
	"strings"

	"github.com/bundleseal/bpsec/internal/protocol/catalog"
)

// A Target picks blocks of a bundle. It is one of the constants, a block's name
// such as "age", "hop-count" or "previous-node", a block number such as "2", or
// a type code such as "type:192" for every block of that type.
type Target string

// The usual targets.
const (
	Payload Target = "payload"
	Primary Target = "primary"
	// None, alone in CheckOptions.Require, requires nothing.
	None Target = "none"
)

// ParseTarget returns the target that s spells, in any letter case.
func ParseTarget(s string) (Target, error) {
	if strings.EqualFold(strings.TrimSpace(s), string(None)) {
		return None, nil
	}
	name, err := catalog.ParseTarget(s)
	return Target(name), err
}

var justPayload = []Target{Payload}

func orPayload(targets []Target) []Target {
	if len(targets) == 0 {
		return justPayload
	}
	return targets
}
