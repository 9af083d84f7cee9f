package cli

import (
	"errors"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/internal/fault"
)

// The exit statuses.
const (
	statusDone = iota
	statusRefused
	statusUsage
	statusMalformed
	statusIO
)

// A class is how a kind of error shows to a program.
type class struct {
	name   string // in JSON
	status int
}

var classes = map[error]class{
	fault.ErrFailed:       {"failed", statusRefused},
	fault.ErrMissing:      {"missing", statusRefused},
	fault.ErrNoKey:        {"no-key", statusRefused},
	fault.ErrUnknownSuite: {"unknown-suite", statusRefused},
	fault.ErrConflict:     {"conflict", statusRefused},
	fault.ErrRefused:      {"refused", statusRefused},
	fault.ErrConfig:       {"usage", statusUsage},
	fault.ErrMalformed:    {"malformed", statusMalformed},
	fault.ErrLimit:        {"limit", statusMalformed},
	nil:                   {"io", statusIO},
}

func classify(err error) class {
	switch {
	case err == nil:
		return class{status: statusDone}
	case errors.Is(err, bpsec.ErrDuplicate):
		return class{"duplicate", statusRefused}
	case errors.Is(err, bpsec.ErrUnmatched):
		return class{"unmatched", statusRefused}
	}
	if c, known := classes[fault.Kind(err)]; known {
		return c
	}
	return classes[fault.ErrRefused] // the zero class would mean success
}

// reported is an error that the user has been told of already.
type reported struct{ error }

func (r reported) Unwrap() error { return r.error }
