package sbsp

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/gcm"
	"github.com/bundleseal/bpsec/internal/suite/keywrap"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/keys"
)

// saltSize returns how much of the nonce travels as the salt (RFC 6257, section 4.3).
func (s *cipherSuite) saltSize() int {
	if s.method == rsaGCM {
		return 4
	}
	return 0
}

// encrypt replaces the span with ciphertext under a fresh nonce, completes the
// operation's parameters, and returns the tag.
func (p *processor) encrypt(o *operation, key *keys.Key, part span) ([]byte, error) {
	if o.suite.method == tagless {
		return p.encryptTagless(o, key, part.inside())
	}
	c, keyInfo, err := p.encrypter(o.suite, key)
	if err != nil {
		return nil, err
	}
	if err := p.job.Random(p.nonce[:]); err != nil {
		return nil, err
	}
	salt := o.suite.saltSize()
	if o.params = o.params.Append(item.IV, p.nonce[salt:]); salt > 0 {
		o.params = o.params.Append(item.Salt, p.nonce[:salt])
	}
	if keyInfo != nil {
		o.params = o.params.Append(item.KeyInfo, keyInfo)
	}
	ciphertext, tag, err := c.Seal(p.bundle, p.nonce[:], p.additionalData(o), part.inside())
	if err != nil {
		return nil, err
	}
	data, err := o.targetData(part, ciphertext)
	p.bundle.Block(o.on).SetData(data)
	return tag, err
}

func (p *processor) encrypter(s *cipherSuite, key *keys.Key) (c *gcm.Cipher, keyInfo []byte, err error) {
	var secret []byte
	switch {
	case s.method == rsaGCM:
		secret = make([]byte, s.keySize)
		if err = checkRSAForAdding(key, p.bundle.Destination()); err == nil {
			err = p.job.Random(secret)
		}
		if err == nil {
			keyInfo, err = cms.Seal(p.job.Rand, key, secret)
		}
	case s.permits(key, keys.Encrypt):
		c, err = p.ciphers.Get(key)
		return c, nil, err
	default:
		secret, keyInfo, err = keywrap.Fresh(key.Secret, s.keySize, p.job.Random)
	}
	if err == nil {
		c, err = gcm.New(secret)
	}
	return c, keyInfo, err
}

func checkRSAForAdding(key *keys.Key, owner eid.EID) error {
	if shortfall := cms.Shortfall(key); shortfall != "" {
		return fault.Errorf(fault.ErrConfig, "key %q is too weak to add security with: %s", key.ID, shortfall)
	}
	if err := cms.CheckIdentity(key, owner); err != nil {
		return fault.Errorf(fault.ErrConfig, "%w", err)
	}
	return nil
}

// targetData puts new bytes in the span. Only a payload may stay out of memory.
func (o *operation) targetData(part span, inside bundle.Data) (bundle.Data, error) {
	data := part.replace(inside)
	if o.target.typ == bundle.TypePayload {
		return data, nil
	}
	raw, err := data.Bytes()
	return bundle.Bytes(raw), err
}

// decrypt sets the operation's plaintext, and returns the long-term key.
func (p *processor) decrypt(o *operation, source eid.EID, part span, tag []byte) (*keys.Key, error) {
	if o.suite.method == tagless {
		return p.decryptTagless(o, source, part.inside(), tag)
	}
	iv, _ := o.params.Get(item.IV)
	salt, _ := o.params.Get(item.Salt)
	if n := o.suite.saltSize(); len(salt) != n || len(iv) != gcm.IVSize-n || len(tag) != gcm.TagSize {
		return nil, fault.Errorf(fault.ErrFailed, "its IV, salt and tag have %d, %d and %d bytes, where %s takes %d, %d and %d",
			len(iv), len(salt), len(tag), o.suite.name, gcm.IVSize-n, n, gcm.TagSize)
	}
	copy(p.nonce[copy(p.nonce[:], salt):], iv)
	if o.suite.method == rsaGCM {
		return p.decryptRSA(o, part, tag)
	}
	wrapped, isWrapped := o.params.Get(item.KeyInfo)
	op, algorithms := keys.Decrypt, o.suite.algorithms
	if isWrapped {
		op, algorithms = keys.Unwrap, keywrap.Algorithms
	}
	candidates, err := p.job.Keys(source, op, algorithms...)
	if err != nil {
		return nil, err
	}
	failure := "the wrapped key does not unwrap"
	for _, key := range candidates {
		var c *gcm.Cipher
		if !isWrapped {
			c, err = p.ciphers.Get(key)
		} else if secret, ok := keywrap.Unwrap(key.Secret, wrapped); ok && len(secret) == o.suite.keySize {
			c, err = gcm.New(secret)
		} else {
			continue
		}
		if err != nil {
			return nil, err
		}
		if ok, err := p.open(o, c, part, tag); ok || err != nil {
			return key, err
		}
		failure = "the tag does not match"
	}
	return nil, rfc9173.Mismatch(failure, candidates)
}

// decryptRSA gives one answer for bad padding and a bad tag, as cms.Open turns
// the first into a random secret.
func (p *processor) decryptRSA(o *operation, part span, tag []byte) (*keys.Key, error) {
	enveloped, ok := o.params.Get(item.KeyInfo)
	if !ok {
		return nil, fault.Errorf(fault.ErrFailed, "it has no key information")
	}
	candidates, err := p.job.Keys(p.bundle.Destination(), keys.Unwrap, o.suite.algorithms...)
	if err != nil {
		return nil, err
	}
	opened, err := cms.Open(p.job.Rand, enveloped, candidates, o.suite.keySize)
	if err != nil {
		return nil, err
	}
	for _, each := range opened {
		c, err := gcm.New(each.Secret)
		if err != nil {
			return nil, err
		}
		if ok, err := p.open(o, c, part, tag); ok || err != nil {
			p.noteShortfall(o, cms.Shortfall(each.Key))
			return each.Key, err
		}
	}
	return nil, rfc9173.Mismatch("the tag does not match", candidates)
}

func (p *processor) open(o *operation, c *gcm.Cipher, part span, tag []byte) (bool, error) {
	plaintext, ok, err := c.Open(p.bundle, p.nonce[:], p.additionalData(o), part.inside(), tag)
	if ok && err == nil {
		o.plaintext, err = o.targetData(part, plaintext)
	}
	return ok, err
}
