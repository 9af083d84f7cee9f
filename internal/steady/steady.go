// Package steady lets this module, and no other, vouch that bytes cannot change.
package steady

import "io"

// A Source gives the same bytes at every read, so bundle.Range need not guard
// it: it is a private temporary file, or is computed from other bundle.Data.
type Source struct{ io.ReaderAt }
