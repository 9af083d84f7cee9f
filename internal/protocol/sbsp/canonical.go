package sbsp

import (
	"encoding/binary"
	"hash"
	"strconv"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/wire"
)

// The flags that each canonical form keeps: section 3.1.2.
const (
	primaryMask   = 0x7C1BE
	payloadMask   = 0x77
	extensionMask = 0x57
)

func appendUnpacked(dst []byte, n uint64) []byte { return binary.BigEndian.AppendUint64(dst, n) }

// appendEID appends scheme:ssp.
func appendEID(dst []byte, e eid.EID) []byte {
	dst = append(append(dst, e.Scheme()...), ':')
	if node, service, ok := e.Numbers(); ok { // SSP would allocate
		return strconv.AppendUint(append(strconv.AppendUint(dst, node, 10), '.'), service, 10)
	}
	return append(dst, e.SSP()...)
}

func appendCountedEID(dst []byte, e eid.EID) []byte {
	at := len(dst)
	dst = appendEID(append(dst, 0, 0, 0, 0), e)
	putLength(dst[at:], len(dst)-at-4)
	return dst
}

func putLength(field []byte, n int) { binary.BigEndian.PutUint32(field, uint32(n)) }

// appendPrimary appends the canonical primary block: section 3.1.2.1.
func appendPrimary(dst []byte, b *bundle.Bundle) []byte {
	const version, lengthAt = 6, 9
	primary, start := b.Primary(), len(dst)
	dst = appendUnpacked(append(dst, version), uint64(primary.Flags)&primaryMask)
	dst = append(dst, 0, 0, 0, 0)
	for _, e := range [...]eid.EID{primary.Destination, primary.Source, primary.ReportTo} {
		dst = appendCountedEID(dst, e)
	}
	for _, n := range [...]uint64{primary.Created, primary.Sequence, primary.Lifetime} {
		dst = appendUnpacked(dst, n)
	}
	putLength(dst[start+lengthAt:], len(dst)-start)
	return dst
}

// appendHead appends what goes before length bytes of data in the canonical
// form of a payload or extension block: sections 3.1.2.2 and 3.1.2.3.
func appendHead(dst []byte, k *bundle.Block, length int64) []byte {
	mask := uint64(extensionMask)
	if k.Type() == bundle.TypePayload {
		mask = payloadMask
	}
	dst = appendUnpacked(append(dst, byte(k.Type())), uint64(k.Flags())&mask)
	for i, ref := range k.Refs() {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendEID(dst, ref)
	}
	return appendUnpacked(dst, uint64(length))
}

// targetFront returns the canonical form of a BIB's target, up to the length
// bytes of data that are covered.
func (p *processor) targetFront(o *operation, length int64) []byte {
	switch k := p.bundle.Block(o.on); {
	case o.suite.bare:
		return nil
	case k != nil:
		p.input = appendHead(p.input[:0], k, length)
	default:
		p.input = appendPrimary(p.input[:0], p.bundle)
	}
	return p.input
}

// hashTarget writes the canonical form of a BIB's target.
func (p *processor) hashTarget(h hash.Hash, o *operation, covered bundle.Data) error {
	h.Write(p.targetFront(o, covered.Len()))
	_, err := covered.WriteTo(h)
	return err
}

// hashBundle writes the canonical bundle of section 3.1.1.
func (p *processor) hashBundle(h hash.Hash, o *operation) error {
	p.input = p.bundle.AppendPrimary(p.input[:0])
	h.Write(p.input)
	for i := range p.bundle.Blocks() {
		head, data := p.underBAB(o, i)
		h.Write(head)
		if _, err := data.WriteTo(h); err != nil {
			return err
		}
	}
	return nil
}

// underBAB returns the block at index i as a BAB covers it: its wire bytes, not
// marked as forwarded, and less the BAB's result data.
func (p *processor) underBAB(o *operation, i int) (head []byte, data bundle.Data) {
	p.input = p.bundle.AppendHead(p.input[:0], i)
	if !p.peer.keepsForwarded {
		low := 1 // the last byte of the flags, which follow the type
		for p.input[low] >= 0x80 {
			low++
		}
		p.input[low] &^= byte(bundle.Forwarded)
	}
	k := &p.bundle.Blocks()[i]
	if data = k.Data(); k.Number() == o.last {
		data = data.Slice(0, data.Len()-int64(len(o.result)))
	}
	return p.input, data
}

// additionalData returns what a BCB's tag covers besides the ciphertext
// (section 2.6). It is the same for a lone block and a pair, and leaves out the
// BCB's label, which a later node may have to add.
func (p *processor) additionalData(o *operation) []byte {
	if o.suite.method == rsaGCM || o.suite.bare { // RFC 6257, section 4.3, has none
		return nil
	}
	const ownMask = extensionMask &^ hasRefs
	k := p.bundle.Block(o.on)
	aad := appendHead(appendPrimary(p.input[:0], p.bundle), k, k.Data().Len())
	aad = appendUnpacked(append(aad, byte(typeBCB)), uint64(o.flags)&ownMask)
	aad = appendUnpacked(appendUnpacked(aad, o.target.occurrence), o.suiteID)
	if o.has(hasSource) {
		aad = appendCountedEID(aad, o.source)
	} else {
		aad = append(aad, 0, 0, 0, 0)
	}
	p.input = wire.AppendCounted(aad, o.params)
	return p.input
}
