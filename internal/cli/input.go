package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/bundleio"
	"github.com/bundleseal/bpsec/internal/fault"
)

// A place says where a bundle was found.
type place struct {
	Input string `json:"input"` // "-" for standard input
	Index int    `json:"index"` // from 1
}

func (p place) String() string {
	name := p.Input
	if name == "-" {
		name = "standard input"
	}
	if p.Index > 1 {
		return fmt.Sprintf("%s, bundle %d", name, p.Index)
	}
	return name
}

// A unit is what one step works on: a bundle, or the fragments of one, or the
// reason why there is none.
type unit struct {
	place
	items []bundleio.Item
	err   error
}

func (u unit) bundles() []*bundle.Bundle {
	bundles := make([]*bundle.Bundle, len(u.items))
	for i, item := range u.items {
		bundles[i] = item.Bundle
	}
	return bundles
}

func (u unit) release() {
	for _, item := range u.items {
		item.Release()
	}
}

// inputs reads the bundles of a command's files in turn.
type inputs struct {
	app     *app
	decoder bundle.Decoder
	idle    func()      // called when reading may have to wait
	open    []io.Closer // files that payloads still lie in
}

func (in *inputs) units(names []string) iter.Seq[unit] {
	return func(yield func(unit) bool) {
		for _, name := range names {
			if !in.readOne(name, yield) {
				return
			}
		}
	}
}

func (in *inputs) readOne(name string, yield func(unit) bool) bool {
	source, closer, err := in.app.openInput(name)
	if err != nil {
		return yield(unit{place: place{name, 1}, err: err})
	}
	r := bundleio.NewReader(source, in.decoder)
	defer func() {
		if r.Borrowed() {
			in.open = append(in.open, closer)
		} else {
			_ = closer.Close()
		}
	}()
	for index := 1; ; index++ {
		u := unit{place: place{name, index}}
		switch item, err := r.Next(); {
		case err == nil:
			u.items = []bundleio.Item{item}
		case fault.Kind(err) != nil:
			u.err = err
		case !errors.Is(err, io.EOF):
			u.err = readFailure(name, err)
		case index == 1:
			return yield(unit{place: u.place, err: fault.Errorf(fault.ErrMalformed, "no bundle: the input is empty")})
		default:
			return true
		}
		if !yield(u) {
			return false
		}
		if r.Idle() {
			in.idle()
		}
	}
}

func (in *inputs) close() {
	for _, file := range in.open {
		_ = file.Close()
	}
}

// openInput opens a file, or standard input for "-".
func (a *app) openInput(name string) (io.Reader, io.Closer, error) {
	if name == "-" {
		if isTerminal(a.stdin) {
			complain(a.stderr, "reading from the terminal; end with Ctrl-D")
		}
		return a.stdin, io.NopCloser(nil), nil
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, nil, readFailure(name, err)
	}
	return file, file, nil
}

// isInput reports whether path is one of the inputs, by name or as standard input.
func (a *app) isInput(path string, names []string) bool {
	if stdin, ok := a.stdin.(*os.File); ok && slices.Contains(names, "-") {
		in, _ := stdin.Stat()
		if out, err := os.Stat(path); err == nil && os.SameFile(in, out) {
			return true
		}
	}
	return isOneOf(path, names)
}

func readFailure(name string, err error) error {
	if e, ok := err.(*fs.PathError); ok { //nolint:errorlint // A wrapped one is about some other file.
		err = e.Err
	}
	return fmt.Errorf("cannot read %s: %w", place{Input: name}, err)
}
