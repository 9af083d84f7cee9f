package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/bundleio"
	"github.com/bundleseal/bpsec/internal/fault"
)

const (
	// An input is idle once it has given nothing for idleAfter, or has kept the
	// reader waiting for idleInAll in shorter spells.
	idleAfter = 200 * time.Millisecond
	idleInAll = 2 * time.Second
)

// inputs reads the bundles of a command's files in turn.
type inputs struct {
	app      *app
	decoder  bundle.Decoder
	progress *progress
	to       sink
	waited   time.Duration // since the input was last idle

	mu   sync.Mutex
	open []io.Closer // files that payloads still lie in
}

func (in *inputs) read(names []string, to sink) {
	in.to = to
	defer to.end()
	for i, name := range names {
		if !in.readOne(name, in.progress.ofInput(i)) {
			return
		}
	}
}

func (in *inputs) readOne(name string, progress bundleio.Progress) bool {
	source, closer, err := in.openPatiently(name)
	if err != nil {
		return in.to.add(unit{place: place{Input: name, Index: 1}, err: err})
	}
	r := bundleio.NewReader(source, in.decoder)
	r.Progress, r.Wait = progress, in.wait
	defer r.Close()
	defer func() {
		in.mu.Lock()
		defer in.mu.Unlock()
		if r.Borrowed() {
			in.open = append(in.open, closer)
		} else {
			_ = closer.Close()
		}
	}()
	for index, empty := 0, true; ; empty = false {
		item, err := r.Next()
		u := unit{place: place{Input: name, Capture: r.Origin()}}
		if !r.Lacking() {
			index++
			u.Index = index
		}
		switch {
		case err == nil:
			u.first = item
		case fault.Kind(err) != nil:
			u.err = err
		case !errors.Is(err, io.EOF):
			u.err = readFailure(name, err)
		case empty:
			return in.to.add(unit{place: u.place, err: fault.Errorf(fault.ErrMalformed, "no bundle: the input is empty")})
		default:
			return true
		}
		if !in.to.add(u) {
			return false
		}
	}
}

// openPatiently allows for a FIFO, which opens only when it has a writer.
func (in *inputs) openPatiently(name string) (source io.Reader, closer io.Closer, err error) {
	if _, regular := in.app.inputSize(name); regular {
		return in.app.openInput(name)
	}
	in.wait(func() { source, closer, err = in.app.openInput(name) })
	return source, closer, err
}

// wait calls block, and tells the sink if that takes long. The sink is the
// timer's only while this goroutine is held up here.
func (in *inputs) wait(block func()) {
	in.to.pause()
	told, start := make(chan struct{}), time.Now()
	timer := time.AfterFunc(min(idleAfter, idleInAll-in.waited), func() {
		defer close(told)
		in.to.idle()
	})
	block()
	if in.waited += time.Since(start); !timer.Stop() {
		<-told
		in.waited = 0
	}
}

func (in *inputs) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	for _, file := range in.open {
		_ = file.Close()
	}
}

// inputSize returns the size of an input, if it is a regular file.
func (a *app) inputSize(name string) (size int64, regular bool) {
	var info fs.FileInfo
	if name != "-" {
		info, _ = os.Stat(name)
	} else if stdin, ok := a.stdin.(*os.File); ok {
		info, _ = stdin.Stat()
	}
	if info == nil || !info.Mode().IsRegular() {
		return 0, false
	}
	return info.Size(), true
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
