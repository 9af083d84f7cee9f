// Package fault holds the kinds of error that every layer shares, so that
// errors.Is gives the same answer whichever package noticed the problem.
package fault

import (
	"errors"
	"fmt"
)

// The kinds of error. The public packages export them under the same names.
var (
	ErrFailed       = errors.New("failed security operation")
	ErrMissing      = errors.New("missing security operation")
	ErrNoKey        = errors.New("no key")
	ErrUnknownSuite = errors.New("unknown security operation")
	ErrConflict     = errors.New("conflicting security operation")
	ErrRefused      = errors.New("bundle refused")
	ErrMalformed    = errors.New("malformed bundle")
	ErrLimit        = errors.New("over a limit")
	ErrConfig       = errors.New("wrong usage or configuration")
)

// Errorf is fmt.Errorf for an error that also matches kind under errors.Is.
// The kind adds nothing to the message.
func Errorf(kind error, format string, args ...any) error {
	return &kinded{kind: kind, err: fmt.Errorf(format, args...)}
}

type kinded struct{ kind, err error }

func (e *kinded) Error() string   { return e.err.Error() }
func (e *kinded) Unwrap() []error { return []error{e.kind, e.err} }

// Kind returns the outermost kind of err, or nil if it has none, as is the
// case when reading or writing failed.
func Kind(err error) error {
	if e, ok := errors.AsType[*kinded](err); ok {
		return Kind(e.kind)
	}
	for _, kind := range []error{
		ErrFailed, ErrMissing, ErrNoKey, ErrUnknownSuite, ErrConflict, ErrRefused, ErrMalformed, ErrLimit, ErrConfig,
	} {
		if errors.Is(err, kind) {
			return kind
		}
	}
	return nil
}
