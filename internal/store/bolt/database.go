package bolt

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/store"
)

const (
	format       = 1
	databaseName = "store.db"
	// Every commit rewrites the list of free pages, which is long once a backlog
	// has drained. Larger pages keep it shorter.
	pageSize = 16 << 10
	lockWait = 200 * time.Millisecond
)

var (
	be = binary.BigEndian

	storeBucket  = []byte("store")
	queuesBucket = []byte("queues")
	formatKey    = []byte("format")
	saltKey      = []byte("salt")
)

// A database is bbolt with its panics and memory faults turned into errors.
type database struct {
	path   string
	bolt   *bbolt.DB
	file   *os.File
	used   atomic.Int64          // bytes that the last commit reaches to
	broken atomic.Pointer[error] // why nothing more may be written
}

func openDatabase(dir string, o Options) (*database, error) {
	d := &database{path: filepath.Join(dir, databaseName)}
	info, err := os.Stat(d.path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && o.ReadOnly:
		return nil, fault.Errorf(fault.ErrConfig, "there is no store in %s; the gateway makes it at its first start", dir)
	case errors.Is(err, fs.ErrNotExist):
		err = d.create(dir)
	case err == nil && info.Size() == 0:
		// bbolt would take it for a new database.
		err = d.damaged("it is empty")
	}
	if err != nil {
		return nil, err
	}
	// bbolt trusts its pages, so they are checked before it may write.
	if err := d.open(true); err != nil {
		return nil, err
	}
	if err = d.checkPages(o.Log); err == nil {
		err = d.view(d.checkFormat)
	}
	if err != nil {
		return nil, errors.Join(err, d.close())
	}
	if o.ReadOnly {
		return d, nil
	}
	if err := d.close(); err != nil {
		return nil, err
	}
	return d, d.open(false)
}

// create gives the database its name only when it is whole, so that a crash
// leaves none that looks damaged.
func (d *database) create(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("cannot make the store's folder: %w", err)
	}
	names, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if _, ok := parseFileName(name.Name()); ok {
			return d.damaged("it is missing, though its folder holds bundles")
		}
	}
	if len(names) == 0 {
		_ = os.Chmod(dir, 0o700) // The folder may be another user's; the files are private all the same.
	}
	err = publish(d.path, func(temporary string) error {
		db, err := bbolt.Open(temporary, 0o600, &bbolt.Options{PageSize: pageSize})
		if err != nil {
			return err
		}
		return errors.Join(db.Update(initialize), db.Close())
	})
	if err != nil {
		return fmt.Errorf("cannot make %s: %w", d.path, err)
	}
	return syncFolder(filepath.Dir(filepath.Clean(dir)))
}

func initialize(tx *bbolt.Tx) error {
	for _, name := range append([][]byte{storeBucket, queuesBucket}, recordBuckets...) {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	b := tx.Bucket(storeBucket)
	return errors.Join(
		b.Put(formatKey, be.AppendUint32(nil, format)),
		putChecked(b, saltKey, []byte(rand.Text())),
		putNumbers(b, totalsKey, 0, 0, 0),
	)
}

func (d *database) open(readOnly bool) error {
	err := d.guard(func() (err error) {
		d.bolt, err = bbolt.Open(d.path, 0o600, &bbolt.Options{
			Timeout: lockWait, ReadOnly: readOnly, FreelistType: bbolt.FreelistMapType,
			OpenFile: func(name string, flag int, mode os.FileMode) (f *os.File, err error) {
				d.file, err = os.OpenFile(name, flag&^os.O_CREATE, mode)
				return d.file, err
			},
		})
		return err
	})
	switch {
	case err == nil:
		return nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("%s: %w", d.path, ErrInUse)
	case errors.Is(err, store.ErrDamaged):
		_ = d.file.Close() // After a panic, bbolt has not.
		return err
	case isSystemError(err):
		return fmt.Errorf("cannot open the store %s: %w", d.path, err)
	}
	return d.damaged(err.Error())
}

func (d *database) checkFormat(tx *bbolt.Tx) error {
	b := tx.Bucket(storeBucket)
	if b == nil || len(b.Get(formatKey)) != 4 || be.Uint32(b.Get(formatKey)) == 0 {
		return d.damaged("it has no format version")
	}
	if v := be.Uint32(b.Get(formatKey)); v > format {
		return fault.Errorf(fault.ErrConfig,
			"%s has format %d, and this version reads up to format %d; use the newer bpsec that wrote it", d.path, v, format)
	}
	return nil
}

func (d *database) damaged(why string) error {
	return fault.Errorf(store.ErrDamaged,
		"%s is damaged: %s; restore its folder from a backup, or move the folder aside to start with an empty store",
		d.path, strings.ToValidUTF8(why, "?"))
}

// stop ends all use of the database, and returns the first reason for that.
func (d *database) stop(err error) error {
	d.broken.CompareAndSwap(nil, &err)
	return *d.broken.Load()
}

func (d *database) guard(f func() error) (err error) {
	if broken := d.broken.Load(); broken != nil {
		return *broken
	}
	// A fault on the first pages would leave bbolt's locks held.
	if used := d.used.Load(); used > 0 {
		if size, err := d.size(); err == nil && size < used {
			return d.stop(d.damaged("it was cut short while in use"))
		}
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = d.stop(d.damaged(fmt.Sprintf("a page cannot be read (%.200q)", fmt.Sprint(cause))))
		}
	}()
	if err = f(); errors.Is(err, errChecksum) {
		return d.stop(d.damaged("the at-most-once record fails its checksum"))
	}
	return err
}

func (d *database) size() (int64, error) {
	info, err := d.file.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (d *database) view(f func(*bbolt.Tx) error) error {
	err := d.guard(func() error { return d.bolt.View(f) })
	if errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
		return errClosed
	}
	return err
}

// update commits what f does. After any error but a full disk, it is unknown
// what the disk holds, so the database takes nothing more.
func (d *database) update(f func(*bbolt.Tx) error) error {
	var attempted, current int
	err := d.guard(func() error {
		return withErrno(d.bolt.Update(func(tx *bbolt.Tx) error { attempted = tx.ID(); return f(tx) }))
	})
	if failed := d.view(func(tx *bbolt.Tx) error { current = tx.ID(); d.used.Store(tx.Size()); return nil }); failed != nil {
		return failed
	}
	if err == nil || isFull(err) && current < attempted {
		return err
	}
	return d.stop(fmt.Errorf("cannot write %s: %s; check the disk and restart", d.path, err.Error()))
}

func (d *database) close() error {
	if d.broken.Load() == nil {
		return d.bolt.Close()
	}
	// A panic may have left a lock held, on which Close would wait for ever.
	closed := make(chan error, 1)
	go func() { closed <- d.bolt.Close() }()
	select {
	case err := <-closed:
		return err
	case <-time.After(time.Second):
		return d.file.Close()
	}
}
