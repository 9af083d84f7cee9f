package sbsp

import (
	"slices"

	"github.com/bundleseal/bpsec/bundle"
)

// fewBlocks is how many blocks are cheaper to treat one by one.
const fewBlocks = 8

// A directory has the extension blocks by name, security blocks aside.
type directory struct {
	entries map[target]directoryEntry
	current bool // no block has been labelled since
}

type directoryEntry struct {
	number uint64
	unique bool
}

// lookUp is resolve on the bundle at hand, without a search for each target.
func (p *processor) lookUp(t target) (number uint64, found bool) {
	blocks, d := p.bundle.Blocks(), &p.directory
	if len(blocks) <= fewBlocks || t.typ <= typeBCB {
		return p.resolve(p.bundle, t)
	}
	if !d.current {
		if d.entries == nil {
			d.entries = map[target]directoryEntry{}
		}
		clear(d.entries)
		for i := range blocks {
			if k := &blocks[i]; k.Type() > typeBCB {
				name := target{k.Type(), p.occurrence(k)}
				_, taken := d.entries[name]
				d.entries[name] = directoryEntry{k.Number(), !taken}
			}
		}
		d.current = true
	}
	entry := d.entries[t]
	return entry.number, entry.unique
}

// labelAll gives many blocks the labels that nameOf would, in one splice, as
// each rebuilds the dictionary.
func (p *processor) labelAll(numbers []uint64) error {
	if len(numbers) == 0 {
		return nil
	}
	blocks := slices.Clone(p.bundle.Blocks())
	bearers, last := map[target]int{}, map[bundle.BlockType]uint64{}
	for i := range blocks {
		bearers[target{blocks[i].Type(), p.occurrence(&blocks[i])}]++
	}
	for _, number := range numbers {
		i := p.bundle.Index(number)
		if i < 0 || blocks[i].Type() == bundle.TypePayload {
			continue
		}
		k := &blocks[i]
		old := target{k.Type(), p.occurrence(k)}
		if !p.needsLabel(number, old, bearers[old] == 1) {
			continue
		}
		bearers[old]--
		t := target{k.Type(), last[k.Type()] + 1}
		for bearers[t] > 0 {
			t.occurrence++
		}
		last[t.typ] = t.occurrence
		var err error
		if *k, err = p.labelled(k, t.occurrence); err != nil {
			return err
		}
	}
	p.bundle.Splice(0, len(blocks), blocks...)
	p.directory.current = false
	return nil
}
