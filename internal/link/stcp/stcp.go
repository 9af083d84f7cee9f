// Package stcp is the simple TCP convergence layer as ION speaks it: each
// bundle follows its length, in four big-endian bytes.
package stcp

import (
	"bufio"
	"encoding/binary"
	"io"
	"iter"
	"math"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link/framed"
)

// Layer is STCP.
var Layer = format.Layer()

var format = framed.Format{
	Name:         "STCP",
	MaxSize:      math.MaxUint32,
	AppendLength: func(dst []byte, n int64) []byte { return binary.BigEndian.AppendUint32(dst, uint32(n)) },
	ReadLength:   readLength,
}

// Transfers yields the bundles in a sender's stream, each of at most limit
// bytes. An error is the last thing that it yields.
func Transfers(r io.Reader, limit int64) iter.Seq2[[]byte, error] { return format.Transfers(r, limit) }

func readLength(r *bufio.Reader) (uint64, error) {
	head, err := r.Peek(4)
	if err != nil {
		return 0, err
	}
	if string(head) == "dtn!" {
		return 0, fault.Errorf(fault.ErrMalformed, "the peer speaks TCPCL, not STCP; use tcpcl4 or tcpcl3")
	}
	n := binary.BigEndian.Uint32(head)
	_, err = r.Discard(len(head))
	return uint64(n), err
}
