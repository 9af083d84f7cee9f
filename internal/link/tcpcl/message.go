// Package tcpcl runs an established session of the TCP convergence layer. The
// packages tcpcl3 and tcpcl4 add the handshake and the encoding of each version.
package tcpcl

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/bundleseal/bpsec/internal/fault"
)

// Magic starts the contact header of every version.
const Magic = "dtn!"

// A Kind is a type of message. Both versions number the first five alike.
type Kind byte

// The kinds of message.
const (
	Unknown Kind = iota // nothing after it can be read
	Segment
	Ack
	Refuse
	Keepalive
	Term
	Reject // version 4
	Init   // version 4
	Length // version 3
)

// The flags of a message.
const (
	End   = 0x01 // of a Segment and its Ack
	Start = 0x02
	Reply = 0x01 // of a Term
)

// A Reason says why, in the numbers of RFC 9174.
type Reason byte

// The reasons of a Refuse.
const (
	Unspecified Reason = iota // of a Term too
	Completed
	NoResources
	Retransmit
	NotAcceptable
	ExtensionFailure
	Terminating
)

// The reasons of a Term.
const (
	IdleTimeout Reason = iota + 1
	VersionMismatch
	Busy
	ContactFailure
	Exhausted
)

// The reasons of a Reject.
const (
	TypeUnknown Reason = iota + 1
	Unsupported
	Unexpected
)

// A Message is one of either version, without the data that follows a Segment.
type Message struct {
	Kind   Kind
	Flags  byte
	Reason Reason // in a Segment: its extension items call for this refusal
	Header byte   // of an Unknown message, or of the one that a Reject is about
	ID     uint64 // of the transfer, in version 4
	Length uint64 // of a Segment's data, or what an Ack or a Length says
	// Total is the length of the whole transfer, if Sized.
	Total uint64
	Sized bool
}

// Why puts the reason of a Refuse, Term or Reject into words.
func (m Message) Why() string {
	words := map[Kind][]string{
		Refuse: {"already received", "no resources", "send it again", "not acceptable", "extension failure", "session terminating"},
		Term:   {"idle timeout", "version mismatch", "busy", "contact failure", "resource exhaustion"},
		Reject: {"type unknown", "unsupported", "unexpected"},
	}[m.Kind]
	switch {
	case m.Reason == Unspecified:
		return "no reason given"
	case int(m.Reason) > len(words):
		return fmt.Sprintf("reason %d", m.Reason)
	}
	return words[m.Reason-1]
}

// A Codec is the encoding of one version.
type Codec interface {
	// Read returns io.EOF only between messages.
	Read(r *Reader) (Message, error)
	// Append adds nothing for a message that the version lacks.
	Append(dst []byte, m Message) []byte
}

// A Reader takes fields from a stream, and no byte more. After the first
// error it returns zeros.
type Reader struct {
	R       io.Reader
	Err     error
	scratch [8]byte
}

// First reads the byte that starts a message, where the stream may end.
func (r *Reader) First() byte {
	r.scratch[0] = 0
	if r.Err == nil {
		_, r.Err = io.ReadFull(r.R, r.scratch[:1])
	}
	// A TLS peer that closes without an alert has cut nothing short here
	// (RFC 9174, section 4.4).
	if errors.Is(r.Err, io.ErrUnexpectedEOF) {
		r.Err = io.EOF
	}
	return r.scratch[0]
}

// Uint reads a big-endian number of n bytes.
func (r *Reader) Uint(n int) uint64 {
	clear(r.scratch[:])
	if r.fill(r.scratch[8-n:]); r.Err != nil {
		return 0
	}
	return binary.BigEndian.Uint64(r.scratch[:])
}

// Byte reads one byte.
func (r *Reader) Byte() byte { return byte(r.Uint(1)) }

// Bytes reads a field whose length n the peer chose, unless it is over limit.
func (r *Reader) Bytes(what string, n, limit uint64) []byte {
	if n > limit {
		r.Fail(fault.Errorf(fault.ErrLimit, "the TCPCL %s has %d bytes, and the limit is %d", what, n, limit))
	}
	if r.Err != nil {
		return nil
	}
	p := make([]byte, n)
	r.fill(p)
	return p
}

// Version reads the start of a contact header.
func (r *Reader) Version() byte {
	if magic := r.Bytes("magic", 4, 4); string(magic) != Magic {
		r.Fail(Violation("it does not start with %q; check the port and the link's scheme", Magic))
	}
	return r.Byte()
}

// Fail records err, unless there is an error already.
func (r *Reader) Fail(err error) {
	if r.Err == nil {
		r.Err = err
	}
}

func (r *Reader) fill(p []byte) {
	if r.Err == nil {
		_, err := io.ReadFull(r.R, p)
		r.Err = cutShort(err)
	}
}

var errCutShort = fault.Errorf(fault.ErrMalformed, "the TCPCL stream ends too early: %w", io.ErrUnexpectedEOF)

// cutShort is for an error at a place where the stream must not end.
func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutShort
	}
	return err
}

// Violation returns the error for a stream that breaks the protocol.
func Violation(format string, args ...any) error {
	return fault.Errorf(fault.ErrMalformed, "bad TCPCL stream: "+format, args...)
}
