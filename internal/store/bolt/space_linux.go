package bolt

import (
	"os"
	"syscall"
)

// allocate gives f disk blocks for n bytes from offset, which is past its data.
func allocate(f *os.File, offset, n int64) error {
	err := syscall.Fallocate(int(f.Fd()), 0, offset, n)
	if err == nil || isFull(err) {
		return err
	}
	return writeZeros(f, offset, n)
}
