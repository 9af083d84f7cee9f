package bpsec

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol/catalog"
)

// Protocol is a generation of bundle security.
type Protocol string

// The protocols.
const (
	BPSec   Protocol = "bpsec"    // RFC 9172
	BPSec06 Protocol = "bpsec-06" // draft-ietf-dtn-bpsec-06
	SBSP01  Protocol = "sbsp-01"  // draft-irtf-dtnrg-sbsp-01
	SBSP00  Protocol = "sbsp-00"  // draft-irtf-dtnrg-sbsp-00
	BSP     Protocol = "bsp"      // RFC 6257
)

// definitions has the default first.
var definitions = catalog.All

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
	def, err := catalog.Find(name)
	if err != nil {
		return "", err
	}
	return Protocol(def.Name), nil
}

// Format returns the wire format of the protocol's bundles.
func (p Protocol) Format() bundle.Format { return definitions[p.index()].Format }

// index returns the protocol's place in definitions, or the default's.
func (p Protocol) index() int { return catalog.Index(string(p)) }
