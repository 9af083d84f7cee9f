package sbsp

import (
	"slices"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

// A target is how a security block names another. An occurrence of 0 stands
// for the only block of its type.
type target struct {
	typ        bundle.BlockType
	occurrence uint64
}

// A labeling puts a block's occurrence number among its EID references.
type labeling interface {
	// read returns the number that ref gives a block of the type, or 0.
	read(t bundle.BlockType, ref eid.EID) uint64
	label(t bundle.BlockType, occurrence uint64) (eid.EID, error)
}

// uniqueEID is the labeling of -00, section 2.1: the block type as scheme and
// the number as SSP. A scheme starts with a letter, so it reads "type192:1".
type uniqueEID struct{}

const schemePrefix = "type"

func (uniqueEID) label(t bundle.BlockType, occurrence uint64) (eid.EID, error) {
	return eid.New(schemePrefix+strconv.FormatUint(uint64(t), 10), strconv.FormatUint(occurrence, 10))
}

func (uniqueEID) read(t bundle.BlockType, ref eid.EID) uint64 {
	if code, ok := strings.CutPrefix(ref.Scheme(), schemePrefix); !ok || code != strconv.FormatUint(uint64(t), 10) {
		return 0
	}
	n, err := strconv.ParseUint(ref.SSP(), 10, 64)
	if err != nil {
		return 0
	}
	return n
}

// artificialEID is the labeling of -01, section 2.1: a reference whose scheme
// offset is the number and whose SSP offset is 0. Under CBHE that is ipn:N.0.
type artificialEID struct{}

func (artificialEID) label(_ bundle.BlockType, occurrence uint64) (eid.EID, error) {
	return eid.IPN(occurrence, 0), nil
}

func (artificialEID) read(_ bundle.BlockType, ref eid.EID) uint64 {
	if node, service, ok := ref.Numbers(); ok && service == 0 {
		return node
	}
	return 0
}

// occurrence returns the number in a block's label, or 0 if it has none. The
// last label counts, as a security source before it may look like one.
func (d *draft) occurrence(k *bundle.Block) uint64 {
	for _, ref := range slices.Backward(k.Refs()) {
		if n := d.labels.read(k.Type(), ref); n != 0 {
			return n
		}
	}
	return 0
}

// noteSpelledLabels reports the AEIDs that a bundle with a dictionary has as
// the text ipn:N.0, and not as the offsets that section 2.1 asks for.
func (p *processor) noteSpelledLabels() {
	for i := range p.ops {
		o := &p.ops[i]
		if !p.artificial || o.target.occurrence == 0 || o.absent {
			continue
		}
		p.input = p.bundle.AppendHead(p.input[:0], p.bundle.Index(o.on))
		c := wire.NewCursor(p.input[1:])
		c.SDNV("flags")
		exact := false
		for range c.SDNV("count") {
			scheme, ssp := c.SDNV("scheme offset"), c.SDNV("SSP offset")
			exact = exact || scheme == o.target.occurrence && ssp == 0
		}
		if !exact {
			p.note(&o.securityBlock, "aeid-in-dictionary", "has a target whose artificial EID is spelled out in the dictionary")
		}
	}
}

// resolve returns the number of the block that t names, if exactly one fits.
func (d *draft) resolve(b *bundle.Bundle, t target) (number uint64, found bool) {
	switch t.typ {
	case typePrimary:
		return b.PrimaryNumber(), t.occurrence == 0
	case bundle.TypePayload:
		return b.Payload().Number(), t.occurrence == 0
	}
	matches := 0
	for i := range b.Blocks() {
		if k := &b.Blocks()[i]; k.Type() == t.typ && d.occurrence(k) == t.occurrence {
			number = k.Number()
			matches++
		}
	}
	return number, matches == 1
}

// nameOf returns the target for a block, which it labels if need be: all but
// the primary and payload blocks are taken as non-singletons (section 2.1).
func (p *processor) nameOf(number uint64) (target, error) {
	b := p.bundle
	k := b.Block(number)
	if k == nil {
		return target{}, nil
	}
	t := target{typ: k.Type()}
	if t.typ == bundle.TypePayload {
		return t, nil
	}
	t.occurrence = p.occurrence(k)
	if _, unique := p.lookUp(t); p.needsLabel(number, t, unique) {
		t.occurrence = p.freeOccurrence(t.typ)
		labelled, err := p.labelled(k, t.occurrence)
		if err != nil {
			return t, err
		}
		i := b.Index(number)
		b.Splice(i, i+1, labelled)
		p.directory.current = p.directory.current && isSecurity(t.typ)
	}
	if got, found := p.lookUp(t); !found || got != number {
		return t, fault.Errorf(fault.ErrConflict, "block %d (%s) cannot be told from the others of its type, so it cannot be secured",
			number, b.BlockName(number))
	}
	return t, nil
}

// needsLabel reports whether a block that now reads as t is to get a label.
// Security blocks may share a source that looks like one. A block that an
// operation knows as it is gets none, as that would break the operation.
func (p *processor) needsLabel(number uint64, t target, unique bool) bool {
	return (t.occurrence == 0 || !unique && isSecurity(t.typ)) && p.find(typeBIB, number) == nil && p.find(typeBCB, number) == nil
}

func (d *draft) labelled(k *bundle.Block, occurrence uint64) (bundle.Block, error) {
	ref, err := d.labels.label(k.Type(), occurrence)
	if err != nil {
		return *k, err
	}
	return k.WithRefs(append(slices.Clone(k.Refs()), ref)), nil
}

func (p *processor) freeOccurrence(t bundle.BlockType) uint64 {
	blocks := p.bundle.Blocks()
	taken := make([]bool, len(blocks)+2)
	for i := range blocks {
		if k := &blocks[i]; k.Type() == t {
			if n := p.occurrence(k); n < uint64(len(taken)) {
				taken[n] = true
			}
		}
	}
	return uint64(1 + slices.Index(taken[1:], false))
}

// labelPeers labels the BIBs, and the BCBs, if there are several: -01 asks for
// it (section 2.2), and it keeps apart a BIB that a BCB knows as a singleton.
// A block of an unknown suite is left alone, as it may cover its own header.
func (p *processor) labelPeers() error {
	several := [...]bool{typeBIB: p.count(typeBIB) > 1, typeBCB: p.count(typeBCB) > 1}
	var numbers []uint64
	for i := range p.ops {
		if o := &p.ops[i]; several[o.typ] && o.suite != nil {
			numbers = append(numbers, o.number)
		}
	}
	return p.labelAll(numbers)
}

func (p *processor) count(t bundle.BlockType) (n int) {
	for i := range p.bundle.Blocks() {
		if p.bundle.Blocks()[i].Type() == t {
			n++
		}
	}
	return n
}
