package link

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

const (
	spoolAfter = 1 << 20 // the most that a Buffer keeps in memory
	spoolChunk = 64 << 10
)

// A Buffer collects one transfer. It grows only with bytes that really came,
// never by a length that a peer announced. A large one moves to a file that has
// no name, encrypted under a key that is only in memory.
type Buffer struct {
	dir   string
	limit int64
	n     int64
	mem   []byte // all the bytes, or scratch space once there is a spool
	spool *spool
	err   error
}

// NewBuffer returns an empty buffer for at most c.MaxBundle bytes.
func NewBuffer(c Config) *Buffer {
	return &Buffer{dir: c.SpoolDir, limit: c.WithDefaults().MaxBundle}
}

// Write adds p. Over the limit, its error is of kind fault.ErrLimit. After an
// error the buffer keeps what came before, and takes no more.
func (b *Buffer) Write(p []byte) (int, error) {
	size := b.n + int64(len(p))
	switch {
	case b.err != nil:
	case size > b.limit:
		b.err = fault.Errorf(fault.ErrLimit, "the bundle is over the limit of %d bytes", b.limit)
	case size <= spoolAfter:
		if b.mem == nil && len(p) <= len(spare{}) {
			b.mem = spares.Get().(*spare)[:0]
		}
		b.mem = append(b.mem, p...)
	default:
		if err := b.spill(p); err != nil {
			b.err = fmt.Errorf("cannot hold a large bundle in a temporary file: %w", err)
		}
	}
	if b.err != nil {
		return 0, b.err
	}
	b.n = size
	return len(p), nil
}

func (b *Buffer) spill(p []byte) error {
	if b.spool == nil {
		s, err := newSpool(b.dir)
		if err != nil {
			return err
		}
		scratch := make([]byte, spoolChunk)
		if err := s.append(b.mem, scratch); err != nil {
			s.close()
			return err
		}
		b.spool, b.mem = s, scratch
	}
	return b.spool.append(p, b.mem)
}

// Len returns the number of bytes written.
func (b *Buffer) Len() int64 { return b.n }

// Data returns what has been written so far. It is good until Release.
func (b *Buffer) Data() bundle.Data {
	if b.spool == nil {
		return bundle.Bytes(b.mem)
	}
	return bundle.Range(b.spool, 0, b.n)
}

// Release gives up the file, if there is one. It may be called again.
func (b *Buffer) Release() {
	if b.spool != nil {
		b.spool.close()
	}
	if cap(b.mem) == len(spare{}) {
		spares.Put((*spare)(b.mem[:cap(b.mem)]))
	}
	*b = Buffer{err: os.ErrClosed}
}

// A spare holds one small transfer after another.
type spare [2 << 10]byte

var spares = sync.Pool{New: func() any { return new(spare) }}

// A spool is a temporary file under AES-CTR, which can be read from any offset.
// Its key serves this file alone, and no offset is written twice.
type spool struct {
	file   *os.File
	named  bool // Windows cannot remove a file that is open
	block  cipher.Block
	stream cipher.Stream
}

func newSpool(dir string) (*spool, error) {
	var key [32]byte
	defer clear(key[:])
	_, _ = rand.Read(key[:]) // It never fails.
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	file, err := os.CreateTemp(dir, ".bpsec-spool-")
	if err != nil {
		return nil, err
	}
	s := &spool{file: file, block: block, named: os.Remove(file.Name()) != nil}
	s.stream = s.streamAt(0)
	return s, nil
}

func (s *spool) streamAt(off int64) cipher.Stream {
	var counter, skipped [aes.BlockSize]byte
	binary.BigEndian.PutUint64(counter[8:], uint64(off/aes.BlockSize))
	stream := cipher.NewCTR(s.block, counter[:])
	stream.XORKeyStream(skipped[:], skipped[:off%aes.BlockSize])
	return stream
}

func (s *spool) append(p, scratch []byte) error {
	for len(p) > 0 {
		n := min(len(p), len(scratch))
		s.stream.XORKeyStream(scratch, p[:n])
		if _, err := s.file.Write(scratch[:n]); err != nil {
			return err
		}
		p = p[n:]
	}
	return nil
}

// ReadAt implements [io.ReaderAt].
func (s *spool) ReadAt(p []byte, off int64) (int, error) {
	n, err := s.file.ReadAt(p, off)
	if n > 0 {
		s.streamAt(off).XORKeyStream(p, p[:n])
	}
	return n, err
}

var _ io.ReaderAt = (*spool)(nil)

func (s *spool) close() {
	_ = s.file.Close()
	if s.named {
		_ = os.Remove(s.file.Name())
	}
}
