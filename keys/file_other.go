//go:build !unix || aix || solaris

package keys

import (
	"io/fs"
	"os"
)

func lock(path string) (unlock func(), err error) { return lockByFile(path) }

// These systems have no portable way to copy an owner or to flush a folder.

func keepOwner(*os.File, fs.FileInfo) bool { return false }
func syncDir(string) error                 { return nil }
