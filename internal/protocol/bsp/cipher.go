package bsp

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/gcm"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
)

// RFC 6257, sections 4.3 and 4.4.
const (
	keySize  = 16
	saltSize = 4
	ivSize   = 8
)

// The block flags that only the framing has (RFC 5050, section 4.3).
const (
	flagLastBlock = 0x08
	flagHasRefs   = 0x40
)

// errUndecryptable is the one answer to bad RSA padding and to a bad tag.
var errUndecryptable = fault.Errorf(fault.ErrFailed, "it does not decrypt: the bundle was changed, or the key is another")

// A setKey is the key and salt that a first block and its followers share.
type setKey struct {
	*gcm.Cipher
	salt []byte
}

func (k setKey) nonce(iv []byte) []byte { return slices.Concat(k.salt, iv) }

// A sealer encrypts under a fresh setKey.
type sealer struct {
	setKey
	keyInfo []byte
	iv      [ivSize]byte
}

func (p *processor) newSealer(recipient *keys.Key) (*sealer, error) {
	random := make([]byte, keySize+saltSize+ivSize)
	if err := p.job.Random(random); err != nil {
		return nil, err
	}
	secret := random[:keySize]
	defer clear(secret)
	s := &sealer{setKey: setKey{salt: random[keySize:][:saltSize]}, iv: [ivSize]byte(random[keySize+saltSize:])}
	var err error
	if s.Cipher, err = gcm.New(secret); err != nil {
		return nil, err
	}
	s.keyInfo, err = p.dialect.transport.seal(p.job.Rand, recipient, secret)
	return s, err
}

// nextIV counts up from a random start, so that no two IVs of a set are equal.
func (s *sealer) nextIV() []byte {
	for i := ivSize - 1; i >= 0; i-- {
		if s.iv[i]++; s.iv[i] != 0 {
			break
		}
	}
	return slices.Clone(s.iv[:])
}

// fillFirst adds the key, the salt and an IV to a first block.
func (s *sealer) fillFirst(first *securityBlock, iv []byte) {
	keyField := first.keyField()
	*keyField = keyField.Append(item.KeyInfo, s.keyInfo)
	first.params = first.params.Append(item.Salt, s.salt).Append(item.IV, iv)
}

// encapsulate makes outer stand for the block of b that has its number.
func (s *sealer) encapsulate(b *bundle.Bundle, outer *securityBlock, iv []byte) error {
	i := b.Index(outer.number)
	data, err := b.Blocks()[i].Data().Bytes()
	if err != nil {
		return err
	}
	sealed, tag, err := s.Seal(b, s.nonce(iv), nil, bundle.Bytes(append(b.AppendHead(nil, i), data...)))
	if err != nil {
		return err
	}
	ciphertext, err := sealed.Bytes()
	if err != nil {
		return err
	}
	if outer.dialect.separateTag {
		outer.result = item.List(nil).Append(item.Tag, tag).Append(item.Encapsulated, ciphertext)
	} else {
		outer.result = item.List(nil).Append(item.Encapsulated, slices.Concat(ciphertext, tag))
	}
	outer.params = outer.dialect.arrange(outer.params)
	outer.innerRefs = b.Blocks()[i].Refs() // section 2.4
	replace(b, outer.encode(b))
	return nil
}

// keyField returns the field in which a first block has its key (section 2.4).
func (s *securityBlock) keyField() *item.List {
	if s.kind == pcb && s.dialect.keyInResult {
		return &s.result
	}
	return &s.params
}

// keyItem returns the encrypted key of a first block.
func keyItem(s *securityBlock) ([]byte, bool) { return s.keyField().Get(item.KeyInfo) }

func sizedItem(l item.List, t item.Type, size int, what string) ([]byte, error) {
	value, _ := l.Get(t)
	if len(value) != size {
		return nil, fault.Errorf(fault.ErrFailed, "its %s has %d bytes, not %d", what, len(value), size)
	}
	return value, nil
}

// unlock calls try with each key that a first block may hold for the node,
// until one does not give errUndecryptable.
func (p *processor) unlock(first *securityBlock, node eid.EID, try func(setKey) error) (*keys.Key, setKey, error) {
	salt, err := sizedItem(first.params, item.Salt, saltSize, "salt")
	if err != nil {
		return nil, setKey{}, err
	}
	candidates, err := p.job.Keys(node, keys.Unwrap, p.dialect.transport.reads...)
	if err != nil {
		return nil, setKey{}, err
	}
	enveloped, _ := keyItem(first)
	opened, err := p.dialect.transport.open(p.job.Rand, enveloped, candidates, keySize)
	if err != nil {
		return nil, setKey{}, err
	}
	for _, o := range opened {
		cipher, err := gcm.New(o.Secret)
		if clear(o.Secret); err != nil {
			return nil, setKey{}, err
		}
		key := setKey{cipher, salt}
		if err = try(key); err == nil {
			p.noteKey(o.Key)
			return o.Key, key, nil
		} else if !errors.Is(err, errUndecryptable) {
			return nil, setKey{}, err
		}
	}
	return nil, setKey{}, errUndecryptable
}

// open decrypts data with the IV among the parameters of s.
func (p *processor) open(key setKey, s *securityBlock, ciphertext bundle.Data, tag []byte) (bundle.Data, error) {
	iv, err := sizedItem(s.params, item.IV, ivSize, "IV")
	if err != nil {
		return bundle.Data{}, err
	}
	plaintext, ok, err := key.Open(p.bundle, key.nonce(iv), nil, ciphertext, tag)
	if err == nil && !ok {
		err = errUndecryptable
	}
	return plaintext, err
}

// decapsulate returns the block that s stands for, under the number of s.
func (p *processor) decapsulate(key setKey, s *securityBlock, op *protocol.Operation) (bundle.Block, error) {
	sealed, _ := s.result.Get(item.Encapsulated)
	var tag []byte
	if p.dialect.separateTag {
		tag, _ = s.result.Get(item.Tag)
	} else if n := len(sealed) - gcm.TagSize; n >= 0 {
		sealed, tag = sealed[:n], sealed[n:]
	}
	if len(tag) != gcm.TagSize {
		return bundle.Block{}, fault.Errorf(fault.ErrFailed, "block %d has no encapsulated block with a tag", s.number)
	}
	plaintext, err := p.open(key, s, bundle.Bytes(sealed), tag)
	if err != nil {
		return bundle.Block{}, err
	}
	raw, err := plaintext.Bytes()
	if err != nil {
		return bundle.Block{}, err
	}
	return s.restore(raw, op)
}

// restore reads the block that s encapsulated. Its EID references point into a
// dictionary that may be gone, so those of s take their place (section 2.4).
func (s *securityBlock) restore(raw []byte, op *protocol.Operation) (bundle.Block, error) {
	c := wire.NewCursor(raw)
	t, flags := bundle.BlockType(c.Byte("type")), c.SDNV("flags")
	var count uint64
	if flags&flagHasRefs != 0 {
		count = c.SDNV("count of EID references")
	}
	switch {
	case count == uint64(len(s.innerRefs)):
	case s.kind == esb && s.dialect.losesRefs && count > uint64(len(s.innerRefs)) && count <= uint64(c.Left()):
		s.innerRefs = nil // what is left of them cannot be placed
		warn(op, "the sender did not keep the EID references of the block within, so it comes out without them")
	default:
		c.Failf("it has %d EID references, and %d came with it", count, len(s.innerRefs))
		count = 0
	}
	for range 2 * count {
		c.SDNV("EID reference")
	}
	data := c.Counted("data")
	c.End("data")
	if stated, ok := s.params.Get(item.BlockType); ok && (len(stated) != 1 || stated[0] != byte(t)) {
		c.Failf("its type, %d, is not the one that was announced", t)
	}
	if !s.kind.mayEncapsulate(t) {
		c.Failf("its type is %d, which no %s may hold", t, s.kind.name)
	}
	if err := c.Err(); err != nil {
		return bundle.Block{}, fault.Errorf(fault.ErrFailed, "the block within block %d is unusable: %s", s.number, err.Error())
	}
	return newBlock(t, s.number, bundle.BlockFlags(flags&^(flagLastBlock|flagHasRefs)), s.innerRefs, data), nil
}

// mayEncapsulate applies sections 2.5, 4.3 and 4.4.
func (k *kind) mayEncapsulate(t bundle.BlockType) bool {
	inner := kindOf(t)
	if k == pcb {
		return inner.stacked()
	}
	return t > bundle.TypePayload && (inner == nil || inner == esb)
}

func (p *processor) noteKey(key *keys.Key) {
	if short := cms.Shortfall(key); short != "" {
		p.job.Note(mac.ShortKey, fmt.Sprintf("key %q %s", key.ID, short))
	}
}

// checkForAdding refuses an RSA key that is short, or is certified for another node.
func checkForAdding(key *keys.Key, owner eid.EID) error {
	if short := cms.Shortfall(key); short != "" {
		return fault.Errorf(fault.ErrConfig, "key %q %s; make a new one with keygen", key.ID, short)
	}
	if err := cms.CheckIdentity(key, owner); err != nil {
		return fault.Errorf(fault.ErrConfig, "%s", err.Error())
	}
	return nil
}
