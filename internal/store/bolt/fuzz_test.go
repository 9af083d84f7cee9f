package bolt

import (
	"bytes"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/store"
)

// FuzzEntry mends an entry's checksums, so as to reach the code behind them.
func FuzzEntry(f *testing.F) {
	from := put(f, "q", 1, 10)
	from.Meta.From = eid.MustParse("dtn://node/")
	dir := closedStore(f, from, sealed(from), put(f, "q", 2, maxInline), sealed(put(f, "q", 3, maxInline)))
	s := open(f, dir, Options{ReadOnly: true})
	must(f, s.db.view(func(tx *bbolt.Tx) error {
		return queueBucket(tx, "q").ForEach(func(_, value []byte) error { f.Add(bytes.Clone(value)); return nil })
	}))
	f.Fuzz(func(t *testing.T, value []byte) {
		key := keyOf(1)
		if _, ok := parseHead(key, value); len(value) < headSize {
			if ok {
				t.Fatal("took a short head")
			}
			return
		}
		value = bytes.Clone(value)
		be.PutUint32(value[25:], checksum(nil, value[headSize:]))
		be.PutUint32(value[29:], checksum(key, value[:29]))
		e := stored{id: 1, body: value[headSize:]}
		e.head, e.intact = parseHead(key, value)
		written := make([]byte, headSize)
		if e.put(key, written); !bytes.Equal(written, value[:headSize]) {
			t.Fatalf("the head %x is written back as %x", value[:headSize], written)
		}
		var m, again store.Meta
		data, err := s.decode(&e, &m)
		if err != nil {
			return
		}
		if p, err := data.Bytes(); err != nil || int64(len(p)) != e.size {
			t.Fatalf("read %d of %d bytes: %v", len(p), e.size, err)
		}
		if rest, ok := parseMeta(&again, e.flags, appendMeta(nil, &m)); !ok || len(rest) > 0 || again != m {
			t.Fatalf("%+v is read back as %+v", m, again)
		}
	})
}
