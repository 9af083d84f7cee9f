package cli

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/bundleseal/bpsec/internal/atomicfile"
)

// outputFlags say where and how a command writes bundles or payloads.
type outputFlags struct {
	path string
	hex  bool
}

func (f *outputFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&f.path, "output", "o", "-", "write to `FILE`, which appears whole or not at all")
	cmd.Flags().BoolVar(&f.hex, "hex", false, "write hex, one line for each bundle")
}

func (f outputFlags) isStdout() bool { return f.path == "-" || f.path == "/dev/stdout" }

// content is what an output holds, which decides who may see it.
type content int

const (
	wireBundles  content = iota
	clearBundles         // perhaps just decrypted
	payloads
	plainText
)

// An output is where a command's product goes.
type output struct {
	buf     *bufio.Writer
	file    *atomicfile.File // nil for standard output
	hex     bool
	escape  bool
	written int
}

// openOutput opens the output, which must not be one of the key files.
func (a *app) openOutput(f outputFlags, holds content, keyFiles []string) (*output, error) {
	o := &output{hex: f.hex}
	w := a.stdout
	switch {
	case f.path == "":
		return nil, usagef("-o needs a file name")
	case isOneOf(f.path, keyFiles):
		return nil, usagef("-o %s would overwrite a key file; choose another name", f.path)
	case !f.isStdout():
		access := atomicfile.Usual
		if holds == clearBundles || holds == payloads {
			access = atomicfile.Private
		}
		var err error
		if o.file, err = atomicfile.Create(f.path, access); err != nil {
			return nil, err
		}
		w = o.file
	}
	if isTerminal(w) && !f.hex {
		if holds == wireBundles || holds == clearBundles {
			o.discard()
			return nil, usagef("a bundle is binary, and the output is a terminal; use -o FILE, --hex or a pipe")
		}
		o.escape = true
	}
	o.buf = bufio.NewWriterSize(w, 128<<10)
	return o, nil
}

// write adds one bundle or payload.
func (o *output) write(item io.WriterTo) error {
	o.written++
	switch {
	case o.hex:
		if _, err := item.WriteTo(hex.NewEncoder(o.buf)); err != nil {
			return err
		}
		return o.buf.WriteByte('\n')
	case o.escape:
		text := &terminalText{w: o.buf}
		if _, err := item.WriteTo(text); err != nil {
			return err
		}
		return text.end()
	}
	_, err := item.WriteTo(o.buf)
	return err
}

func (o *output) commit() error {
	if err := o.buf.Flush(); err != nil || o.file == nil {
		return err
	}
	return o.file.Commit()
}

// discard does nothing after commit, and so can be deferred.
func (o *output) discard() {
	if o.file != nil {
		o.file.Discard()
	}
}

// isOneOf reports whether path is a regular file that one of others names too.
func isOneOf(path string, others []string) bool {
	info, err := os.Stat(path)
	if path == "-" || err != nil || !info.Mode().IsRegular() {
		return false
	}
	for _, other := range others {
		if otherInfo, err := os.Stat(other); err == nil && os.SameFile(info, otherInfo) {
			return true
		}
	}
	return false
}

// isTerminal reports whether a reader or writer is a terminal.
func isTerminal(stream any) bool {
	f, ok := stream.(interface{ Fd() uintptr })
	return ok && term.IsTerminal(int(f.Fd()))
}

// terminalText shows a payload on a terminal: lines and tabs stay, and whatever
// could steer the terminal is spelled out.
type terminalText struct {
	w       *bufio.Writer
	partial []byte // the start of a character
	midLine bool
}

func (t *terminalText) Write(p []byte) (int, error) {
	for _, c := range p {
		t.partial = append(t.partial, c)
		for utf8.FullRune(t.partial) {
			t.showRune()
		}
	}
	return len(p), t.w.Flush()
}

func (t *terminalText) showRune() {
	c, size := utf8.DecodeRune(t.partial)
	if c == '\n' || c == '\t' || unicode.IsPrint(c) && c != utf8.RuneError {
		_, _ = t.w.WriteRune(c) // The error stays in t.w until Flush.
	} else {
		for _, b := range t.partial[:size] {
			fmt.Fprintf(t.w, `\x%02x`, b)
		}
	}
	t.partial, t.midLine = append(t.partial[:0], t.partial[size:]...), c != '\n'
}

func (t *terminalText) end() error {
	for len(t.partial) > 0 {
		t.showRune()
	}
	if t.midLine {
		return t.w.WriteByte('\n')
	}
	return nil
}
