package bundleio

import (
	"io"
	"sync"
	"sync/atomic"

	"github.com/bundleseal/bpsec/bundle"
)

// An Item is one bundle of an input.
type Item struct {
	Bundle *bundle.Bundle
	Size   int64 // on the wire

	home  *sync.Pool // takes Bundle back; nil if it is not to be reused
	chunk *chunk     // what Bundle borrows
	spool io.Closer

	reader *Reader
	offset int64 // in the reader's input
}

// Release gives up the bundle's memory and temporary file. It may be called
// once, from any goroutine, and ends the life of all that came from the bundle.
func (it Item) Release() {
	if it.home != nil {
		it.home.Put(it.Bundle)
	}
	it.chunk.release()
	if it.spool != nil {
		_ = it.spool.Close()
	}
}

// A Bundle keeps room for as much ciphertext as it ever held. Small ones are
// many, so they are kept apart from those that have grown.
var smallBundles, largeBundles = sync.Pool{New: newBundle}, sync.Pool{New: newBundle}

func newBundle() any { return new(bundle.Bundle) }

func poolFor(size int) *sync.Pool {
	if size <= 16<<10 {
		return &smallBundles
	}
	return &largeBundles
}

// A chunk is memory that was read into. It is reused when the reader and all
// the items in it have released it.
type chunk struct {
	bytes []byte
	users atomic.Int32
}

var chunks sync.Pool

// newChunk returns a chunk of at least size bytes, with one user.
func newChunk(size int) *chunk {
	var c *chunk
	if size >= readSize {
		c, _ = chunks.Get().(*chunk)
	}
	if c == nil || len(c.bytes) < size {
		c = &chunk{bytes: make([]byte, size)}
	}
	c.users.Store(1)
	return c
}

func (c *chunk) share() *chunk {
	c.users.Add(1)
	return c
}

func (c *chunk) release() {
	if c != nil && c.users.Add(-1) == 0 && len(c.bytes) >= readSize {
		chunks.Put(c)
	}
}
