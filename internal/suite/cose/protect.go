package cose

import (
	"bytes"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/suite/gcm"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// Protect implements [suite.Suite].
func (s *Suite) Protect(blk *suite.Block, key *keys.Key) error {
	return s.ProtectAll(blk, []*keys.Key{key}, nil)
}

// ProtectAll is Protect for one or more signers or recipients, and for an AAD
// scope that also binds the header and data of other blocks.
func (s *Suite) ProtectAll(blk *suite.Block, list []*keys.Key, bind []uint64) error {
	if most := s.node.Limits().Layers; len(list) > most {
		return fault.Errorf(fault.ErrLimit, "%d signatures or recipients are more than the limit of %d", len(list), most)
	}
	p := &s.planned
	if err := p.prepare(blk.Service, blk.Algorithm, list); err != nil {
		return err
	}
	if err := s.scope.set(blk.Scope, bind); err != nil {
		return err
	}
	// The draft would have certificates, and what all results share, in an additional header.
	var additional []byte
	if key := list[0]; !p.form.layered && (isIssued(key) || len(blk.Targets) > 1 && key.ID != "") {
		additional = encodeIdentity(key)
	}
	return s.protect(blk, additional)
}

func encodeIdentity(key *keys.Key) []byte {
	w := startMap(nil)
	w.id(labelKeyID, kidOf(key))
	w.item(labelChain, encodeChain(key))
	return w.buf
}

// protect carries out the plan. The additional protected header, if there is
// one, identifies the key of a message with one layer.
func (s *Suite) protect(blk *suite.Block, additional []byte) (err error) {
	p := &s.planned
	s.fields, s.caveat, s.params.protected = s.fields[:0], "", additional
	id := kidOf(p.parties[0].key)
	if additional != nil {
		blk.Parameters = append(blk.Parameters, s.field(paramProtected, wire.AppendBytes(s.fields, additional)))
	}
	if additional != nil || p.form.layered {
		id = ""
	}
	// Even the default scope is written out, as BSL takes an absent one to be empty.
	blk.Parameters = append(blk.Parameters, s.field(paramScope, append(s.fields, s.scope.encoded...)))
	for i := range blk.Targets {
		t := &blk.Targets[i]
		if err := s.bind(blk, t, additional); err != nil {
			return err
		}
		message := wire.AppendArray(s.encoded[:0], p.form.items())
		if p.form == sign1 || p.form == signMany {
			message, err = s.appendSigned(message, blk, t, id)
		} else {
			message, err = s.appendContent(message, blk, t, id)
		}
		if err != nil {
			return err
		}
		s.encoded = message
		t.Results = append(t.Results, s.field(p.form.result, wire.AppendBytes(s.fields, message)))
	}
	return nil
}

// field takes s.fields with a value appended.
func (s *Suite) field(id uint64, fields []byte) suite.Field {
	f := suite.Field{ID: id, Value: fields[len(s.fields):]}
	s.fields = fields
	return f
}

// appendContent appends the items of a MAC or encryption message. It draws the
// content key, then what each recipient needs, then the IV.
func (s *Suite) appendContent(dst []byte, blk *suite.Block, t *suite.Target, id string) (_ []byte, err error) {
	p := &s.planned
	key, recipients := contentKey{key: p.parties[0].key}, []byte(nil)
	if p.form.layered {
		if key.secret, recipients, err = s.encodeRecipients(blk); err != nil {
			return nil, err
		}
	}
	s.protected = appendAlgorithm(s.protected[:0], p.content)
	s.input.frame(p.form, s.protected, nil, t.Data)
	w := startMap(wire.AppendBytes(dst, s.protected))
	w.id(labelKeyID, id)
	if blk.Service == suite.Integrity {
		tag, err := s.mac(p.content, key)
		return append(wire.AppendBytes(append(w.buf, cborNull), tag), recipients...), err
	}
	if err := s.drawIV(&w, blk.Host, key); err != nil {
		return nil, err
	}
	aad, err := s.input.whole(p.content, s.node.Limits().Unstreamed)
	if err != nil {
		return nil, err
	}
	c, err := s.cipher(key)
	if err != nil {
		return nil, err
	}
	t.Data, err = c.SealJoined(blk.Bundle, s.iv[:], aad, t.Data)
	return append(append(w.buf, cborNull), recipients...), err
}

// drawIV sets s.iv and writes its header. A partial IV has all 96 bits drawn at
// random, like a full one: a shorter one would be a counter, which repeats when
// two processes share a key or one restarts.
func (s *Suite) drawIV(w *mapWriter, host suite.Host, key contentKey) error {
	if err := host.Random(s.iv[:]); err != nil {
		return err
	}
	base := key.key.BaseIV
	if base == nil || key.secret != nil {
		w.bytes(labelIV, s.iv[:])
		return nil
	}
	if len(base) != gcm.IVSize {
		return misuse("%v has a base IV of %d bytes, where AES-GCM takes %d", key.key, len(base), gcm.IVSize)
	}
	zeros := gcm.IVSize - max(1, len(bytes.TrimLeft(s.iv[:], "\x00")))
	w.bytes(labelPartialIV, s.iv[zeros:])
	s.applyBase(base)
	return nil
}
