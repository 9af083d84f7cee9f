// Package draft06 is draft-ietf-dtn-bpsec-06, on the bundles of
// draft-ietf-dtn-bpbis-06, with the suites of
// draft-birrane-dtn-bpsec-interop-cs-00. It became RFC 9172, so only the
// differences are here.
package draft06

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/rfc9172"
	"github.com/bundleseal/bpsec/internal/suite/aesgcm"
	"github.com/bundleseal/bpsec/internal/suite/hmacsha2"
	"github.com/bundleseal/bpsec/suite"
)

// Definition describes the protocol.
var Definition = protocol.Definition{
	Name:     "bpsec-06",
	Format:   bundle.Draft06,
	Services: []suite.Service{suite.Integrity, suite.Confidentiality},
	Suites:   []string{hmacsha2.Interop.Name, aesgcm.Interop.Name},
	New: func(string, []suite.Suite) protocol.Protocol {
		return rfc9172.New(edition, hmacsha2.New(hmacsha2.Interop), aesgcm.New(aesgcm.Interop))
	},
}

var edition = rfc9172.Edition{
	BIB:            2,
	BCB:            3,
	Itemized:       true,
	OptionalSource: true, // section 3.6
	RepeatedFields: true, // section 3.10
	WholeBlocks:    true, // sections 3.3 and 5.1
	KeepsCRCs:      true, // section 3.8
	Primary:        canonicalPrimary,
}

// canonicalPrimary leaves out the reserved flags, which may change on the way (section 4).
func canonicalPrimary(b *bundle.Bundle) []byte {
	primary, canonical := b.Primary(), b.Clone()
	primary.Flags &= assignedFlags
	_ = canonical.SetPrimary(primary) // the fields are those of a valid block
	return canonical.AppendPrimary(nil)
}

// assignedFlags are the bundle flags of draft-ietf-dtn-bpbis-06, with its five
// report requests at their places in [bundle.Flags].
const assignedFlags = 0xff | 0x1f*bundle.ReportReception
