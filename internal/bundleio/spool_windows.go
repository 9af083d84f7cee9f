package bundleio

import (
	"crypto/rand"
	"os"
	"path/filepath"
)

// Windows cannot remove an open file, but can be told to when it is closed.
const fileFlagDeleteOnClose = 0x04000000

func createUnnamed() (*os.File, error) {
	name := filepath.Join(os.TempDir(), "bpsec-"+rand.Text())
	return os.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_EXCL|fileFlagDeleteOnClose, 0o600)
}
