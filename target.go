package bpsec

import (
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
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
	name := strings.ReplaceAll(strings.ToLower(strings.TrimSpace(s)), "_", "-")
	if _, err := strconv.ParseUint(name, 10, 64); err == nil || Target(name) == Primary || Target(name) == None {
		return Target(name), nil
	}
	for _, def := range definitions {
		if _, ok := protocol.TargetType(def.Format, name); ok {
			return Target(name), nil
		}
	}
	return "", fault.Errorf(ErrConfig,
		"unknown target %q; use payload, primary, age, hop-count, previous-node, a block number, or type:N", s)
}

var justPayload = []Target{Payload}

func orPayload(targets []Target) []Target {
	if len(targets) == 0 {
		return justPayload
	}
	return targets
}
