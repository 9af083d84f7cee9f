package bolt

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/store"
	"github.com/bundleseal/bpsec/internal/store/storetest"
)

var (
	must  = storetest.Must
	put   = storetest.Put
	apply = storetest.Apply
	holds = storetest.Holds
)

func open(t testing.TB, dir string, o Options) *Store {
	t.Helper()
	s, err := Open(dir, o)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

// closedStore returns the folder of a store that has had the changes.
func closedStore(t testing.TB, changes ...store.Change) string {
	t.Helper()
	dir := t.TempDir()
	s := open(t, dir, Options{})
	apply(t, s, changes...)
	must(t, s.Close())
	return dir
}

func sealed(c store.Change) store.Change {
	c.Sealed = true
	return c
}

func read(t testing.TB, elem ...string) []byte {
	t.Helper()
	p, err := os.ReadFile(filepath.Join(elem...))
	must(t, err)
	return p
}

func glob(t testing.TB, dir, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	must(t, err)
	return paths
}

func snapshot(t testing.TB, dir string) map[string][32]byte {
	sums := map[string][32]byte{}
	for _, path := range glob(t, dir, "*") {
		sums[path] = sha256.Sum256(read(t, path))
	}
	return sums
}

// refused checks that Open fails, says what to do, and changes nothing.
func refused(t *testing.T, dir string, o Options, kind error, text string) {
	t.Helper()
	before := snapshot(t, dir)
	s, err := Open(dir, o)
	if err == nil {
		must(t, s.Close())
	}
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %v with %q", err, kind, text)
	}
	if !maps.Equal(before, snapshot(t, dir)) {
		t.Error("a refused store was changed")
	}
}

// edit changes a closed store's database.
func edit(t *testing.T, dir string, f func(*bbolt.Tx) error) {
	t.Helper()
	db, err := bbolt.Open(filepath.Join(dir, databaseName), 0o600, nil)
	must(t, err)
	must(t, errors.Join(db.Update(f), db.Close()))
}

func TestConformance(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		dir := filepath.Join(t.TempDir(), "new", "store")
		return func(l storetest.Limits) (store.Store, error) {
			return Open(dir, Options{MaxBytes: l.Bytes, MaxRemembered: l.Remembered})
		}
	})
}

// A copy of the folder at the moment of an answer is what a crash would leave.
func TestAnsweredChangesNeedNoClose(t *testing.T) {
	dir, crashed := t.TempDir(), t.TempDir()
	a, b := storetest.Once(put(t, "q", 1, 10)), sealed(put(t, "q", 2, maxInline))
	apply(t, open(t, dir, Options{}), a, b)
	must(t, os.CopyFS(crashed, os.DirFS(dir)))
	s := open(t, crashed, Options{})
	holds(t, s, "q", a, b)
	if err := <-storetest.Start(t, s, a); !errors.Is(err, store.ErrDuplicate) {
		t.Errorf("the second copy: %v", err)
	}
}

func TestLargeBundlesAreFiles(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{})
	files := func(want int) {
		t.Helper()
		if got := glob(t, dir, "*"+fileSuffix); len(got) != want {
			t.Fatalf("got the files %q, want %d", got, want)
		}
	}
	fits := maxInline - int(put(t, "q", 1, maxInline).Put.Size()-maxInline)
	a, b, c := put(t, "q", 1, fits), storetest.Once(put(t, "q", 2, fits+1)), put(t, "q", 3, 3*maxInline)
	apply(t, s, a, b, c)
	files(2)
	entries := holds(t, s, "q", a, b, c)
	if entries[2].Data.InMemory() {
		t.Error("a large bundle was read into memory")
	}
	if err := <-storetest.Start(t, s, b); !errors.Is(err, store.ErrDuplicate) {
		t.Errorf("the second copy: %v", err)
	}
	files(2)
	apply(t, s, storetest.Delete("q", entries[1].ID))
	files(1)
	_, err := s.Expire(time.Now().Add(2 * time.Hour))
	must(t, err)
	files(0)
}

func TestOnlyOrphansAreRemoved(t *testing.T) {
	c := put(t, "q", 1, maxInline)
	dir := closedStore(t, c)
	for _, name := range []string{"notes", "mine.bundle", "abc.bundle", "00000000000000AB.bundle"} {
		must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	want := strings.Join(glob(t, dir, "*"), " ")
	for _, name := range []string{fileName(7), temporaryPrefix + "x"} {
		must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	holds(t, open(t, dir, Options{}), "q", c)
	if got := strings.Join(glob(t, dir, "*"), " "); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	dir := closedStore(t, put(t, "q", 1, maxInline))
	edit(t, dir, func(tx *bbolt.Tx) error {
		return errors.Join(tx.DeleteBucket(queuesBucket), tx.Bucket(storeBucket).Put(formatKey, be.AppendUint32(nil, format+1)))
	})
	refused(t, dir, Options{}, fault.ErrConfig, "use the newer bpsec")
	refused(t, dir, Options{ReadOnly: true}, fault.ErrConfig, "use the newer bpsec")
}

func TestSealedEntriesAreNotInClear(t *testing.T) {
	for _, size := range []int{1000, 2 * maxInline} {
		for _, seal := range []bool{false, true} {
			c := put(t, "q", 1, size)
			c.Sealed = seal
			found := false
			for _, path := range glob(t, closedStore(t, c), "*") {
				found = found || bytes.Contains(read(t, path), []byte(storetest.Marker))
				info, err := os.Stat(path)
				must(t, err)
				if runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
					t.Errorf("%s has the mode %v", path, info.Mode())
				}
			}
			if found == seal {
				t.Errorf("%d bytes, sealed %v: in clear %v", size, seal, found)
			}
		}
	}
}

func TestEachSealHasItsOwnKey(t *testing.T) {
	c := sealed(put(t, "q", 1, maxInline))
	files := glob(t, closedStore(t, c, c), "*"+fileSuffix)
	if bytes.Equal(read(t, files[0])[:32], read(t, files[1])[:32]) {
		t.Error("two entries share a key stream")
	}
}

func TestKeyFile(t *testing.T) {
	dir, o := t.TempDir(), Options{KeyFile: filepath.Join(t.TempDir(), "key")}
	puts := []store.Change{sealed(put(t, "q", 1, 10)), sealed(put(t, "q", 2, maxInline)), put(t, "q", 3, 10)}
	s := open(t, dir, o)
	apply(t, s, puts...)
	must(t, s.Close())
	refused(t, dir, Options{}, fault.ErrNoKey, "restore it")

	key := read(t, o.KeyFile)
	must(t, os.WriteFile(o.KeyFile, key[1:], 0o600))
	refused(t, dir, o, fault.ErrConfig, "must have 32")

	must(t, os.WriteFile(o.KeyFile, make([]byte, keySize), 0o600))
	for _, o := range []Options{o, {ReadOnly: true}} {
		s = open(t, dir, o)
		onlyDamaged(t, s, puts, 0, 1)
		must(t, s.Close())
	}
	must(t, os.WriteFile(o.KeyFile, key, 0o600))
	holds(t, open(t, dir, o), "q", puts...)
}

func TestRecordIsBounded(t *testing.T) {
	const capacity = 16
	for name, senders := range map[string]int{"one sender": 1, "many senders": 400} {
		t.Run(name, func(t *testing.T) {
			dir, o := t.TempDir(), Options{MaxRemembered: capacity}
			var puts []store.Change
			for i := range 400 {
				c := storetest.Once(put(t, "q", uint64(i), 10))
				c.Once.Source = eid.IPN(uint64(1+i%senders), 1)
				puts = append(puts, c)
			}
			s := open(t, dir, o)
			apply(t, s, puts...)
			must(t, s.Close())
			s = open(t, dir, o)
			var results []<-chan error
			for _, c := range puts {
				results = append(results, storetest.Start(t, s, c))
			}
			for i, result := range results {
				if err := <-result; !errors.Is(err, store.ErrDuplicate) {
					t.Fatalf("the second copy of bundle %d: %v", i, err)
				}
			}
			atMost := func(want int, buckets ...[]byte) {
				must(t, s.db.view(func(tx *bbolt.Tx) error {
					for _, name := range buckets {
						if got := tx.Bucket(name).Stats().KeyN; got > want {
							t.Errorf("%s has %d keys, want at most %d", name, got, want)
						}
					}
					return nil
				}))
			}
			atMost(capacity, seenBucket, dueBucket)
			atMost(2*capacity, sendersBucket, ranksBucket)
			_, err := s.Expire(time.Now().Add(2 * time.Hour))
			must(t, err)
			atMost(0, seenBucket, dueBucket)
		})
	}
}

func TestInUse(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := open(t, dir, Options{})
	refused(t, dir, Options{}, ErrInUse, databaseName)
	refused(t, dir, Options{ReadOnly: true}, ErrInUse, databaseName)
	must(t, s.Close())
	open(t, dir, Options{ReadOnly: true})
	open(t, dir, Options{ReadOnly: true})
	refused(t, dir, Options{}, ErrInUse, databaseName)
}

func TestReadOnly(t *testing.T) {
	refused(t, t.TempDir(), Options{ReadOnly: true}, fault.ErrConfig, "there is no store")

	c := sealed(put(t, "q", 1, maxInline))
	dir := closedStore(t, c)
	must(t, os.WriteFile(filepath.Join(dir, fileName(7)), nil, 0o600))
	before := snapshot(t, dir)
	s := open(t, dir, Options{ReadOnly: true})
	_, err := s.Expire(time.Now().Add(2 * time.Hour))
	for _, err := range []error{err, <-storetest.Start(t, s, c), <-storetest.Start(t, s, storetest.Delete("q", 1))} {
		if !errors.Is(err, errReadOnly) {
			t.Errorf("got %v, want %v", err, errReadOnly)
		}
	}
	holds(t, s, "q", c)
	must(t, s.Close())
	if !maps.Equal(before, snapshot(t, dir)) {
		t.Error("the folder was changed")
	}
}

func TestQueueNames(t *testing.T) {
	s := open(t, t.TempDir(), Options{})
	for _, name := range []string{"", strings.Repeat("n", bbolt.MaxKeySize+1)} {
		if err := <-storetest.Start(t, s, put(t, name, 1, 10)); !errors.Is(err, fault.ErrConfig) {
			t.Errorf("a name of %d bytes: %v", len(name), err)
		}
	}
	c := put(t, strings.Repeat("n", bbolt.MaxKeySize), 1, 10)
	apply(t, s, c)
	holds(t, s, c.Queue, c)
}
