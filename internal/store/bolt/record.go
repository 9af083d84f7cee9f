package bolt

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/bundle"
)

// The at-most-once record follows the rules in package replay's comment. It
// lives in the database and not in a replay.Memory, so that it commits and rolls
// back with the puts, and takes no heap.
var (
	seenBucket    = []byte("seen")         // sender, stamp, digest: expiry
	dueBucket     = []byte("seen-due")     // expiry, key in seen
	sendersBucket = []byte("senders")      // sender: account
	ranksBucket   = []byte("sender-ranks") // entries, idle since, sender
	floorsBucket  = []byte("floors")       // start of sender: shared floor
	recordBuckets = [][]byte{seenBucket, dueBucket, sendersBucket, ranksBucket, floorsBucket}
	totalsKey     = []byte("record")
)

const (
	digestSize = 16
	senderSize = 1 + digestSize // whether it has a clock, and the digest of its node
	slotSize   = 3              // of a sender, which gives 65,536 shared floors of each kind
)

// A floor stands for evicted entries: none is above its stamp or expires after
// until. The zero value stands for none.
type floor struct{ created, sequence, until uint64 }

func (f floor) below(created, sequence uint64) bool {
	return f.until == 0 || f.created < created || f.created == created && f.sequence < sequence
}

func (f floor) raised(g floor) floor {
	if g.until != 0 && f.below(g.created, g.sequence) {
		f.created, f.sequence = g.created, g.sequence
	}
	f.until = max(f.until, g.until)
	return f
}

type account struct {
	entries, idleSince uint64
	floor
}

// A record is the at-most-once record within one transaction. Its methods keep
// their first error in err.
type record struct {
	store, seen, due, senders, ranks, floors *bbolt.Bucket

	salt          []byte
	capacity, now uint64
	entries, idle uint64
	// horizon is the latest expiry of anything forgotten. Nothing that expires by
	// then is fresh, even if the clock is set back.
	horizon uint64
	err     error
}

func openRecord(tx *bbolt.Tx, capacity int) *record {
	r := &record{
		store: tx.Bucket(storeBucket), seen: tx.Bucket(seenBucket), due: tx.Bucket(dueBucket),
		senders: tx.Bucket(sendersBucket), ranks: tx.Bucket(ranksBucket), floors: tx.Bucket(floorsBucket),
		capacity: uint64(capacity), now: uint64(instant(time.Now())),
	}
	r.seen.FillPercent, r.due.FillPercent = 0.9, 0.9 // Stamps and expiries mostly grow.
	r.salt = bytes.Clone(r.store.Get(saltKey))
	r.get(r.store, totalsKey, &r.entries, &r.idle, &r.horizon)
	return r
}

func (r *record) save() error { return putNumbers(r.store, totalsKey, r.entries, r.idle, r.horizon) }

// add records a bundle, and reports whether it is certain not to have been added before.
func (r *record) add(id bundle.ID, expires int64) bool {
	until := uint64(expires)
	if until < r.now || until <= r.horizon {
		return false
	}
	sender := []byte{1}
	if id.Created == 0 {
		sender[0], until = 0, never
	}
	sender = r.appendDigest(sender, cmp.Or(id.Source.Node(), id.Source).String())
	key := r.keyOf(sender, id)
	old, known := r.account(sender)
	if !old.below(id.Created, id.Sequence) || r.get(r.seen, key) || id.Fragment && r.get(r.seen, r.keyOf(sender, id.Whole())) {
		return false
	}
	r.check(putNumbers(r.seen, key, until))
	if until != never {
		r.check(putNumbers(r.due, dueKey(until, key)))
	}
	r.entries++
	if known {
		r.unrank(sender, old)
	}
	r.settle(sender, account{entries: old.entries + 1, floor: old.floor})
	// A lowered capacity is reached bit by bit, to keep transactions small.
	for i := 0; i < 8 && r.entries > r.capacity && r.err == nil; i++ {
		r.evict()
	}
	return true
}

func (r *record) appendDigest(dst []byte, text string, numbers ...uint64) []byte {
	input := append(make([]byte, 0, 128), r.salt...)
	input = appendNumbers(append(input, byte(len(numbers))), numbers...)
	sum := sha256.Sum256(append(input, text...))
	return append(dst, sum[:digestSize]...)
}

func (r *record) keyOf(sender []byte, id bundle.ID) []byte {
	key := appendNumbers(append(make([]byte, 0, 64), sender...), id.Created, id.Sequence)
	if id.Fragment {
		return r.appendDigest(key, id.Source.String(), id.Offset, id.Length)
	}
	return r.appendDigest(key, id.Source.String())
}

func dueKey(until uint64, key []byte) []byte { return append(appendNumbers(nil, until), key...) }

func rankKey(sender []byte, a account) []byte {
	return append(appendNumbers(nil, a.entries, a.idleSince), sender...)
}

// account returns a sender's account, or else a new one on the shared floor.
func (r *record) account(sender []byte) (a account, known bool) {
	if known = r.get(r.senders, sender, &a.entries, &a.idleSince, &a.created, &a.sequence, &a.until); known {
		a.floor = r.live(a.floor)
	} else {
		a.floor = r.shared(sender)
	}
	return a, known
}

func (r *record) shared(sender []byte) (f floor) {
	r.get(r.floors, sender[:slotSize], &f.created, &f.sequence, &f.until)
	return r.live(f)
}

// live returns f, or no floor if all that it stands for has expired.
func (r *record) live(f floor) floor {
	if f.until < r.now {
		r.horizon = max(r.horizon, f.until)
		return floor{}
	}
	return f
}

func (r *record) unrank(sender []byte, a account) {
	r.check(r.ranks.Delete(rankKey(sender, a)))
	if a.entries == 0 {
		r.idle--
	}
}

// settle writes an account that has no rank, or closes it if it says nothing.
func (r *record) settle(sender []byte, a account) {
	if a.entries == 0 {
		if a.until == 0 {
			r.check(r.senders.Delete(sender))
			return
		}
		a.idleSince = r.now
		r.idle++
	}
	r.check(putNumbers(r.senders, sender, a.entries, a.idleSince, a.created, a.sequence, a.until))
	r.check(putNumbers(r.ranks, rankKey(sender, a)))
	if r.idle > r.capacity {
		r.shareIdlest()
	}
}

func (r *record) shareIdlest() {
	rank, _ := r.ranks.Cursor().First()
	sender := bytes.Clone(rank[16:])
	a, _ := r.account(sender)
	r.unrank(sender, a)
	r.check(r.senders.Delete(sender))
	f := r.shared(sender).raised(a.floor)
	r.check(putNumbers(r.floors, sender[:slotSize], f.created, f.sequence, f.until))
}

// evict takes the oldest entry of the sender with the most.
func (r *record) evict() {
	rank, _ := r.ranks.Cursor().Last()
	key, _ := r.seen.Cursor().Seek(rank[16:])
	r.remove(bytes.Clone(key), r.now)
}

// remove drops an entry. If it has not expired by now, a floor takes its place.
func (r *record) remove(key []byte, now uint64) {
	var until uint64
	if !r.get(r.seen, key, &until) {
		r.check(errChecksum)
		return
	}
	r.check(r.seen.Delete(key))
	r.check(r.due.Delete(dueKey(until, key)))
	r.entries--
	sender := key[:senderSize]
	a, _ := r.account(sender)
	r.unrank(sender, a)
	if a.entries--; until < now {
		r.horizon = max(r.horizon, until)
	} else {
		a.floor = a.raised(floor{be.Uint64(key[senderSize:]), be.Uint64(key[senderSize+8:]), until})
	}
	r.settle(sender, a)
}

// forget drops some of the entries that expired before now.
func (r *record) forget(now int64) {
	var keys [][]byte
	c := r.due.Cursor()
	for key, _ := c.First(); key != nil && int64(be.Uint64(key)) < now && len(keys) < expireBatch; key, _ = c.Next() {
		keys = append(keys, bytes.Clone(key[8:]))
	}
	for _, key := range keys {
		r.remove(key, uint64(now))
	}
}

func recordDue(tx *bbolt.Tx) int64 {
	if key, _ := tx.Bucket(dueBucket).Cursor().First(); key != nil {
		return int64(be.Uint64(key))
	}
	return never
}

func (r *record) check(err error) { r.err = cmp.Or(r.err, err) }

// get reports whether b has the key, and reads the numbers of its value.
func (r *record) get(b *bbolt.Bucket, key []byte, numbers ...*uint64) bool {
	value := b.Get(key)
	if value == nil {
		return false
	}
	if !isChecked(key, value) || len(value) < 8*len(numbers) {
		r.check(errChecksum)
		return true
	}
	for i, n := range numbers {
		*n = be.Uint64(value[8*i:])
	}
	return true
}

// checkRecord finds damage that would otherwise let a bundle pass twice.
func checkRecord(tx *bbolt.Tx) error {
	check := func(key, value []byte) error {
		if !isChecked(key, value) {
			return errChecksum
		}
		return nil
	}
	for _, name := range recordBuckets {
		b := tx.Bucket(name)
		if b == nil {
			return errChecksum
		}
		if err := b.ForEach(check); err != nil {
			return err
		}
	}
	b := tx.Bucket(storeBucket)
	return cmp.Or(check(saltKey, b.Get(saltKey)), check(totalsKey, b.Get(totalsKey)))
}

func appendNumbers(dst []byte, numbers ...uint64) []byte {
	dst = slices.Grow(dst, 8*len(numbers)+4)
	for _, n := range numbers {
		dst = be.AppendUint64(dst, n)
	}
	return dst
}

func putNumbers(b *bbolt.Bucket, key []byte, numbers ...uint64) error {
	return putChecked(b, key, appendNumbers(nil, numbers...))
}

func putChecked(b *bbolt.Bucket, key, value []byte) error {
	return b.Put(key, be.AppendUint32(value, checksum(key, value)))
}

func isChecked(key, value []byte) bool {
	n := len(value) - 4
	return n >= 0 && be.Uint32(value[n:]) == checksum(key, value[:n])
}
