// Package suite lets a program add its own security context to BPSec
// (RFC 9172, section 9), by giving a [Suite] to bpsec.Config.
//
// A suite does the mathematics and owns its parameters and results. All else
// stays with the library: the block's layout, uniqueness, the order of
// processing, which keys may serve, and what happens after a failure.
package suite

import (
	"fmt"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

// A Suite is a security context. It must be safe for concurrent use, and must
// keep no [Block], or anything in one, after a call returns.
type Suite interface {
	// ID returns the context's number. Negative ones are for local use.
	ID() int64

	// Name returns what options, policies and reports call the suite.
	Name() string

	// Provides reports whether the context is defined for the service.
	Provides(service Service) bool

	// Fit says how well key suits adding the service. The best fit picks the
	// key, and the suite, where the caller names none.
	Fit(service Service, key *keys.Key) Fit

	// Scope says what the block's operations bind besides their targets' data.
	// In doubt it returns [FullScope].
	Scope(blk *Block) Scope

	// Protect sets the block's parameters and each target's results. For
	// confidentiality there is one target, whose Data it replaces with the
	// ciphertext.
	Protect(blk *Block, key *keys.Key) error

	// Check checks one of the block's targets with keys from blk.Host. If the
	// check holds it sets the target's Key and Authentic, and for
	// confidentiality replaces its Data with the plaintext. Otherwise the error
	// wraps [ErrFailed], [ErrUnknownSuite], or one from the Host.
	Check(blk *Block, target *Target) error
}

var (
	// ErrFailed is for a result that does not hold.
	ErrFailed = fault.ErrFailed
	// ErrUnknownSuite is for a parameter or algorithm that the suite does not know.
	ErrUnknownSuite = fault.ErrUnknownSuite
)

// Fit ranks a key for a purpose.
type Fit uint8

// The ranks, worst first.
const (
	Unfit     Fit = iota
	Possible      // only if no other suite or key can serve
	Suitable      // such as a key that wraps another
	Preferred     // the key was made for this
)

// Service is what an operation provides.
type Service uint8

// The services.
const (
	Integrity       Service = iota + 1 // a BIB or PIB
	Confidentiality                    // a BCB, PCB or ESB
	Authentication                     // a BAB, over one hop
)

var serviceNames = [...]string{"", "integrity", "confidentiality", "authentication"}

func (s Service) String() string {
	if int(s) >= len(serviceNames) {
		return fmt.Sprintf("service %d", uint8(s))
	}
	return serviceNames[s]
}

// MarshalText returns the service's name.
func (s Service) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (s *Service) UnmarshalText(text []byte) error {
	for i, name := range serviceNames {
		if name == string(text) {
			*s = Service(i)
			return nil
		}
	}
	return fault.Errorf(fault.ErrConfig, "unknown service %q; use integrity, confidentiality or authentication", text)
}

// Scope says what an operation binds to its target's data (RFC 9173, section 3.3.3).
type Scope uint16

// The scope flags.
const (
	PrimaryBlock   Scope = 1 << iota // so the target cannot move to another bundle
	TargetHeader                     // the target's type, number and flags
	SecurityHeader                   // those of the security block

	FullScope = PrimaryBlock | TargetHeader | SecurityHeader
)
