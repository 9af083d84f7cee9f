//go:build !windows

package bundleio

import "os"

func createUnnamed() (*os.File, error) {
	file, err := os.CreateTemp("", "bpsec-*")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}
