// Package mac computes HMACs over block data with keys that are prepared once.
package mac

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"hash"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

// An Algorithm is HMAC with one hash function.
type Algorithm struct {
	Name string // as keys name it
	Size int    // of the tag, and of a full-strength key
	hash func() hash.Hash
}

// The algorithms.
var (
	SHA1   = &Algorithm{"HS1", sha1.Size, sha1.New}
	SHA256 = &Algorithm{"HS256", sha256.Size, sha256.New}
	SHA384 = &Algorithm{"HS384", sha512.Size384, sha512.New384}
	SHA512 = &Algorithm{"HS512", sha512.Size, sha512.New}
)

// New returns a MAC for a secret that is used once.
func (a *Algorithm) New(secret []byte) hash.Hash { return hmac.New(a.hash, secret) }

// ShortKey is the finding's code for a key that is shorter than its tag.
const ShortKey = "short-key"

// Shortfall describes how a secret is too short, or is empty if it is not.
func (a *Algorithm) Shortfall(secret []byte) string {
	if len(secret) >= a.Size {
		return ""
	}
	return fmt.Sprintf("has %d bytes where %s asks for %d", len(secret), a.Name, a.Size)
}

// CheckForAdding refuses a key that is too short to make new tags with.
func (a *Algorithm) CheckForAdding(key *keys.Key) error {
	if short := a.Shortfall(key.Secret); short != "" {
		return fault.Errorf(fault.ErrConfig, "key %q %s; make a new one with keygen", key.ID, short)
	}
	return nil
}

// A Cache keeps prepared keys. It is not safe for concurrent use.
type Cache struct {
	last     entry
	lastMAC  hash.Hash
	prepared map[entry]hash.Hash
}

type entry struct {
	alg *Algorithm
	key *keys.Key
}

// cacheSize bounds a cache whose key source makes new values for each look-up.
const cacheSize = 16384

// Get returns a MAC under key that is ready for a message. It is good until the next call.
func (c *Cache) Get(alg *Algorithm, key *keys.Key) hash.Hash {
	if e := (entry{alg, key}); e != c.last {
		h := c.prepared[e]
		if h == nil {
			if c.prepared == nil || len(c.prepared) >= cacheSize {
				c.prepared = map[entry]hash.Hash{}
			}
			h = alg.New(key.Secret)
			c.prepared[e] = h
		}
		c.last, c.lastMAC = e, h
	}
	c.lastMAC.Reset()
	return c.lastMAC
}

// Sum appends to dst the tag of prefix followed by data.
func Sum(dst []byte, h hash.Hash, prefix []byte, data bundle.Data) ([]byte, error) {
	h.Write(prefix)
	if _, err := data.WriteTo(h); err != nil {
		return dst, err
	}
	return h.Sum(dst), nil
}
