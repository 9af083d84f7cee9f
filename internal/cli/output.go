package cli

import (
	"bufio"
	"encoding/hex"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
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
	secretKeys
)

// An output is where a command's product goes.
type output struct {
	buf     *bufio.Writer
	dest    io.Writer // behind buf
	holds   content
	file    *atomicfile.File // nil for standard output
	hex     bool
	escape  bool
	written int
}

// openOutput opens the output, which must not be one of the key files.
func (a *app) openOutput(f outputFlags, holds content, keyFiles []string) (*output, error) {
	o := &output{hex: f.hex, holds: holds}
	w := a.stdout
	switch {
	case f.path == "":
		return nil, usagef("-o needs a file name")
	case isOneOf(f.path, keyFiles):
		return nil, usagef("-o %s would overwrite a key file; choose another name", f.path)
	case !f.isStdout():
		access := atomicfile.Usual
		if holds == clearBundles || holds == payloads || holds == secretKeys {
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
	o.dest, o.buf = w, bufio.NewWriterSize(w, 128<<10)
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

// writeProduct adds b, or its payload if the output holds those.
func (o *output) writeProduct(b *bundle.Bundle) error {
	if o.holds == payloads {
		return o.write(b.Payload().Data())
	}
	return o.write(b)
}

// appendProduct appends what writeProduct would write to anything but a
// terminal. It changes nothing in o.
func (o *output) appendProduct(dst []byte, b *bundle.Bundle) (_ []byte, err error) {
	start := len(dst)
	if o.holds == payloads {
		var payload []byte
		payload, err = b.Payload().Data().Bytes()
		dst = append(dst, payload...)
	} else {
		dst, err = b.AppendBinary(dst)
	}
	if o.hex {
		end := len(dst)
		dst = hex.AppendEncode(dst, dst[start:])
		dst = append(append(dst[:start], dst[end:]...), '\n')
	}
	return dst, err
}

// writeAppended adds what appendProduct made.
func (o *output) writeAppended(products []byte) error {
	o.written++
	_, err := o.buf.Write(products)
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
