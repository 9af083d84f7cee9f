package bsp

import (
	"errors"
	"fmt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/wire"
)

// The ciphersuite flags: RFC 6257, figure 3.
const (
	hasResult = 1 << iota
	hasCorrelator
	hasParams
	hasDestination
	hasSource
)

// A securityBlock is the abstract security block of section 2.1.
type securityBlock struct {
	dialect *dialect
	kind    *kind
	number  uint64
	flags   bundle.BlockFlags

	source, destination eid.EID   // zero unless named
	innerRefs           []eid.EID // those of the block that it encapsulates

	suiteID    uint64
	suiteFlags uint64 // as read
	correlated bool
	correlator uint64
	params     item.List // nil if absent
	result     item.List // nil if absent; it ends the block's data

	trailing  bool // it comes after the payload
	done      bool // Receive has dealt with it
	depth     int  // how many layers of encapsulation it came out of
	sheltered bool // the ESB that held it stays in the bundle
}

func (s *securityBlock) known() bool { return s.suiteID == s.dialect.suiteOf(s.kind).suiteID }

func (s *securityBlock) correlates(other *securityBlock) bool {
	return s.correlated && other.correlated && s.correlator == other.correlator && s.kind == other.kind && s.suiteID == other.suiteID
}

// carriesKey reports whether s is a first PCB or ESB of the mandatory suites.
func (s *securityBlock) carriesKey() bool {
	if !s.known() || s.kind != pcb && s.kind != esb {
		return false
	}
	_, ok := keyItem(s)
	return ok
}

func (s *securityBlock) errorf(kind error, format string, args ...any) error {
	return fault.Errorf(kind, "block %d (%s): %w", s.number, s.kind.name, fmt.Errorf(format, args...))
}

// parse reads the fields that every ciphersuite shares.
func (d *dialect) parse(k *bundle.Block) (securityBlock, error) {
	s := securityBlock{dialect: d, kind: kindOf(k.Type()), number: k.Number(), flags: k.Flags(), innerRefs: k.Refs()}
	data, err := k.Data().Bytes()
	if err != nil {
		return s, err
	}
	c := wire.NewCursor(data)
	s.suiteID = c.SDNV("ciphersuite ID")
	flags := c.SDNV("ciphersuite flags")
	s.suiteFlags = flags
	takeRef := func(flag uint64, what string) (id eid.EID) {
		switch {
		case flags&flag == 0:
		case len(s.innerRefs) == 0:
			c.Failf("its flags promise a %s, and it has no EID reference for one", what)
		default:
			id, s.innerRefs = s.innerRefs[0], s.innerRefs[1:]
		}
		return id
	}
	s.source = takeRef(hasSource, "security source")
	s.destination = takeRef(hasDestination, "security destination")
	if s.correlated = flags&hasCorrelator != 0; s.correlated {
		s.correlator = c.SDNV("correlator")
	}
	if flags&hasParams != 0 {
		s.params = c.Counted("parameters")
	}
	if flags&hasResult != 0 {
		s.result = c.Counted("result")
	}
	c.End("last field")
	if err = c.Err(); err == nil && s.known() { // another suite may repeat an item
		if err = s.params.Check(); err == nil {
			err = s.result.Check()
		}
	}
	if err != nil {
		// The cause is not wrapped: the block is cut off, but the input is not.
		return s, s.errorf(fault.ErrMalformed, "not a security block of RFC 6257: %s; it may be of another protocol (--protocol)", err.Error())
	}
	return s, nil
}

// parseAt also holds a block to the rules of its suite and its place.
func (d *dialect) parseAt(k *bundle.Block, trailing bool) (securityBlock, error) {
	s, err := d.parse(k)
	if s.trailing = trailing; err != nil || !s.known() {
		return s, err
	}
	if err := s.checkLayout(); err != nil {
		return s, s.errorf(fault.ErrMalformed, "%w", err)
	}
	return s, nil
}

func (s *securityBlock) checkLayout() error {
	named := !s.source.IsZero() || !s.destination.IsZero()
	switch {
	case s.kind.stacked() && s.trailing: // section 3.2
		return errors.New("it comes after the payload, and so protects none of it")
	case s.kind == bab:
		return s.checkBAB(named)
	case s.kind == pib && s.correlated: // section 2.3
		return errors.New("it has a correlator, and its suite has only one block")
	case s.result == nil:
		return errors.New("it has no result")
	case s.kind == pib || s.carriesKey():
		return nil
	case !s.correlated:
		return errors.New("it has neither key information among its parameters nor a correlator; its sender may have to be named as the peer (--peer)")
	case named: // sections 2.4 and 4.4
		return errors.New("it names a security source or destination, which only the first block of a set may")
	case !only(s.params, item.IV, item.BlockType) || !s.holdsOnlyBlock() || s.kind == pcb && !only(s.params, item.IV):
		return errors.New("it has items that a correlated block may not have; its sender may have to be named as the peer (--peer)")
	}
	return nil
}

func (s *securityBlock) holdsOnlyBlock() bool {
	if s.dialect.separateTag {
		return only(s.result, item.Encapsulated, item.Tag)
	}
	return only(s.result, item.Encapsulated)
}

// checkBAB applies sections 2.2 and 4.1.
func (s *securityBlock) checkBAB(named bool) error {
	switch {
	case !s.correlated:
		return errors.New("it has no correlator, and its suite needs a pair of blocks")
	case s.result == nil && s.trailing:
		return errors.New("it comes after the payload and has no result")
	case s.result == nil && !only(s.params, item.KeyInfo):
		return errors.New("it has a parameter other than key information")
	case s.result == nil:
		return nil
	case !s.trailing:
		return errors.New("it has a result and comes before the payload")
	case named || s.params != nil:
		return errors.New("it has fields that only the first block of a pair may have")
	case !only(s.result, item.Signature): // no MAC covers the result
		return errors.New("its result holds more than a MAC")
	}
	return nil
}

// only reports whether l has no items but those of the types.
func only(l item.List, types ...item.Type) bool {
	for c := wire.NewCursor(l); c.Left() > 0; c.Counted("item") {
		t, allowed := item.Type(c.Byte("item")), false
		for _, candidate := range types {
			allowed = allowed || t == candidate
		}
		if !allowed {
			return false
		}
	}
	return true
}

// encode returns s as a block whose data belongs to b. It points s.result into
// that data, so that a result can be filled in once the block is in its place.
func (s *securityBlock) encode(b *bundle.Bundle) bundle.Block {
	var flags uint64
	var refs []eid.EID
	if !s.source.IsZero() {
		flags, refs = flags|hasSource, append(refs, s.source)
	}
	if !s.destination.IsZero() {
		flags, refs = flags|hasDestination, append(refs, s.destination)
	}
	refs = append(refs, s.innerRefs...)

	const longestFraming = 2 + 3*10
	data := b.Buffer(longestFraming + len(s.params) + len(s.result))[:0]
	data = append(data, byte(s.suiteID), 0)
	if s.correlated {
		flags, data = flags|hasCorrelator, wire.AppendSDNV(data, s.correlator)
	}
	if s.params != nil {
		flags, data = flags|hasParams, wire.AppendCounted(data, s.params)
	}
	if s.result != nil {
		flags, data = flags|hasResult, wire.AppendCounted(data, s.result)
		s.result = data[len(data)-len(s.result):]
	}
	data[1] = byte(flags) // like the suite's number, an SDNV of one byte
	return newBlock(s.kind.blockType, s.number, s.flags, refs, data)
}

func newBlock(t bundle.BlockType, number uint64, flags bundle.BlockFlags, refs []eid.EID, data []byte) bundle.Block {
	k := bundle.NewBlock(t, number, flags, bundle.Bytes(data[:len(data):len(data)]))
	if len(refs) > 0 {
		return k.WithRefs(refs)
	}
	return k
}
