package bundle

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/wire"
)

// Together these bound the text that a small bundle can refer to.
const (
	maxRefs    = 1024 // in all blocks of a bundle
	maxEIDPart = 1023 // bytes in a scheme or an SSP (RFC 5050, section 4.4)
)

// A dictionary is strings that each end in a zero byte. It is empty under the
// compressed header of RFC 6260, CBHE.
type dictionary string

// An address is the offsets of a scheme and an SSP in the dictionary, or under
// CBHE a node and a service.
type address [2]uint64

func readAddress(c *wire.Cursor, what string) address { return address{c.SDNV(what), c.SDNV(what)} }

func (a address) append(dst []byte) []byte { return wire.AppendSDNV(wire.AppendSDNV(dst, a[0]), a[1]) }

// A refList is a block's references. Clones share it, so it never changes.
type refList struct {
	ids []eid.EID
	at  []address
	err error // why ids cannot be written
}

func newRefList(ids []eid.EID) *refList {
	if len(ids) == 0 {
		return nil
	}
	list := &refList{ids: slices.Clone(ids), at: make([]address, len(ids))}
	for i := 0; i < len(ids) && list.err == nil; i++ {
		list.err = checkEID6(ids[i])
	}
	return list
}

func anyRefs(blocks []Block) bool {
	for i := range blocks {
		if blocks[i].refs != nil {
			return true
		}
	}
	return false
}

func checkEID6(id eid.EID) error {
	if _, _, ok := id.Numbers(); ok {
		return nil
	}
	switch ssp := id.SSP(); {
	case id.IsZero():
		return errors.New("no endpoint ID is given")
	case len(ssp) > maxEIDPart || len(id.Scheme()) > maxEIDPart:
		return fmt.Errorf("version 6 allows at most %d bytes on either side of the colon", maxEIDPart)
	case strings.Contains(ssp, "\x00"):
		return fmt.Errorf("version 6 cannot carry the zero byte in %v", id)
	}
	return nil
}

func (d dictionary) text(offset uint64) (string, error) {
	if offset >= uint64(len(d)) {
		return "", fmt.Errorf("offset %d is outside the dictionary of %d bytes", offset, len(d))
	}
	rest := string(d[offset:])
	text, _, ended := strings.Cut(rest[:min(len(rest), maxEIDPart+1)], "\x00")
	if !ended {
		return "", fmt.Errorf("the dictionary's text at offset %d does not end with a zero byte within %d bytes", offset, maxEIDPart)
	}
	return text, nil
}

func (d dictionary) endpoint(at address) (eid.EID, error) {
	if d == "" {
		if at == (address{}) {
			return eid.None(), nil
		}
		return eid.IPN(at[0], at[1]), nil
	}
	scheme, err := d.text(at[0])
	if err != nil {
		return eid.EID{}, err
	}
	ssp, err := d.text(at[1])
	if err != nil {
		return eid.EID{}, err
	}
	return eid.New(scheme, ssp)
}

// compressed returns id's address under CBHE, where ipn:0.0 would turn into dtn:none.
func compressed(id eid.EID) (address, bool) {
	node, service, ok := id.Numbers()
	return address{node, service}, ok && node|service != 0 || id == eid.None()
}

func (b *Bundle) compressible() bool {
	needsText := func(id eid.EID) bool { _, ok := compressed(id); return !ok }
	for i := range b.blocks {
		if slices.ContainsFunc(b.blocks[i].Refs(), needsText) {
			return false
		}
	}
	ids := b.primary.endpoints()
	return !slices.ContainsFunc(ids[:], needsText)
}

// A link is one use of an endpoint. During an edit its address may be stale.
type link struct {
	id eid.EID
	at address
}

// compress gives the blocks' references their addresses under CBHE. It stops
// with false at one that has none.
func compress(blocks []Block) bool {
	for i := range blocks {
		k := &blocks[i]
		shared := true
		for j, id := range k.Refs() {
			at, ok := compressed(id)
			if !ok {
				return false
			}
			if at == k.refs.at[j] {
				continue
			}
			if shared {
				k.refs, k.head, shared = &refList{k.refs.ids, slices.Clone(k.refs.at), k.refs.err}, nil, false
			}
			k.refs.at[j] = at
		}
	}
	return true
}

// links returns the links into the dictionary: none under CBHE, but never nil.
func (b *Bundle) links() []link {
	at, dict := b.addresses()
	if dict == "" {
		return []link{}
	}
	return b.allLinks(at)
}

// allLinks returns the four links of the primary block and then those of the others.
func (b *Bundle) allLinks(at [4]address) []link {
	links := make([]link, 0, len(at)+len(b.blocks))
	for i, id := range b.primary.endpoints() {
		links = append(links, link{id, at[i]})
	}
	for i := range b.blocks {
		for j, id := range b.blocks[i].Refs() {
			links = append(links, link{id, b.blocks[i].refs.at[j]})
		}
	}
	return links
}

// holds reports whether the link's address is right in d, which is not CBHE.
func (d dictionary) holds(l link) bool {
	id, err := d.endpoint(l.at)
	return d != "" && err == nil && id == l.id
}

// spell returns the link's scheme and SSP, as d has them if it does.
func (d dictionary) spell(l link) [2]string {
	if !d.holds(l) {
		return [2]string{l.id.Scheme(), l.id.SSP()}
	}
	scheme, _ := d.text(l.at[0])
	ssp, _ := d.text(l.at[1])
	return [2]string{scheme, ssp}
}

// relink brings the dictionary and every address up to date after an edit.
// Before is what links gave ahead of it. Bytes that are still right are kept.
func (b *Bundle) relink(before []link, newFields bool) {
	was, old := b.addresses()
	if old == "" && !newFields && !b.keepDictionary && compress(b.blocks) {
		return
	}
	links := b.allLinks(was)
	at := make([]address, len(links))
	var dict dictionary
	switch {
	case !b.keepDictionary && b.compressible():
		for i, l := range links {
			at[i], _ = compressed(l.id)
		}
	case old == "" || old.rebuild(before, make([]address, len(before))) == old:
		// Some receivers check a BAB over their own encoding, which has this order.
		dict = old.rebuild(links, at)
	default:
		dict = old.amend(before, links, at)
	}
	if newFields || dict != old || [4]address(at) != was {
		b.encodePrimary6([4]address(at), dict)
	}
	at = at[len(was):]
	for i := range b.blocks {
		k := &b.blocks[i]
		n := len(k.Refs())
		if n > 0 && !slices.Equal(k.refs.at, at[:n]) {
			k.refs, k.head = &refList{k.refs.ids, at[:n], k.refs.err}, nil
		}
		at = at[n:]
	}
}

// rebuild returns a dictionary with each string of the links once, in order of
// first use, and fills at with their addresses.
func (d dictionary) rebuild(links []link, at []address) dictionary {
	w := dictionaryWriter{offsets: make(map[string]uint64, len(links))}
	for i, l := range links {
		for j, text := range d.spell(l) {
			at[i][j] = w.intern(text)
		}
	}
	return dictionary(w.buf)
}

// amend is rebuild for a dictionary in its sender's own order. It drops only
// the strings that the edit left unused, and adds new ones at the end.
func (d dictionary) amend(before, links []link, at []address) dictionary {
	// An offset may point into a string, so a string is known by its end.
	end := func(offset uint64) uint64 { return offset + uint64(strings.IndexByte(string(d[offset:]), 0)) }
	dropped := map[uint64]bool{}
	for _, l := range before {
		if d.holds(l) {
			dropped[end(l.at[0])], dropped[end(l.at[1])] = true, true
		}
	}
	newEnds := map[uint64]uint64{} // of the strings that links point into
	wanted := map[string]bool{}
	for _, l := range links {
		if d.holds(l) {
			newEnds[end(l.at[0])], newEnds[end(l.at[1])] = 0, 0
		} else {
			wanted[l.id.Scheme()], wanted[l.id.SSP()] = true, true
		}
	}
	w := dictionaryWriter{offsets: map[string]uint64{}}
	var next uint64
	for entry := range strings.SplitAfterSeq(string(d), "\x00") {
		next += uint64(len(entry))
		text, ended := strings.CutSuffix(entry, "\x00")
		_, used := newEnds[next-1]
		_, known := w.offsets[text]
		if ended && wanted[text] && !known {
			w.offsets[text] = uint64(len(w.buf))
		} else if !used && dropped[next-1] {
			continue
		}
		if w.buf = append(w.buf, entry...); used {
			newEnds[next-1] = uint64(len(w.buf) - 1)
		}
	}
	for i, l := range links {
		held := d.holds(l)
		for j, text := range d.spell(l) {
			if held {
				at[i][j] = newEnds[end(l.at[j])] - uint64(len(text))
			} else {
				at[i][j] = w.intern(text)
			}
		}
	}
	return dictionary(w.buf)
}

type dictionaryWriter struct {
	buf     []byte
	offsets map[string]uint64
}

// intern returns the offset of text, adding it if it is new.
func (w *dictionaryWriter) intern(text string) uint64 {
	offset, known := w.offsets[text]
	if !known {
		offset = uint64(len(w.buf))
		w.offsets[text], w.buf = offset, append(append(w.buf, text...), 0)
	}
	return offset
}
