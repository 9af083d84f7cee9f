package bolt

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"time"

	"github.com/bundleseal/bpsec/internal/store"
)

const (
	flagLocal = 1 << iota
	flagFrozen
	flagSealed
	flagFile
)

const (
	headSize = 33
	// never is the expiry of what has none.
	never = math.MaxInt64
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(a, b []byte) uint32 {
	return crc32.Update(crc32.Checksum(a, castagnoli), castagnoli, b)
}

// A head is the start of an entry. It has a checksum of its own, so an entry
// with a damaged body still counts and expires as it should.
type head struct {
	flags   byte
	expires int64  // see instant
	size    int64  // of the bundle on the wire
	file    uint64 // with flagFile
	bodySum uint32
}

// instant returns t in Unix microseconds, rounded up. Nanoseconds would end in
// 2262, and a lifetime can be longer.
func instant(t time.Time) int64 {
	if t.IsZero() || t.Unix() >= never/1_000_000-1 {
		return never
	}
	return max(t.Add(time.Microsecond-1).UnixMicro(), 0)
}

// put writes h at the start of the value, bound to its key.
func (h head) put(key, value []byte) {
	value[0] = h.flags
	be.PutUint64(value[1:], uint64(h.expires))
	be.PutUint64(value[9:], uint64(h.size))
	be.PutUint64(value[17:], h.file)
	be.PutUint32(value[25:], h.bodySum)
	be.PutUint32(value[29:], checksum(key, value[:29]))
}

// parseHead gives the zero head, which is empty and long expired, for a damaged one.
func parseHead(key, value []byte) (head, bool) {
	if len(value) < headSize || be.Uint32(value[29:]) != checksum(key, value[:29]) {
		return head{}, false
	}
	return head{
		flags: value[0], expires: int64(be.Uint64(value[1:])), size: int64(be.Uint64(value[9:])),
		file: be.Uint64(value[17:]), bodySum: be.Uint32(value[25:]),
	}, true
}

func flagsOf(c *store.Change) (flags byte) {
	for bit, set := range [...]bool{c.Meta.Local, c.Meta.Frozen, c.Sealed, c.Put.Size() > maxInline} {
		if set {
			flags |= 1 << bit
		}
	}
	return flags
}

func appendMeta(p []byte, m *store.Meta) []byte {
	for _, t := range [...]time.Time{m.Arrived, m.Expires} {
		p = be.AppendUint32(be.AppendUint64(p, uint64(t.Unix())), uint32(t.Nanosecond()))
	}
	from := ""
	if !m.From.IsZero() {
		from = m.From.String()
	}
	for _, text := range [...]string{m.Link, from} {
		p = append(binary.AppendUvarint(p, uint64(len(text))), text...)
	}
	return p
}

// parseMeta returns what follows the meta in an entry's body.
func parseMeta(m *store.Meta, flags byte, p []byte) (rest []byte, ok bool) {
	if len(p) < 24 {
		return nil, false
	}
	m.Local, m.Frozen = flags&flagLocal != 0, flags&flagFrozen != 0
	for _, t := range [...]*time.Time{&m.Arrived, &m.Expires} {
		*t, p = time.Unix(int64(be.Uint64(p)), int64(be.Uint32(p[8:]))).UTC(), p[12:]
	}
	var texts [2][]byte
	for i := range texts {
		size, n := binary.Uvarint(p)
		if n <= 0 || size > uint64(len(p)-n) {
			return nil, false
		}
		texts[i], p = p[n:][:size], p[n:][size:]
	}
	m.Link = string(texts[0])
	return p, len(texts[1]) == 0 || m.From.UnmarshalText(texts[1]) == nil
}

func keyOf(id store.ID) []byte { return be.AppendUint64(nil, uint64(id)) }
func idOf(key []byte) store.ID { return store.ID(be.Uint64(key)) }
