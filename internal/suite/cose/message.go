package cose

import (
	"errors"
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/suite"
)

// A form is one of the six messages of RFC 9052.
type form struct {
	name    string
	result  uint64 // its result ID, which is its CBOR tag
	context string // the first item of the structure that it protects
	use     string // what that structure is to the algorithm
	service suite.Service
	proof   bool // a tag or signature follows the payload
	layered bool // a list of signatures or recipients comes last
}

var (
	encrypt0    = &form{"COSE_Encrypt0", 16, "Encrypt0", "additional data", suite.Confidentiality, false, false}
	mac0        = &form{"COSE_Mac0", 17, "MAC0", "MAC input", suite.Integrity, true, false}
	sign1       = &form{"COSE_Sign1", 18, "Signature1", "signed data", suite.Integrity, true, false}
	encryptMany = &form{"COSE_Encrypt", 96, "Encrypt", "additional data", suite.Confidentiality, false, true}
	macMany     = &form{"COSE_Mac", 97, "MAC", "MAC input", suite.Integrity, true, true}
	signMany    = &form{"COSE_Sign", 98, "Signature", "signed data", suite.Integrity, false, true}

	forms = []*form{mac0, encrypt0, sign1, encryptMany, macMany, signMany}
)

func (f *form) items() int {
	if f.proof && f.layered {
		return 5
	} else if f.proof || f.layered {
		return 4
	}
	return 3
}

// A layer is the body of a message, or one of its signatures or recipients.
type layer struct {
	protected  []byte // as it goes into a structure
	own        header
	additional header // the block's, for the last layer of a message
	value      []byte // the tag, signature or carried key
	nested     bool   // it has recipients of its own
}

// A message is a result taken apart. It borrows the result's bytes.
type message struct {
	form   *form
	body   layer
	layers []layer
}

// read parses a result, reusing the memory of the last.
func (m *message) read(result suite.Field, additional header, limits Limits) error {
	i := slices.IndexFunc(forms, func(f *form) bool { return f.result == result.ID })
	if i < 0 {
		return unknown("its result %d is not defined for this security context", result.ID)
	}
	m.form, m.layers = forms[i], m.layers[:0]
	encoded, ok := result.Bytes()
	if !ok {
		return failed("its %s is not in a byte string", m.form.name)
	}
	c := wire.NewCursor(encoded)
	if c.Next(wire.Tag) {
		return failed("its %s has a CBOR tag, which the COSE context forbids", m.form.name)
	}
	n := c.Tuple("message")
	m.body.readHeaders(&c, limits.Nesting)
	if c.Byte("payload") != cborNull {
		c.Failf("the payload is not detached")
	}
	if m.form.proof {
		m.body.value = readBytes(&c, "tag or signature")
	}
	if m.form.layered {
		m.readLayers(&c, additional, limits)
	} else {
		m.body.additional = additional
	}
	c.Close(n, m.form.items(), "message")
	c.End("message")
	if err := c.Err(); err != nil {
		return unreadable(m.form.name, err)
	}
	return m.body.own.validate()
}

func unreadable(what string, err error) error {
	kind := fault.ErrFailed
	if errors.Is(err, wire.ErrTooDeep) || errors.Is(err, fault.ErrLimit) {
		kind = fault.ErrLimit
	}
	return fault.Errorf(kind, "its %s cannot be read: %s", what, err.Error())
}

func (m *message) readLayers(c *wire.Cursor, additional header, limits Limits) {
	for n, i := c.Array("list of signatures or recipients"), 0; c.More(n, i); i++ {
		if i == limits.Layers {
			c.Failf("%w", fault.Errorf(fault.ErrLimit, "more signatures or recipients than the limit of %d", limits.Layers))
			return
		}
		m.layers = slices.Grow(m.layers, 1)[:i+1]
		l, items := &m.layers[i], 3
		length := c.Tuple("signature or recipient")
		l.readHeaders(c, limits.Nesting)
		l.additional = additional
		if m.form == signMany || !skip(c, cborNull) {
			l.value = readBytes(c, "signature or carried key")
		}
		if l.nested = m.form != signMany && length != items && c.Next(wire.Array); l.nested {
			c.Item(limits.Nesting, "list of recipients")
			items++
		}
		c.Close(length, items, "signature or recipient")
	}
	if len(m.layers) == 0 {
		c.Failf("it has no signature or recipient")
	}
}

func (l *layer) readHeaders(c *wire.Cursor, nesting int) {
	*l = layer{protected: readBytes(c, "protected header"), own: l.own[:0]}
	var err error
	if l.own, err = l.own.appendSerialized(l.protected, true, nesting); err != nil {
		c.Failf("%w", err)
	}
	if len(l.own) == 0 { // RFC 9052, section 4.4: an empty map counts as no bytes
		l.protected = nil
	}
	l.own = l.own.appendMap(c, false, nesting)
}

// find gives the layer's own header precedence over the block's.
func (l *layer) find(number int64) *entry {
	if e := l.own.find(label{number: number}); e != nil {
		return e
	}
	return l.additional.find(label{number: number})
}

// item returns a header's encoded value, or nil.
func (l *layer) item(number int64) []byte {
	if e := l.find(number); e != nil {
		return e.value
	}
	return nil
}

// bytes returns a header that validate has found to be a byte string, or nil.
func (l *layer) bytes(number int64) []byte {
	e := l.find(number)
	if e == nil {
		return nil
	}
	c := wire.NewCursor(e.value)
	return readBytes(&c, "value")
}

// algorithm returns the layer's algorithm, if it is one that fits its place.
func (l *layer) algorithm(place string, fits func(*algorithm) bool) (*algorithm, error) {
	e := l.find(labelAlgorithm)
	if e == nil {
		return nil, failed("its %s names no algorithm", place)
	}
	c := wire.NewCursor(e.value)
	name := readLabel(&c)
	switch a := algorithmNumbered(name.number); {
	case c.Err() != nil:
		return nil, failed("its algorithm is neither a number nor text")
	case a == nil:
		return nil, unknown("its COSE algorithm %v is unknown here", name)
	case !fits(a):
		return nil, unknown("%s cannot serve in its %s", a.name, place)
	case !e.protected && !a.carries(): // RFC 9052, section 3.1
		return nil, failed("its algorithm is not in a protected header")
	default:
		return a, nil
	}
}

// The context's parameters.
const (
	paramProtected   = 3
	paramUnprotected = 4
	paramScope       = 5
)

// parameters are a block's additional header maps.
type parameters struct {
	protected []byte
	header    header
}

func (p *parameters) read(fields []suite.Field, nesting int) (err error) {
	p.protected, p.header = nil, p.header[:0]
	for _, f := range fields {
		if f.ID == paramScope {
			continue
		}
		if f.ID != paramProtected && f.ID != paramUnprotected {
			return unknown("its parameter %d is not defined for this security context", f.ID)
		}
		serialized, ok := f.Bytes()
		if !ok {
			return failed("its additional header is not in a byte string")
		}
		if p.header, err = p.header.appendSerialized(serialized, f.ID == paramProtected, nesting); err != nil {
			return unreadable("additional header", err)
		}
		if f.ID == paramProtected {
			p.protected = serialized
		}
	}
	return p.header.validate()
}
