package bsp

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

const version = 6

// What the mutable form keeps of the flags: RFC 6257, section 3.4.2.
const (
	primaryFlagMask = 0x7c1be
	blockFlagMask   = 0x77
)

// writeStrict writes the form of section 3.4.1: the bundle as it is on the
// wire, less the result data of every BAB.
func (p *processor) writeStrict(f *form) error {
	b := p.bundle
	f.buf = b.AppendPrimary(f.buf)
	f.field("as sent", f.buf)
	for i := range b.Blocks() {
		k := &b.Blocks()[i]
		name, data := "data", k.Data()
		if kind := kindOf(k.Type()); kind == bab || kind != nil && p.dialect.omitsAllResults {
			s, err := p.dialect.parse(k)
			if err != nil {
				return err
			}
			name, data = nameLessResult, withoutResult(data, &s)
		}
		f.block, f.buf = k, b.AppendHead(f.buf, i)
		f.field("header", f.buf)
		if err := f.data(name, data); err != nil {
			return err
		}
	}
	return nil
}

const nameLessResult = "data, less its result"

func withoutResult(data bundle.Data, s *securityBlock) bundle.Data {
	return data.Slice(0, data.Len()-int64(len(s.result)))
}

// covered is a PIB, its bundle, and the part of the payload that it is for.
type covered struct {
	pib     *securityBlock
	bundle  *bundle.Bundle
	payload bundle.Data
}

// blocks yields the PIB and the PIBs, PCBs and payload after it, with their data.
// What lies before the PIB was added after it (section 3.2).
func (c covered) blocks(yield func(*bundle.Block, bundle.Data) bool) {
	b := c.bundle
	for i := b.Index(c.pib.number); i < len(b.Blocks()); i++ {
		k := &b.Blocks()[i]
		data := k.Data()
		if k.Type() == bundle.TypePayload {
			data = c.payload
		} else if !kindOf(k.Type()).stacked() {
			continue
		}
		if !yield(k, data) {
			return
		}
	}
}

// writeMutable writes the form of section 3.4.2.
func writeMutable(f *form, c covered) error {
	primary := c.bundle.Primary()
	fields := identityOf(primary, eidText)
	f.u8("version", version)
	f.u64("flags", uint64(primary.Flags)&primaryFlagMask)
	f.u32("length", mutableHeadSize+fields.size())
	fields.write(f)
	for k, data := range c.blocks {
		writeMutableHead(f, k, uint64(k.Flags())&blockFlagMask, eidText, data.Len())
		name := "data"
		if k.Number() == c.pib.number {
			name, data = nameLessResult, withoutResult(data, c.pib)
		}
		if err := f.data(name, data); err != nil {
			return err
		}
	}
	return nil
}

// mutableHeadSize counts the version, the flags and the length of figure 5.
const mutableHeadSize = 1 + 8 + 4

// An identity is the rest of figure 5.
type identity struct {
	endpoints                   [3]string
	created, sequence, lifetime uint64
}

func identityOf(p bundle.Primary, spell func(eid.EID) string) identity {
	return identity{[...]string{spell(p.Destination), spell(p.Source), spell(p.ReportTo)}, p.Created, p.Sequence, p.Lifetime}
}

func (id identity) size() int {
	return 3*4 + len(id.endpoints[0]) + len(id.endpoints[1]) + len(id.endpoints[2]) + 3*8
}

func (id identity) write(f *form) {
	for i, name := range [...]string{"destination", "source", "report-to"} {
		f.u32(name+" length", len(id.endpoints[i]))
		f.text(name, id.endpoints[i])
	}
	f.u64("creation time", id.created)
	f.u64("sequence number", id.sequence)
	f.u64("lifetime", id.lifetime)
}

func writeMutableHead(f *form, k *bundle.Block, flags uint64, spell func(eid.EID) string, length int64) {
	f.block = k
	f.u8("type", byte(k.Type()))
	f.u64("flags", flags)
	for _, id := range k.Refs() {
		f.text("EID reference", spell(id))
	}
	f.u64("length", uint64(length))
}

func eidText(id eid.EID) string { return id.Scheme() + ":" + id.SSP() }
