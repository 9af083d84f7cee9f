package bpsec

import (
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
)

// The kinds of error, for [errors.Is]. An error that is of none of them comes
// from reading a payload, the source of randomness or a key store.
var (
	// ErrFailed is for a check that did not hold.
	ErrFailed = fault.ErrFailed
	// ErrMissing is for a required operation that is absent.
	ErrMissing = fault.ErrMissing
	// ErrNoKey is for an operation that no key fits. When adding one, the error
	// is also an ErrConfig.
	ErrNoKey = fault.ErrNoKey
	// ErrUnknownSuite is for a suite, or a parameter of one, that is unknown here.
	ErrUnknownSuite = fault.ErrUnknownSuite
	// ErrConflict is for operations that the protocol does not allow together.
	ErrConflict = fault.ErrConflict
	// ErrRefused is for any other refusal, such as a finding under Config.Strict.
	ErrRefused = fault.ErrRefused
	// ErrFragment is the ErrRefused for an operation that can be checked only
	// after reassembly.
	ErrFragment = protocol.ErrFragment
	// ErrUnmatched is the ErrRefused for a bundle that no rule fits.
	ErrUnmatched = fault.Errorf(ErrRefused, "no rule fits")
	// ErrDuplicate is the ErrRefused for a bundle that has passed before.
	ErrDuplicate = fault.Errorf(ErrRefused, "duplicate bundle")
	// ErrMalformed is for bytes that are not a well-formed bundle of the protocol.
	ErrMalformed = fault.ErrMalformed
	// ErrLimit is for a bundle that is over one of the [Limits].
	ErrLimit = fault.ErrLimit
	// ErrConfig is for a wrong configuration, option, key file or policy.
	ErrConfig = fault.ErrConfig
)
