// Package framed is what STCP and MTCP share: bundles one way over TCP, each
// after its length, with no handshake and no acknowledgement. A length of zero
// is a keep-alive.
package framed

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"iter"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
)

// A Format is a way to write the length before a bundle.
type Format struct {
	Name    string
	MaxSize int64 // 0 for any
	// AppendLength appends what goes before a bundle of n bytes.
	AppendLength func(dst []byte, n int64) []byte
	// ReadLength reads it back. It is called with at least one byte waiting.
	ReadLength func(r *bufio.Reader) (uint64, error)
}

// Layer returns the convergence layer that speaks f.
func (f Format) Layer() link.Layer {
	return link.Layer{Dial: f.dial, Listen: f.listen, MaxSize: f.MaxSize}
}

// Transfers yields the bundles in a sender's stream, each of at most limit
// bytes. An error is the last thing that it yields.
func (f Format) Transfers(r io.Reader, limit int64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		in := bufio.NewReader(r)
		for {
			var body bytes.Buffer
			n, err := f.next(in)
			switch {
			case errors.Is(err, io.EOF):
				return
			case err != nil:
			case n == 0:
				continue
			case n > uint64(max(limit, 0)):
				err = f.tooLarge(n, limit)
			default:
				err = f.copyBody(&body, in, int64(n))
			}
			if err != nil {
				yield(nil, err)
				return
			}
			if !yield(body.Bytes(), nil) {
				return
			}
		}
	}
}

// next reads a length. It returns io.EOF only between bundles.
func (f Format) next(in *bufio.Reader) (uint64, error) {
	if _, err := in.Peek(1); err != nil {
		return 0, err
	}
	n, err := f.ReadLength(in)
	return n, f.cutShort(err)
}

// copyBody takes no memory on the word of n.
func (f Format) copyBody(w io.Writer, in *bufio.Reader, n int64) error {
	for n > 0 {
		if _, err := in.Peek(1); err != nil {
			return f.cutShort(err)
		}
		p, _ := in.Peek(int(min(n, int64(in.Buffered()))))
		if _, err := w.Write(p); err != nil {
			return err
		}
		_, _ = in.Discard(len(p))
		n -= int64(len(p))
	}
	return nil
}

func (f Format) cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fault.Errorf(fault.ErrMalformed, "the %s stream ends within a bundle: %w", f.Name, io.ErrUnexpectedEOF)
	}
	return err
}

func (f Format) tooLarge(n uint64, limit int64) error {
	return fault.Errorf(fault.ErrLimit, "the %s peer announced %d bytes, over the limit of %d for a bundle", f.Name, n, limit)
}
