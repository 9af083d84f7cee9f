package cose

import (
	"cmp"
	"crypto"
	"crypto/hkdf"
	"crypto/rsa"
	"crypto/subtle"
	"fmt"

	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/keywrap"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// saltSize makes a random salt unique, which is all that the draft needs of it.
const saltSize = 16

// assurance says whether a content key that came by the algorithm, to one of
// count recipients, proves the sender.
func (a *algorithm) assurance(count int) (authentic bool, caveat string) {
	switch {
	case a.family == oaepFamily || a.family == ephemeralFamily:
		return false, "anyone can encrypt to a public key, so it does not prove who made it"
	case a.wrap != nil: // another recipient could also have removed itself from the list
		return false, "its wrapped key may have gone to other recipients too, so it does not prove who made it"
	case count > 1:
		return true, fmt.Sprintf("its %d recipients share its key, so any of them could have made it", count)
	}
	return true, ""
}

// derive returns the key for the content, or for the key wrap if the carrier has
// one (RFC 9053, section 5.2, with the draft's "Generating KDF Context").
func (s *Suite) derive(blk *suite.Block, carrier, content *algorithm, protected, secret, salt []byte) ([]byte, error) {
	next := content
	if carrier.wrap != nil {
		next = carrier.wrap
	}
	other := wire.AppendBytes(s.node.AppendSource(appendText(nil, "BPSec"), blk), s.params.protected)
	info := wire.AppendInt(wire.AppendArray(nil, 4), next.id)
	for range 2 { // PartyU and PartyV
		info = append(wire.AppendArray(info, 3), cborNull, cborNull, cborNull)
	}
	info = wire.AppendUint(wire.AppendArray(info, 3), 8*uint64(next.size))
	info = wire.AppendBytes(wire.AppendBytes(info, protected), other)
	return hkdf.Key(carrier.hash.New, secret, salt, string(info), next.size)
}

// encodeRecipients returns a new content key, and the plan's recipients for it.
func (s *Suite) encodeRecipients(blk *suite.Block) (secret, encoded []byte, err error) {
	p := &s.planned
	if p.parties[0].algorithm.transports() {
		if secret, err = random(blk.Host, p.content.size); err != nil {
			return nil, nil, err
		}
	}
	encoded = wire.AppendArray(nil, len(p.parties))
	for _, to := range p.parties {
		appendRecipient := s.appendDerivation
		if f := to.algorithm.family; f == wrapFamily || f == oaepFamily {
			appendRecipient = appendTransport
		}
		if encoded, secret, err = appendRecipient(wire.AppendArray(encoded, 3), blk, to, secret); err != nil {
			return nil, nil, err
		}
		if authentic, caveat := to.algorithm.assurance(len(p.parties)); authentic || s.caveat == "" {
			s.caveat = caveat
		}
	}
	return secret, encoded, nil
}

// appendTransport appends a recipient for key wrap or RSA-OAEP, neither of which
// can protect a header. It returns the content key as it was.
func appendTransport(dst []byte, blk *suite.Block, to party, secret []byte) (_, _ []byte, err error) {
	var carried []byte
	if a := to.algorithm; a.family == wrapFamily {
		carried, err = keywrap.Wrap(to.key.Secret, secret)
	} else {
		carried, err = rsa.EncryptOAEP(a.hash.New(), entropy{blk.Host}, cms.PublicKey(to.key), secret, nil)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("wrapping a key with %v: %w", to.key, err)
	}
	w := startMap(wire.AppendBytes(dst, nil))
	w.int(labelAlgorithm, to.algorithm.id)
	w.id(labelKeyID, kidOf(to.key))
	w.item(labelThumbprint, encodeThumbprint(to.key))
	return wire.AppendBytes(w.buf, carried), secret, nil
}

// appendDerivation appends a recipient for HKDF or ECDH. It returns the content
// key: the one that it wrapped, or else the one that it derived.
func (s *Suite) appendDerivation(dst []byte, blk *suite.Block, to party, secret []byte) (_, _ []byte, err error) {
	a, protected := to.algorithm, appendAlgorithm(nil, to.algorithm)
	w := startMap(wire.AppendBytes(dst, protected))
	w.id(labelKeyID, kidOf(to.key))
	w.item(labelThumbprint, encodeThumbprint(to.key))
	shared, senderChain := to.key.Secret, []byte(nil)
	switch a.family {
	case ephemeralFamily:
		shared, err = agreeEphemeral(&w, blk.Host, to.key)
	case staticFamily:
		var sender *keys.Key
		if sender, shared, err = s.agreeStatic(blk, to); err == nil {
			w.id(labelSenderKeyID, kidOf(sender))
			senderChain = encodeChain(sender)
		}
	default:
	}
	var salt, carried []byte
	if err == nil && a.family != ephemeralFamily {
		salt, err = random(blk.Host, saltSize)
	}
	if err != nil {
		return nil, nil, err
	}
	w.bytes(labelSalt, salt)
	w.item(labelSenderChain, senderChain)
	derived, err := s.derive(blk, a, s.planned.content, protected, shared, salt)
	if a.wrap == nil {
		secret = derived
	} else if err == nil {
		carried, err = keywrap.Wrap(derived, secret)
	}
	return wire.AppendBytes(w.buf, carried), secret, err
}

// checkRecipients checks the content under the first recipient that yields its key.
func (s *Suite) checkRecipients(blk *suite.Block, t *suite.Target, content *algorithm) error {
	var trouble setbacks
	for i := range s.message.layers {
		if err := s.checkRecipient(blk, t, content, &s.message.layers[i]); err == nil || !trouble.add(err) {
			return err
		}
	}
	if n := len(s.message.layers); n > 1 {
		return fmt.Errorf("none of its %d recipients serves: %w", n, trouble.worst)
	}
	return trouble.worst
}

// carrier returns the algorithm of a recipient that keeps to RFC 9052, section 8.5.
func (m *message) carrier(l *layer) (*algorithm, error) {
	if err := l.own.validate(); err != nil {
		return nil, err
	}
	a, err := l.algorithm("recipient", func(a *algorithm) bool { return a.carries() && (m.form == encryptMany || !a.carriesToKeyPair()) })
	switch {
	case err != nil:
		return nil, err
	case l.nested:
		return nil, unknown("it has more than two layers")
	case !a.transports() && (len(m.layers) > 1 || len(l.value) > 0):
		return nil, failed("a recipient with %s must be the only one, and carry no key", a.name)
	case l.protected != nil && (a.family == directFamily || a.family == wrapFamily || a.family == oaepFamily):
		return nil, failed("a recipient with %s cannot have a protected header", a.name)
	}
	return a, nil
}

func (s *Suite) checkRecipient(blk *suite.Block, t *suite.Target, content *algorithm, l *layer) error {
	a, err := s.message.carrier(l)
	if err != nil {
		return err
	}
	if a == direct {
		return s.checkDirect(blk, t, content, l)
	}
	candidates, err := s.findCarrierKeys(blk, a, l)
	if err != nil {
		return err
	}
	var trouble setbacks
	for _, key := range candidates {
		secrets, err := s.recoverKey(blk, party{key, a}, content, l)
		for _, secret := range secrets {
			if err = s.open(blk, t, content, contentKey{key, secret}); err == nil {
				t.Authentic, s.caveat = a.assurance(len(s.message.layers))
				noteWeakness(blk.Host, a, key)
				return nil
			} else if !trouble.add(err) {
				break
			}
		}
		if !trouble.add(err) {
			return err
		}
	}
	return cmp.Or(s.wanted.unmatched, trouble.worst)
}

// findCarrierKeys returns secrets of the security source, or key pairs of this node.
func (s *Suite) findCarrierKeys(blk *suite.Block, a *algorithm, l *layer) ([]*keys.Key, error) {
	if (a.family == hkdfFamily || a.family == staticFamily) && len(l.bytes(labelSalt)) == 0 {
		blk.Host.Note("kdf-without-salt", "a COSE recipient with "+a.name+" has no salt")
	}
	op := keys.Unwrap // which for ECDH too takes the private key
	if !a.carriesToKeyPair() {
		if s.wanted = (identity{id: l.bytes(labelKeyID)}); a.family == hkdfFamily {
			op = keys.Derive
		}
		return s.findKeys(blk, blk.Source, op, a)
	}
	if err := s.wanted.read(l, ownLabels); err != nil {
		return nil, err
	}
	found, err := s.findKeys(blk, s.node.Self(), op, a)
	return append([]*keys.Key(nil), found...), err // the sender's key is yet to be looked up
}

// recoverKey returns an error, or what may be the content key: more than one only
// if several keys may be the sender's.
func (s *Suite) recoverKey(blk *suite.Block, to party, content *algorithm, l *layer) (secrets [][]byte, err error) {
	a, inputs := to.algorithm, [][]byte{to.key.Secret}
	switch a.family {
	case oaepFamily:
		secret, err := decryptKey(blk.Host, to, l.value, content.size)
		if err != nil {
			return nil, err
		}
		return [][]byte{secret}, nil
	case ephemeralFamily, staticFamily:
		if inputs, err = s.agreeWithSender(blk, to, l); err != nil {
			return nil, err
		}
	default:
	}
	for _, secret := range inputs {
		if a.family != wrapFamily {
			if secret, err = s.derive(blk, a, content, l.protected, secret, l.bytes(labelSalt)); err != nil {
				return nil, err
			}
		}
		if !a.transports() {
			secrets = append(secrets, secret)
		} else if unwrapped, ok := keywrap.Unwrap(secret, l.value); ok {
			secrets = append(secrets, unwrapped)
		}
	}
	if secrets == nil {
		return nil, mismatch("the wrapped key does not unwrap", to.key)
	}
	return secrets, nil
}

// decryptKey undoes RSA-OAEP. A failure yields a random key, so that bad padding
// looks like a bad tag.
func decryptKey(host suite.Host, to party, carried []byte, size int) ([]byte, error) {
	private, ok := to.key.Private.(crypto.Decrypter)
	if !ok {
		return nil, misuse("%v has no private key that can decrypt", to.key)
	}
	secret, err := random(host, size)
	if err != nil {
		return nil, err
	}
	decrypted, _ := private.Decrypt(entropy{host}, carried, &rsa.OAEPOptions{Hash: to.algorithm.hash})
	padded := make([]byte, size)
	copy(padded, decrypted)
	subtle.ConstantTimeCopy(subtle.ConstantTimeEq(int32(len(decrypted)), int32(size)), secret, padded)
	return secret, nil
}
