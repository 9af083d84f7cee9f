package bundle

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/subtle"
	"fmt"
	"io"
	"sync"
)

// A pinned source gives the same bytes at every read, or an error. A large
// payload is read once for its check and again for output, and whoever can
// write to its file must not be able to swap it in between. So the first read of
// each chunk leaves a pin, which every later read has to match.
type pinned struct {
	r      io.ReaderAt
	off, n int64

	mu sync.Mutex
	// Small fragments are many and have one chunk each, so the first needs no map.
	first    pin
	hasFirst bool
	later    map[int64]pin // by the chunk's offset from off
}

// A pin is the GMAC of a chunk. Pins never leave this file, so they can share a
// nonce: without the key, two chunks collide with a chance below 2^-113.
type pin [16]byte

var (
	pinNonce [12]byte
	pinKey   = sync.OnceValues(func() (cipher.AEAD, error) {
		var key [16]byte
		_, _ = rand.Read(key[:]) // It never fails.
		block, err := aes.NewCipher(key[:])
		if err != nil {
			return nil, err
		}
		return cipher.NewGCM(block)
	})
)

// ReadAt serves an extent, which asks only for bytes within the range.
func (s *pinned) ReadAt(p []byte, off int64) (int, error) {
	for done := 0; done < len(p); {
		skip := off % chunkSize
		start := off - skip
		size := min(chunkSize, s.n-start)
		part := p[done:][:min(int64(len(p)-done), size-skip)]
		var err error
		if int64(len(part)) == size {
			err = s.readChunk(part, start)
		} else {
			err = s.readPart(part, start, size, skip)
		}
		if err != nil {
			return done, err
		}
		done, off = done+len(part), off+int64(len(part))
	}
	return len(p), nil
}

// readChunk fills p with the whole chunk at start, or else with zeros.
func (s *pinned) readChunk(p []byte, start int64) error {
	err := readFull(s.r, p, s.off+start)
	if err == nil {
		err = s.check(p, start)
	}
	if err != nil {
		clear(p)
	}
	return err
}

func (s *pinned) check(chunk []byte, start int64) error {
	key, err := pinKey()
	if err != nil {
		return err
	}
	var now pin
	key.Seal(now[:0], pinNonce[:], nil, chunk)

	if first := s.remember(start, now); subtle.ConstantTimeCompare(first[:], now[:]) != 1 {
		return fmt.Errorf("the input changed while it was being read, within bytes %d to %d; try again when nothing is writing to it",
			s.off+start, s.off+start+int64(len(chunk))-1)
	}
	return nil
}

// remember returns the pin of the chunk at start, which is now if it had none.
func (s *pinned) remember(start int64, now pin) pin {
	s.mu.Lock()
	defer s.mu.Unlock()
	if start == 0 {
		if !s.hasFirst {
			s.first, s.hasFirst = now, true
		}
		return s.first
	}
	if first, seen := s.later[start]; seen {
		return first
	}
	if s.later == nil {
		s.later = map[int64]pin{}
	}
	s.later[start] = now
	return now
}

// A recentChunk has passed its check. It is kept so that many short reads, as
// for small fragments, do not each cost a whole chunk. The pool bounds their
// number, however many sources there are.
type recentChunk struct {
	source *pinned
	start  int64
	bytes  *[chunkSize]byte
}

var recentChunks = sync.Pool{New: func() any { return &recentChunk{bytes: new([chunkSize]byte)} }}

// readPart fills p from the chunk of that start and size, less its first skip bytes.
func (s *pinned) readPart(p []byte, start, size, skip int64) error {
	c := recentChunks.Get().(*recentChunk)
	defer recentChunks.Put(c)
	if c.source != s || c.start != start {
		c.source = nil
		if err := s.readChunk(c.bytes[:size], start); err != nil {
			return err
		}
		c.source, c.start = s, start
	}
	copy(p, c.bytes[skip:size])
	return nil
}
