package sbsp

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/gcm"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/keys"
)

// ION's BCB suites. The result is a session key under AES-GCM, whose tag is a
// parameter. The payload is under the session key and the same IV, with no tag.
// They are named for what is left of GCM, so that no rule takes them for it.
var (
	tagless128 = cipherSuite{typ: typeBCB, id: 0xD4, name: "aes128-ctr", method: tagless, algorithms: []string{"A128GCM"}, keySize: 16, bare: true}
	tagless256 = cipherSuite{typ: typeBCB, id: 0xD5, name: "aes256-ctr", method: tagless, algorithms: []string{"A256GCM"}, keySize: 32, bare: true}
)

const (
	sessionKeyTag  = item.Type(10) // within the key information
	unusedSaltSize = 4
	// ionPiece is how much ION encrypts at a time. It is no multiple of the AES block.
	ionPiece = 65000
)

// caveat says how a bare suite is weaker than the draft's, on so many bytes.
func (s *cipherSuite) caveat(length int64) string {
	const noTag = "it has no tag, so a change to the payload would not show"
	switch {
	case !s.bare:
		return ""
	case s.method != tagless:
		return bareCaveat
	case length > ionPiece:
		return fmt.Sprintf("%s, and some builds of ION garble all but the first %d bytes", noTag, ionPiece)
	}
	return noTag
}

// encryptTagless is encrypt for these suites. It returns the encrypted session key.
func (p *processor) encryptTagless(o *operation, key *keys.Key, plaintext bundle.Data) ([]byte, error) {
	secret, salt := make([]byte, o.suite.keySize), make([]byte, unusedSaltSize)
	for _, fresh := range [...][]byte{secret, p.nonce[:], salt} {
		if err := p.job.Random(fresh); err != nil {
			return nil, err
		}
	}
	c, err := p.ciphers.Get(key)
	if err != nil {
		return nil, err
	}
	sealed, tag, err := c.Seal(p.bundle, p.nonce[:], nil, bundle.Bytes(secret))
	if err != nil {
		return nil, err
	}
	ciphertext, err := p.cryptTagless(bundle.Bytes(secret), plaintext)
	if err != nil {
		return nil, err
	}
	p.bundle.Block(o.on).SetData(ciphertext)
	o.params = o.params.Append(item.IV, p.nonce[:]).Append(item.Salt, salt).Append(item.KeyInfo, item.List(nil).Append(sessionKeyTag, tag))
	return sealed.Bytes()
}

// decryptTagless is decrypt for these suites. All that it proves is that the
// session key is one that the long-term key's holder once made.
func (p *processor) decryptTagless(o *operation, source eid.EID, ciphertext bundle.Data, sealed []byte) (*keys.Key, error) {
	iv, _ := o.params.Get(item.IV)
	salt, _ := o.params.Get(item.Salt)
	info, _ := o.params.Get(item.KeyInfo)
	tag, _ := item.List(info).Get(sessionKeyTag)
	if len(iv) != gcm.IVSize || len(salt) != unusedSaltSize || len(sealed) != o.suite.keySize ||
		len(tag) != gcm.TagSize || len(info) != item.Size(gcm.TagSize) {
		return nil, fault.Errorf(fault.ErrFailed, "%s takes an IV of %d bytes, a salt of %d, a session key of %d and that key's tag of %d",
			o.suite.name, gcm.IVSize, unusedSaltSize, o.suite.keySize, gcm.TagSize)
	}
	copy(p.nonce[:], iv)
	candidates, err := p.job.Keys(source, keys.Decrypt, o.suite.algorithms...)
	if err != nil {
		return nil, err
	}
	for _, key := range candidates {
		c, err := p.ciphers.Get(key)
		if err != nil {
			return nil, err
		}
		secret, ok, err := c.Open(p.bundle, iv, nil, bundle.Bytes(sealed), tag)
		if err != nil {
			return nil, err
		}
		if ok {
			if o.plaintext, err = p.cryptTagless(secret, ciphertext); err != nil {
				return nil, err
			}
			return key, p.pieces.add(p.job, p.bundle, p.nonce)
		}
	}
	return nil, rfc9173.Mismatch("the session key does not decrypt", candidates)
}

func (p *processor) cryptTagless(sessionKey, data bundle.Data) (bundle.Data, error) {
	secret, _ := sessionKey.Bytes() // it is in memory
	c, err := gcm.New(secret)
	if err != nil {
		return bundle.Data{}, err
	}
	return c.CryptWithoutTag(p.bundle, p.nonce, data)
}

// pieces are the fragments of the bundle at hand that were decrypted one by one.
// With neither a tag nor a range, a BCB does not show that its bundle was cut
// after it was encrypted. Only the fragments together do.
type pieces struct {
	extents []protocol.Extent
	offsets map[[gcm.IVSize]byte]uint64
}

const cutAfterEncrypting = "the bundle seems to have been fragmented after it was encrypted; reassemble it first"

func (s *pieces) add(j *protocol.Job, b *bundle.Bundle, iv [gcm.IVSize]byte) error {
	if !j.Gathering {
		return nil
	}
	id := b.ID()
	if offset, seen := s.offsets[iv]; seen && offset != id.Offset {
		return fault.Errorf(fault.ErrFailed, "the fragment at offset %d has the same BCB, so %s", offset, cutAfterEncrypting)
	}
	if s.offsets == nil {
		s.offsets = map[[gcm.IVSize]byte]uint64{}
	}
	s.offsets[iv] = id.Offset
	s.extents = append(s.extents, protocol.Extent{Offset: id.Offset, Length: uint64(b.Payload().Data().Len())})
	return nil
}

// check refuses a reassembled payload of which only a part was decrypted.
func (s *pieces) check(j *protocol.Job, b *bundle.Bundle) error {
	if len(j.Operations) == 0 { // another job, or no BCB has been accepted
		*s = pieces{}
	}
	if j.Gathering || len(s.extents) == 0 {
		return nil
	}
	slices.SortFunc(s.extents, func(a, b protocol.Extent) int { return cmp.Compare(a.Offset, b.Offset) })
	var end uint64
	for _, e := range s.extents {
		if e.Offset <= end {
			end = max(end, e.Offset+e.Length)
		}
	}
	if *s = (pieces{}); end < uint64(b.Payload().Data().Len()) {
		return fault.Errorf(fault.ErrFailed, "some fragments have a BCB and the one with byte %d has none, so %s", end, cutAfterEncrypting)
	}
	return nil
}
