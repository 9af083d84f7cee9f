package keys

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"
)

// lockByFile excludes other writers by creating a file beside path. It never
// breaks a lock: an old one may belong to a writer that is only slow.
func lockByFile(path string) (unlock func(), err error) {
	name := path + ".lock"
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		var f *os.File
		if f, err = os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err == nil {
			return func() { _, _ = f.Close(), os.Remove(name) }, nil
		}
		// Windows denies access to a file that is being deleted.
		if !errors.Is(err, fs.ErrExist) && !errors.Is(err, fs.ErrPermission) {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%w; if nothing else is adding a key, remove that file", err)
}
