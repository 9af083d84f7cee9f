package bolt

import (
	"bytes"
	"errors"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/internal/store"
	"github.com/bundleseal/bpsec/internal/store/storetest"
)

// onlyDamaged checks that of the puts in the queue q, just those at the places are lost.
func onlyDamaged(t *testing.T, s *Store, puts []store.Change, places ...int) {
	t.Helper()
	entries := storetest.All(t, s, "q")
	if len(entries) != len(puts) {
		t.Fatalf("got %d entries, want %d", len(entries), len(puts))
	}
	for i, e := range entries {
		if !slices.Contains(places, i) {
			storetest.Same(t, e, puts[i])
		} else if !errors.Is(e.Err, store.ErrDamaged) || e.Data.Len() != 0 {
			t.Fatalf("entry %d has %d bytes and the error %v", e.ID, e.Data.Len(), e.Err)
		}
	}
}

func flip(b *bbolt.Bucket, key []byte, at int) error {
	value := bytes.Clone(b.Get(key))
	value[at] ^= 1
	return b.Put(key, value)
}

func TestEveryByteOfAnEntryIsChecked(t *testing.T) {
	for _, c := range []store.Change{put(t, "q", 1, 10), sealed(put(t, "q", 1, 10)), put(t, "q", 1, maxInline)} {
		s := open(t, closedStore(t, c), Options{})
		var puts []store.Change
		var places []int
		must(t, s.db.update(func(tx *bbolt.Tx) error {
			b := queueBucket(tx, "q")
			value := bytes.Clone(b.Get(keyOf(1)))
			h, _ := parseHead(keyOf(1), value)
			// Intact bytes under another ID are damage too.
			puts, places = append(puts, c, c), append(places, 1)
			must(t, b.Put(keyOf(2), value))
			for at := range value {
				key, changed := keyOf(store.ID(3+at)), bytes.Clone(value)
				h.put(key, changed)
				changed[at] ^= 1
				puts, places = append(puts, c), append(places, 2+at)
				must(t, b.Put(key, changed))
			}
			return nil
		}))
		onlyDamaged(t, s, puts, places...)
	}
}

func TestDamagedHeadIsDeletedAsDamagedAndKeepsFilesTillThen(t *testing.T) {
	puts := []store.Change{put(t, "q", 1, maxInline), put(t, "q", 2, 10)}
	dir := closedStore(t, puts...)
	edit(t, dir, func(tx *bbolt.Tx) error { return flip(queueBucket(tx, "q"), keyOf(1), 3) })
	var log strings.Builder
	s := open(t, dir, Options{Log: slog.New(slog.NewTextHandler(&log, nil))})
	onlyDamaged(t, s, puts, 0)
	if len(glob(t, dir, "*"+fileSuffix)) != 1 || !strings.Contains(log.String(), "damaged") {
		t.Errorf("the file is gone, or the log is silent: %q", log.String())
	}
	lost, err := s.Expire(time.Now())
	if lost["q"] != (store.Loss{Damaged: 1}) {
		t.Errorf("lost %+v, want one as damaged", lost)
	}
	must(t, errors.Join(err, s.Close()))
	holds(t, open(t, dir, Options{}), "q", puts[1])
	if left := glob(t, dir, "*"+fileSuffix); len(left) != 0 {
		t.Errorf("left over: %q", left)
	}
}

func TestDamagedFile(t *testing.T) {
	for name, damage := range map[string]func(path string, p []byte) error{
		"missing":   func(path string, _ []byte) error { return os.Remove(path) },
		"cut short": func(path string, p []byte) error { return os.WriteFile(path, p[:len(p)-1], 0o600) },
		"longer":    func(path string, p []byte) error { return os.WriteFile(path, append(p, 0), 0o600) },
		"changed":   func(path string, p []byte) error { p[len(p)-9] ^= 1; return os.WriteFile(path, p, 0o600) },
	} {
		t.Run(name, func(t *testing.T) {
			for _, c := range []store.Change{put(t, "q", 2, maxInline), sealed(put(t, "q", 2, maxInline))} {
				puts := []store.Change{put(t, "q", 1, 10), c, put(t, "q", 3, 10)}
				dir := closedStore(t, puts...)
				path := glob(t, dir, "*"+fileSuffix)[0]
				must(t, damage(path, read(t, path)))
				s := open(t, dir, Options{})
				onlyDamaged(t, s, puts, 1)
				apply(t, s, storetest.Delete("q", 2))
				holds(t, s, "q", puts[0], puts[2])
			}
		})
	}
}

func TestDamagedDatabaseIsRefused(t *testing.T) {
	inFile := func(f func(path string) error) func(*testing.T, string) {
		return func(t *testing.T, dir string) { must(t, f(filepath.Join(dir, databaseName))) }
	}
	inside := func(f func(*bbolt.Tx) error) func(*testing.T, string) {
		return func(t *testing.T, dir string) { edit(t, dir, f) }
	}
	for name, damage := range map[string]func(*testing.T, string){
		"missing":    inFile(os.Remove),
		"empty":      inFile(func(path string) error { return os.Truncate(path, 0) }),
		"cut short":  inFile(func(path string) error { return os.Truncate(path, 3*pageSize) }),
		"other file": inFile(func(path string) error { return os.WriteFile(path, bytes.Repeat([]byte("x"), 4*pageSize), 0o600) }),
		"no format":  inside(func(tx *bbolt.Tx) error { return tx.Bucket(storeBucket).Delete(formatKey) }),
		"no queues":  inside(func(tx *bbolt.Tx) error { return tx.DeleteBucket(queuesBucket) }),
		"no record":  inside(func(tx *bbolt.Tx) error { return tx.DeleteBucket(seenBucket) }),
		"last ID":    inside(func(tx *bbolt.Tx) error { return queueBucket(tx, "q").SetSequence(0) }),
		"salt":       inside(func(tx *bbolt.Tx) error { return flip(tx.Bucket(storeBucket), saltKey, 0) }),
		"record entry": inside(func(tx *bbolt.Tx) error {
			key, _ := tx.Bucket(seenBucket).Cursor().First()
			return flip(tx.Bucket(seenBucket), key, 0)
		}),
	} {
		t.Run(name, func(t *testing.T) {
			dir := closedStore(t, storetest.Once(put(t, "q", 1, maxInline)))
			damage(t, dir)
			refused(t, dir, Options{}, store.ErrDamaged, "restore its folder from a backup")
		})
	}
}

// If the head of a page is hit, no entry goes missing or changes in silence.
func TestDamagedPages(t *testing.T) {
	t.Parallel()
	var puts []store.Change
	for i := range 40 {
		puts = append(puts, storetest.Once(put(t, "q", uint64(i), 1000)))
	}
	dir := closedStore(t, puts...)
	s := open(t, dir, Options{ReadOnly: true})
	whole := read(t, dir, databaseName)[:s.db.used.Load()]
	must(t, s.Close())
	random, noticed := rand.New(rand.NewPCG(1, 2)), 0
	for page := 2; page < len(whole)/pageSize; page++ {
		for at := range 64 {
			p := bytes.Clone(whole)
			p[page*pageSize+at] ^= 1 << random.IntN(8)
			must(t, os.WriteFile(filepath.Join(dir, databaseName), p, 0o600))
			s, err := Open(dir, Options{ReadOnly: true})
			if errors.Is(err, store.ErrDamaged) {
				noticed++
				continue
			}
			must(t, err)
			entries := storetest.All(t, s, "q")
			must(t, s.Close())
			if len(entries) != len(puts) {
				t.Fatalf("page %d, byte %d: %d of %d entries are left", page, at, len(entries), len(puts))
			}
			for i, e := range entries {
				if e.Err == nil {
					storetest.Same(t, e, puts[i])
				}
			}
		}
	}
	if noticed == 0 {
		t.Error("no damage hit anything")
	}
}

func TestEmptiedPageIsRefused(t *testing.T) {
	dir := closedStore(t, put(t, "q", 1, pageSize/2))
	var page int
	s := open(t, dir, Options{ReadOnly: true})
	must(t, s.db.view(func(tx *bbolt.Tx) error { page = int(queueBucket(tx, "q").Root()); return nil }))
	must(t, s.Close())
	p := read(t, dir, databaseName)
	native.PutUint16(p[page*pageSize+10:], 0)
	must(t, os.WriteFile(filepath.Join(dir, databaseName), p, 0o600))
	refused(t, dir, Options{}, store.ErrDamaged, "is malformed")
}

// The check of the pages must take whatever bbolt writes.
func TestChurnedStoreReopens(t *testing.T) {
	t.Parallel()
	dir, random := t.TempDir(), rand.New(rand.NewPCG(3, 4))
	for round := range 30 {
		s := open(t, dir, Options{MaxRemembered: 500})
		var changes []store.Change
		for _, e := range storetest.All(t, s, "q") {
			if round%5 == 0 || random.IntN(2) == 0 {
				changes = append(changes, storetest.Delete("q", e.ID))
			}
		}
		for i := range round % 5 * 50 {
			changes = append(changes, storetest.Once(put(t, "q", uint64(1000*round+i), 1<<random.IntN(16))))
		}
		apply(t, s, changes...)
		must(t, s.Close())
	}
}

func TestTornCommitRecord(t *testing.T) {
	dir := t.TempDir()
	s, c := open(t, dir, Options{}), put(t, "q", 1, 10)
	apply(t, s, c)
	apply(t, s, put(t, "q", 2, 10))
	var last int
	must(t, s.db.view(func(tx *bbolt.Tx) error { last = tx.ID() % 2; return nil }))
	must(t, s.Close())
	p := read(t, dir, databaseName)
	p[last*pageSize+pageHeader+20] ^= 1
	must(t, os.WriteFile(filepath.Join(dir, databaseName), p, 0o600))
	var log strings.Builder
	holds(t, open(t, dir, Options{Log: slog.New(slog.NewTextHandler(&log, nil))}), "q", c)
	if !strings.Contains(log.String(), "the last commit may be lost") {
		t.Errorf("the log has %q", log.String())
	}
}

func TestCutShortWhileInUse(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a mapped file cannot be cut")
	}
	dir := closedStore(t, put(t, "q", 1, 10))
	s := open(t, dir, Options{})
	must(t, os.Truncate(filepath.Join(dir, databaseName), 0))
	_, err := s.Next("q", 0, 1)
	for _, err := range []error{err, <-storetest.Start(t, s, put(t, "q", 2, 10)), <-storetest.Start(t, s, storetest.Delete("q", 1))} {
		if !errors.Is(err, store.ErrDamaged) {
			t.Errorf("got %v, want %v", err, store.ErrDamaged)
		}
	}
}
