// Package catalog lists the protocols, for the layers that pick one by name.
package catalog

import (
	"strings"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/bsp"
	"github.com/bundleseal/bpsec/internal/protocol/draft06"
	"github.com/bundleseal/bpsec/internal/protocol/rfc9172"
	"github.com/bundleseal/bpsec/internal/protocol/sbsp"
)

// All has the default first.
var All = [...]*protocol.Definition{
	&rfc9172.Definition, &draft06.Definition, &sbsp.Definition01, &sbsp.Definition00, &bsp.Definition,
}

// Index returns the place in All of the protocol with exactly that name, or else the default's.
func Index(name string) int {
	for i, def := range &All {
		if def.Name == name {
			return i
		}
	}
	return 0
}

// Find returns the protocol with the name, in any letter case.
func Find(name string) (*protocol.Definition, error) {
	var names []string
	for _, def := range All {
		if strings.EqualFold(def.Name, name) {
			return def, nil
		}
		names = append(names, def.Name)
	}
	return nil, fault.Errorf(fault.ErrConfig, "unknown protocol %q; there are %s", name, strings.Join(names, ", "))
}
