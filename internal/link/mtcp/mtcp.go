// Package mtcp is the minimal TCP convergence layer (draft-ietf-dtn-mtcpcl-01):
// each bundle is one CBOR byte string of definite length.
package mtcp

import (
	"bufio"
	"encoding/binary"
	"io"
	"iter"
	"math"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link/framed"
)

// Layer is MTCP.
var Layer = format.Layer()

var format = framed.Format{Name: "MTCP", AppendLength: appendLength, ReadLength: readLength}

// The first byte of a byte string (RFC 8949, section 3).
const (
	empty    = 0x40 // and the length itself, up to 23
	oneByte  = 0x58 // The length follows in 1, 2, 4 or 8 bytes.
	allBytes = 0x5b
)

// Transfers yields the bundles in a sender's stream, each of at most limit
// bytes. An error is the last thing that it yields.
func Transfers(r io.Reader, limit int64) iter.Seq2[[]byte, error] { return format.Transfers(r, limit) }

func appendLength(dst []byte, n int64) []byte {
	switch {
	case n < oneByte-empty:
		return append(dst, empty+byte(n))
	case n <= math.MaxUint8:
		return append(dst, oneByte, byte(n))
	case n <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(dst, oneByte+1), uint16(n))
	case n <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(dst, oneByte+2), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(dst, allBytes), uint64(n))
}

func readLength(r *bufio.Reader) (uint64, error) {
	first, err := r.ReadByte()
	switch {
	case err != nil:
		return 0, err
	case first < empty || first > allBytes:
		return 0, fault.Errorf(fault.ErrMalformed,
			"byte 0x%02x does not start a byte string of definite length; check that the peer speaks MTCP", first)
	case first < oneByte:
		return uint64(first - empty), nil
	}
	var n [8]byte
	_, err = io.ReadFull(r, n[8-1<<(first-oneByte):])
	return binary.BigEndian.Uint64(n[:]), err
}
