package bpsec

import (
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/rfc9172"
)

// Protocol is a generation of bundle security.
type Protocol string

// The protocols.
const (
	BPSec Protocol = "bpsec" // RFC 9172
)

// definitions has the default first.
var definitions = [...]*protocol.Definition{&rfc9172.Definition}

// Protocols returns all the protocols, the default first.
func Protocols() []Protocol {
	var all []Protocol
	for _, def := range definitions {
		all = append(all, Protocol(def.Name))
	}
	return all
}

// ParseProtocol returns the protocol with the name, in any letter case.
func ParseProtocol(name string) (Protocol, error) {
	var names []string
	for _, def := range definitions {
		if strings.EqualFold(def.Name, name) {
			return Protocol(def.Name), nil
		}
		names = append(names, def.Name)
	}
	return "", fault.Errorf(ErrConfig, "unknown protocol %q; there are %s", name, strings.Join(names, ", "))
}

// Format returns the wire format of the protocol's bundles.
func (p Protocol) Format() bundle.Format { return definitions[p.index()].Format }

// index returns the protocol's place in definitions, or the default's.
func (p Protocol) index() int {
	return max(0, slices.IndexFunc(definitions[:], func(def *protocol.Definition) bool { return def.Name == string(p) }))
}

// protocolOf returns the place in definitions of the protocol to treat b under.
func (n *Node) protocolOf(b *bundle.Bundle) (int, error) {
	i := n.config.Protocol.index()
	if def := definitions[i]; def.Format != b.Format() {
		return 0, fault.Errorf(ErrMalformed, "this is a %v bundle, and %s secures %v bundles", b.Format(), def.Name, def.Format)
	}
	return i, nil
}
