package bundleio

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/steady"
)

// ReadPayload returns all that r holds, leaving it in a file if it is large.
// The data is good until release is called or r is closed.
func ReadPayload(r io.Reader) (data bundle.Data, release func(), err error) {
	release = func() {}
	if file, offset, size := regularFile(r); file != nil && size-offset > bufferSize {
		return bundle.Range(file, offset, size-offset), release, nil
	}
	head, err := io.ReadAll(io.LimitReader(r, bufferSize))
	if err != nil || len(head) < bufferSize {
		return bundle.Bytes(head), release, err
	}
	spool, err := newSpool()
	if err != nil {
		return data, release, err
	}
	release = func() { _ = spool.Close() }
	size, err := io.Copy(spool, io.MultiReader(bytes.NewReader(head), r))
	if err != nil {
		return data, release, spoolFailure(err)
	}
	return bundle.Range(steady.Source{ReaderAt: spool}, 0, size), release, nil
}

// regularFile returns r with its position and size, if it can be read at any offset.
func regularFile(r io.Reader) (file *os.File, offset, size int64) {
	file, ok := r.(*os.File)
	if !ok {
		return nil, 0, 0
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil, 0, 0
	}
	if offset, err = file.Seek(0, io.SeekCurrent); err != nil {
		return nil, 0, 0
	}
	return file, offset, info.Size()
}

// newSpool returns a private file that has no name, and so cannot be left behind.
func newSpool() (*os.File, error) {
	file, err := createUnnamed()
	if err != nil {
		return nil, spoolFailure(err)
	}
	return file, nil
}

func spoolFailure(err error) error {
	return fmt.Errorf("cannot hold a large input in a temporary file: %w; name a file as the input, or set TMPDIR", err)
}
