// Package rfc9173 holds what the two default security contexts share: how their
// fields are read and written, and how a failure is worded.
package rfc9173

import (
	"math"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// A Reader takes typed values out of fields and keeps the first problem.
type Reader struct{ Err error }

func (r *Reader) fail(kind error, format string, args ...any) {
	if r.Err == nil {
		r.Err = fault.Errorf(kind, format, args...)
	}
}

// Bytes reads a byte string. The result is not nil, even if empty.
func (r *Reader) Bytes(f suite.Field, what string) []byte {
	p, ok := f.Bytes()
	if !ok {
		r.fail(fault.ErrFailed, "its %s is not a byte string", what)
	}
	return p
}

// Uint reads an unsigned integer.
func (r *Reader) Uint(f suite.Field, what string) uint64 {
	n, ok := f.Uint()
	if !ok {
		r.fail(fault.ErrFailed, "its %s is not an unsigned integer", what)
	}
	return n
}

// Scope reads scope flags, which are 16 bits wide.
func (r *Reader) Scope(f suite.Field) suite.Scope {
	n := r.Uint(f, "scope")
	if n > math.MaxUint16 {
		r.fail(fault.ErrFailed, "its scope %d has more than 16 bits", n)
	}
	return suite.Scope(n)
}

// Unknown records something that the context does not define.
func (r *Reader) Unknown(what string, n uint64) {
	r.fail(fault.ErrUnknownSuite, "its %s %d is not defined for this security context", what, n)
}

// Result returns the one result that both contexts have, or nil if it is absent.
func (r *Reader) Result(results []suite.Field, what string) (value []byte) {
	for _, f := range results {
		if f.ID != ResultID {
			r.Unknown("result", f.ID)
		}
		value = r.Bytes(f, what)
	}
	return value
}

// ResultID is the number of the MAC, and of the tag.
const ResultID = 1

// NoteScope reports scope bits that have no meaning yet. They count as zero
// (RFC 9173, sections 3.7 and 4.7.2).
func NoteScope(host suite.Host, scope suite.Scope) {
	if scope&^suite.FullScope != 0 {
		host.Note("reserved-scope-bits", "a security block's scope has reserved bits set")
	}
}

// A Writer makes fields in memory that it reuses after Reset.
type Writer struct{ buf []byte }

// Reset ends the life of the fields made so far.
func (w *Writer) Reset() { w.buf = w.buf[:0] }

// Bytes makes a field that holds a byte string.
func (w *Writer) Bytes(id uint64, p []byte) suite.Field {
	start := len(w.buf)
	w.buf = wire.AppendBytes(w.buf, p)
	return suite.Field{ID: id, Value: w.buf[start:]}
}

// Uint makes a field that holds an unsigned integer.
func (w *Writer) Uint(id, n uint64) suite.Field {
	start := len(w.buf)
	w.buf = wire.AppendUint(w.buf, n)
	return suite.Field{ID: id, Value: w.buf[start:]}
}

// Mismatch returns the error for a check that held under none of the keys.
func Mismatch(what string, tried []*keys.Key) error {
	ids := make([]string, len(tried))
	for i, key := range tried {
		ids[i] = strconv.Quote(key.ID)
	}
	return fault.Errorf(fault.ErrFailed, "%s under key %s: the bundle was altered, or the sender has another key",
		what, strings.Join(ids, " or "))
}
