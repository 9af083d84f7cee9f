package bsp

import (
	"crypto/sha256"
	"encoding/binary"
	"hash"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

// What the mutable form keeps of the flags: RFC 6257, section 3.4.2.
const (
	primaryFlagMask = 0x7c1be
	blockFlagMask   = 0x77
)

// writeStrict writes the form of section 3.4.1: the bundle as it is on the
// wire, less the result data of every BAB.
func (p *processor) writeStrict(h hash.Hash) error {
	b := p.bundle
	p.buf = b.AppendPrimary(p.buf[:0])
	for i := range b.Blocks() {
		k := &b.Blocks()[i]
		data := k.Data()
		if k.Type() == bab.blockType {
			s, err := parse(k)
			if err != nil {
				return err
			}
			data = withoutResult(data, &s)
		}
		p.buf = b.AppendHead(p.buf, i)
		if err := p.flush(h, data); err != nil {
			return err
		}
	}
	return nil
}

// mutableDigest returns the SHA-256 of the form of section 3.4.2, for the PIB s
// of b and the part of the payload that it covers.
func (p *processor) mutableDigest(b *bundle.Bundle, s *securityBlock, payload bundle.Data) ([]byte, error) {
	h := sha256.New()
	p.buf = appendMutablePrimary(p.buf[:0], b.Primary())
	// What lies before the PIB was added after it (section 3.2).
	for i := b.Index(s.number); i < len(b.Blocks()); i++ {
		k := &b.Blocks()[i]
		data := k.Data()
		if k.Type() == bundle.TypePayload {
			data = payload
		} else if !kindOf(k.Type()).stacked() {
			continue
		}
		p.buf = appendMutableHead(p.buf, k, data.Len())
		if k.Number() == s.number {
			data = withoutResult(data, s)
		}
		if err := p.flush(h, data); err != nil {
			return nil, err
		}
	}
	return h.Sum(nil), nil
}

// flush writes p.buf, which it empties, and then data.
func (p *processor) flush(h hash.Hash, data bundle.Data) error {
	h.Write(p.buf)
	p.buf = p.buf[:0]
	_, err := data.WriteTo(h)
	return err
}

func withoutResult(data bundle.Data, s *securityBlock) bundle.Data {
	return data.Slice(0, data.Len()-int64(len(s.result)))
}

// appendMutablePrimary appends figure 5.
func appendMutablePrimary(dst []byte, primary bundle.Primary) []byte {
	const version = 6
	be, start := binary.BigEndian, len(dst)
	dst = be.AppendUint64(append(dst, version), uint64(primary.Flags)&primaryFlagMask)
	lengthAt := len(dst)
	dst = be.AppendUint32(dst, 0)
	for _, id := range [...]eid.EID{primary.Destination, primary.Source, primary.ReportTo} {
		text := eidText(id)
		dst = append(be.AppendUint32(dst, uint32(len(text))), text...)
	}
	for _, n := range [...]uint64{primary.Created, primary.Sequence, primary.Lifetime} {
		dst = be.AppendUint64(dst, n)
	}
	be.PutUint32(dst[lengthAt:], uint32(len(dst)-start))
	return dst
}

func appendMutableHead(dst []byte, k *bundle.Block, length int64) []byte {
	dst = binary.BigEndian.AppendUint64(append(dst, byte(k.Type())), uint64(k.Flags())&blockFlagMask)
	for _, id := range k.Refs() {
		dst = append(dst, eidText(id)...)
	}
	return binary.BigEndian.AppendUint64(dst, uint64(length))
}

func eidText(id eid.EID) string { return id.Scheme() + ":" + id.SSP() }
