package bolt

import (
	"context"
	"errors"
	"syscall"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/bundleseal/bpsec/internal/store"
	"github.com/bundleseal/bpsec/internal/store/storetest"
)

// limit lowers a limit of the whole process, so its caller must not be parallel.
func limit(t *testing.T, resource int, to uint64) (lift func()) {
	var old syscall.Rlimit
	must(t, syscall.Getrlimit(resource, &old))
	must(t, syscall.Setrlimit(resource, &syscall.Rlimit{Cur: to, Max: old.Max}))
	lift = func() { must(t, syscall.Setrlimit(resource, &old)) }
	t.Cleanup(lift)
	return lift
}

func TestFullDiskPushesBack(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{})
	lift := limit(t, syscall.RLIMIT_FSIZE, 4<<20)
	try := func(c store.Change) error {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		result := make(chan error, 1)
		s.Apply(ctx, c, func(err error) { result <- err })
		return <-result
	}
	if err := try(put(t, "q", 0, 5<<20)); !errors.Is(err, context.DeadlineExceeded) || len(glob(t, dir, "*"+fileSuffix)) > 0 {
		t.Fatalf("a file without room: %v; left %q", err, glob(t, dir, "*"))
	}
	var puts []store.Change
	for len(puts) < 100 {
		c := put(t, "q", uint64(len(puts)), 100_000)
		if err := try(c); errors.Is(err, context.DeadlineExceeded) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		puts = append(puts, c)
	}
	if len(puts) == 0 || len(puts) == 100 {
		t.Fatalf("the disk took %d bundles", len(puts))
	}
	apply(t, s, storetest.Delete("q", holds(t, s, "q", puts...)[0].ID))

	var waiting []store.Change
	for i := range 20 {
		waiting = append(waiting, put(t, "q", uint64(100+i), 100_000))
	}
	first := storetest.Start(t, s, waiting[0])
	lift()
	apply(t, s, waiting[1:]...)
	must(t, errors.Join(<-first, s.Close()))
	holds(t, open(t, dir, Options{}), "q", append(puts[1:], waiting...)...)
}

// bbolt grows the file itself if the free pages are too scattered for an entry.
func TestFailureToGrowIsOnlyAFullDisk(t *testing.T) {
	s := open(t, t.TempDir(), Options{})
	lift := limit(t, syscall.RLIMIT_FSIZE, 4<<20)
	err := s.db.update(func(tx *bbolt.Tx) error { return tx.Bucket(storeBucket).Put([]byte("x"), make([]byte, 5<<20)) })
	lift()
	if !isFull(err) {
		t.Errorf("got %v, want a full disk", err)
	}
	apply(t, s, put(t, "q", 1, 10))
}

func TestLackOfDescriptorsIsNoDamage(t *testing.T) {
	a, b := put(t, "q", 1, 10), put(t, "q", 2, maxInline)
	s := open(t, closedStore(t, a, b), Options{})
	lift := limit(t, syscall.RLIMIT_NOFILE, 0)
	before, errBefore := s.Next("q", 0, 10)
	_, err := s.Next("q", 1, 10)
	lift()
	if len(before) != 1 || errBefore != nil {
		t.Errorf("before the file: %d entries, %v", len(before), errBefore)
	}
	if !errors.Is(err, syscall.EMFILE) || errors.Is(err, store.ErrDamaged) {
		t.Errorf("got %v, want a lack of descriptors", err)
	}
	holds(t, s, "q", a, b)
}
