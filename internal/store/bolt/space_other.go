//go:build !linux

package bolt

import "os"

// allocate gives f disk blocks for n bytes from offset, which is past its data.
func allocate(f *os.File, offset, n int64) error { return writeZeros(f, offset, n) }
