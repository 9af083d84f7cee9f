package tcpcl

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"iter"

	"github.com/bundleseal/bpsec/internal/fault"
)

// Transfers yields the whole transfers in one direction of a recorded session,
// whose contact header is read by contact. An error is the last thing yielded.
func Transfers(r io.Reader, limit int64, codec Codec, contact func(*bufio.Reader) error) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		in := bufio.NewReader(r)
		err := contact(in)
		if err == nil {
			err = replay(&Reader{R: in}, uint64(max(limit, 0)), codec, func(p []byte) bool { return yield(p, nil) })
		}
		if err != nil {
			yield(nil, err)
		}
	}
}

func replay(r *Reader, limit uint64, codec Codec, yield func([]byte) bool) error {
	var data *bytes.Buffer // grows with what is there, not with what is claimed
	var id uint64
	for {
		m, err := codec.Read(r)
		switch {
		case errors.Is(err, io.EOF) && data == nil:
			return nil
		case err != nil:
			return cutShort(err)
		case m.Kind == Unknown:
			return Violation("unknown message type 0x%02x", m.Header)
		case m.Kind != Segment:
			continue
		case m.Flags&Start != 0:
			// One that is unfinished was refused, in the other direction.
			data, id = new(bytes.Buffer), m.ID
		case data == nil || m.ID != id:
			return Violation("a segment is out of sequence")
		}
		if m.Length > limit-uint64(data.Len()) {
			return fault.Errorf(fault.ErrLimit, "a TCPCL transfer is over the limit of %d bytes", limit)
		}
		if _, err := io.CopyN(data, r.R, int64(m.Length)); err != nil {
			return cutShort(err)
		}
		if m.Flags&End != 0 {
			if !yield(data.Bytes()) {
				return nil
			}
			data = nil
		}
	}
}
