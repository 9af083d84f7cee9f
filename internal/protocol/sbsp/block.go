package sbsp

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/wire"
)

// The ciphersuite flags: section 2.2.
const (
	hasResult = 1 << iota
	hasParams
	hasSource
)

// hasRefs is the block flag "contains an EID-reference field".
const hasRefs = 0x40

// A securityBlock is the abstract security block of section 2.2.
type securityBlock struct {
	typ     bundle.BlockType
	number  uint64
	flags   bundle.BlockFlags
	source  eid.EID // zero unless the block names it
	target  target
	suiteID uint64
	present uint64 // the ciphersuite flags
	params  item.List
	result  item.List
}

func (s *securityBlock) has(flag uint64) bool { return s.present&flag != 0 }

// parse reads block k, whose data in clear is given.
func (d *draft) parse(k *bundle.Block, data bundle.Data) (securityBlock, error) {
	s := securityBlock{typ: k.Type(), number: k.Number(), flags: k.Flags()}
	raw, err := data.Bytes()
	if err != nil {
		return s, err
	}
	c := wire.NewCursor(raw)
	s.target = target{bundle.BlockType(c.Byte("target's type")), c.SDNV("target's occurrence number")}
	s.suiteID, s.present = c.SDNV("ciphersuite ID"), d.peer.readFlags(c.SDNV("ciphersuite flags"), len(k.Refs()))
	if s.has(hasParams) {
		s.params = readItems(&c, "parameters")
	}
	if s.has(hasResult) {
		s.result = readItems(&c, "result")
	}
	c.End("last field")

	refs := k.Refs()
	if len(refs) == 0 && s.flags&hasRefs != 0 {
		c.Failf("its list of EID references is empty")
	}
	if s.has(hasSource) {
		if len(refs) == 0 {
			c.Failf("its flags promise a security source, and it has no EID reference")
		} else {
			s.source, refs = refs[0], refs[1:]
		}
	}
	if len(refs) > 1 || len(refs) == 1 && d.labels.read(s.typ, refs[0]) == 0 {
		c.Failf("it has an EID reference that is neither its security source nor its identifier")
	}
	if c.Err() != nil {
		return s, d.errForeign(&s, c.Err().Error())
	}
	return s, nil
}

// readItems checks only the framing: a suite may allow an item twice (section 2.8).
func readItems(c *wire.Cursor, what string) item.List {
	list := c.Counted(what)
	items := wire.NewCursor(list)
	for items.Left() > 0 {
		items.Byte("item")
		items.Counted("item")
	}
	if items.Err() != nil {
		c.Failf("an item of its %s is cut off", what)
	}
	return list
}

// appendFront appends the block's data up to its result.
func (s *securityBlock) appendFront(dst []byte, flags uint64) []byte {
	dst = wire.AppendSDNV(append(dst, byte(s.target.typ)), s.target.occurrence)
	dst = wire.AppendSDNV(wire.AppendSDNV(dst, s.suiteID), flags)
	if s.has(hasParams) {
		dst = wire.AppendCounted(dst, s.params)
	}
	return dst
}

// build makes the block, with its data in memory that belongs to the bundle.
func (p *processor) build(s *securityBlock) bundle.Block {
	p.data = s.appendFront(p.data[:0], p.peer.writeFlags(s.present))
	if s.has(hasResult) {
		p.data = wire.AppendCounted(p.data, s.result)
	}
	data := p.bundle.Buffer(len(p.data))
	copy(data, p.data)
	k := bundle.NewBlock(s.typ, s.number, s.flags, bundle.Bytes(data))
	if s.has(hasSource) {
		return k.WithRefs([]eid.EID{s.source})
	}
	return k
}

// mayHaveTarget applies sections 2.4 to 2.6.
func (s *securityBlock) mayHaveTarget() bool {
	switch t := s.target.typ; s.typ {
	case typeBAB:
		return s.target == target{}
	case typeBIB:
		return !isSecurity(t)
	default:
		return t != typePrimary && t != typeBAB && t != typeBCB
	}
}

func (s *securityBlock) errorf(kind error, format string, args ...any) error {
	return fault.Errorf(kind, "block %d (%s): %w", s.number, kindOf(s.typ), fault.Errorf(kind, format, args...))
}

// errForeign is for a block that may well be another version 6 protocol's.
func (d *draft) errForeign(s *securityBlock, why string) error {
	return s.errorf(fault.ErrMalformed, "%s; it is damaged, or of another protocol or peer than %s (--protocol, --peer)", why, d.name)
}
