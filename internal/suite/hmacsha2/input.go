package hmacsha2

import (
	"hash"

	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/suite"
)

// mac returns the MAC of the input that RFC 9173, section 3.7, describes.
func (s *Suite) mac(h hash.Hash, blk *suite.Block, t *suite.Target, scope suite.Scope, bare bool) (_ []byte, err error) {
	if s.paramScope == absent {
		return mac.Sum(s.sum[:0], h, nil, t.Data)
	}
	var tail []byte
	if s.input, tail, err = s.appendHead(blk.AppendScope(s.input[:0], scope, t), blk, t, bare); err != nil {
		return nil, err
	}
	if tail == nil {
		return mac.Sum(s.sum[:0], h, s.input, t.Data)
	}
	h.Write(s.input)
	if _, err := t.Data.WriteTo(h); err != nil {
		return nil, err
	}
	h.Write(tail)
	return h.Sum(s.sum[:0]), nil
}

// appendHead appends what comes between the scope and the target's data, and
// returns what follows the data. A targeted primary block goes in as a byte
// string, as in appendix A.3, unless bare asks for the reading of erratum 9192.
func (s *Suite) appendHead(dst []byte, blk *suite.Block, t *suite.Target, bare bool) (_, tail []byte, err error) {
	switch {
	case s.frame != nil:
		head, tail, err := s.frame(blk, t)
		return append(dst, head...), tail, err
	case bare:
		return dst, nil, nil
	}
	return wire.AppendHead(dst, wire.Bytes, uint64(t.Data.Len())), nil, nil
}

// Describe implements [rfc9173.Describer].
func (s *Suite) Describe(in rfc9173.Input, blk *suite.Block, t *suite.Target) string {
	var r rfc9173.Reader
	p := s.read(&r, blk.Parameters)
	var head, tail []byte
	if r.Err == nil && s.paramScope != absent {
		rfc9173.DescribeScope(in, blk, p.scope, t)
		head, tail, r.Err = s.appendHead(nil, blk, t, s.heldBare)
	}
	if r.Err != nil {
		return ""
	}
	if len(head) > 0 && s.frame != nil {
		in.Add("target block head", head)
	} else if len(head) > 0 {
		in.Add("byte string head", head)
	}
	if t.Number == blk.Bundle.PrimaryNumber() {
		primary, _ := t.Data.Bytes() // it is in memory
		in.Add("primary block", primary)
	} else {
		in.AddData("target data", t.Data.Len())
	}
	if len(tail) > 0 {
		in.AddData("target block CRC", int64(len(tail))) // it may be that of plaintext
	}
	return "MAC input"
}
