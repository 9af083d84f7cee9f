package cms

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/rsa"
	"crypto/subtle"
	"fmt"
	"io"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

var errEnvelopedData = fault.Errorf(fault.ErrFailed, "the key information is not a well-formed CMS EnvelopedData")

// A contentCipher is a block cipher, used in CBC mode.
type contentCipher struct {
	keySize, blockSize int
	newBlock           func(key []byte) (cipher.Block, error)
}

var contentCiphers = map[oid]contentCipher{
	oidAES128CBC:    {16, aes.BlockSize, aes.NewCipher},
	oidAES192CBC:    {24, aes.BlockSize, aes.NewCipher},
	oidAES256CBC:    {32, aes.BlockSize, aes.NewCipher},
	oidTripleDESCBC: {24, des.BlockSize, des.NewTripleDESCipher}, // DTN2's
}

// padding returns what follows size bytes of content (RFC 5652, section 6.3).
func (c contentCipher) padding(size int) []byte {
	n := c.blockSize - size%c.blockSize
	return bytes.Repeat([]byte{byte(n)}, n)
}

// Seal returns EnvelopedData that carries secret to the owner of key, under
// RSA-OAEP and AES-128-CBC (RFC 6257, sections 4.3 and 4.4).
func Seal(rand io.Reader, key *keys.Key, secret []byte) ([]byte, error) {
	public, err := StrongKey(key)
	if err != nil {
		return nil, err
	}
	at := slices.IndexFunc(oaepHashes, func(h oaepHash) bool { return key.Permits(h.name, keys.Wrap) })
	if at < 0 {
		return nil, fault.Errorf(fault.ErrConfig, "%v may not wrap keys with RSA-OAEP; use a key that allows RSA-OAEP-256", key)
	}
	oaep, rand := oaepHashes[at], orSystem(rand)
	return seal(rand, key, secret, algorithmWriter(oidOAEP, oaep.addParameters), func(contentKey []byte) ([]byte, error) {
		return rsa.EncryptOAEP(oaep.hash.New(), rand, public, contentKey, nil)
	})
}

// SealLegacy is [Seal] for a receiver that knows only RSA PKCS #1 v1.5, and finds
// its key only by a certificate's issuer and serial number.
func SealLegacy(rand io.Reader, key *keys.Key, secret []byte) ([]byte, error) {
	public, err := StrongKey(key)
	switch {
	case err != nil:
		return nil, err
	case !key.Permits(LegacyTransport, keys.Wrap):
		return nil, fault.Errorf(fault.ErrConfig, "%v may not wrap keys with RSA PKCS #1 v1.5; use a key that allows %s", key, LegacyTransport)
	case certificate(key) == nil:
		return nil, fault.Errorf(fault.ErrConfig, "%v has no certificate, by which the receiver finds its key; import the receiver's certificate", key)
	}
	rand = orSystem(rand)
	return seal(rand, key, secret, algorithmWriter(oidRSA, null), func(contentKey []byte) ([]byte, error) {
		return rsa.EncryptPKCS1v15(rand, public, contentKey) //nolint:staticcheck // DTN2 is known to read nothing else
	})
}

func algorithmWriter(id oid, parameters cryptobyte.BuilderContinuation) cryptobyte.BuilderContinuation {
	return func(b *cryptobyte.Builder) { addAlgorithm(b, id, parameters) }
}

func seal(rand io.Reader, key *keys.Key, secret []byte, addTransport cryptobyte.BuilderContinuation, wrap func([]byte) ([]byte, error)) ([]byte, error) {
	c := contentCiphers[oidAES128CBC]
	fresh, err := randomBytes(rand, c.keySize+c.blockSize)
	if err != nil {
		return nil, err
	}
	defer clear(fresh)
	contentKey, iv := fresh[:c.keySize], fresh[c.keySize:]
	encryptedKey, err := wrap(contentKey)
	if err != nil {
		return nil, fmt.Errorf("encrypting to %v: %w", key, err)
	}
	block, err := c.newBlock(contentKey)
	if err != nil {
		return nil, err
	}
	content := slices.Concat(secret, c.padding(len(secret)))
	cipher.NewCBCEncrypter(block, iv).CryptBlocks(content, content)

	id := identify(key, PublicKey(key))
	return buildContentInfo(oidEnvelopedData, id.version(0), func(b *cryptobyte.Builder) {
		b.AddASN1(tag.SET, func(b *cryptobyte.Builder) {
			b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
				b.AddASN1Int64(id.version(0))
				id.add(b)
				addTransport(b)
				b.AddASN1OctetString(encryptedKey)
			})
		})
		b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
			addOID(b, oidData)
			addAlgorithm(b, oidAES128CBC, func(b *cryptobyte.Builder) { b.AddASN1OctetString(iv) })
			b.AddASN1(primitive0, func(b *cryptobyte.Builder) { b.AddBytes(content) })
		})
	})
}

// Opened is what one key made of an envelope. Only a tag that Secret verifies
// shows that it is the secret that was sent.
type Opened struct {
	Key    *keys.Key
	Secret []byte
}

// Open decrypts a secret of size bytes with each candidate that the envelope
// addresses. A candidate that has no certificate to compare gets an entry for
// each recipient that it could be.
//
// An error depends only on what anyone can read in the envelope. If decryption
// fails, or yields another size, the secret is random, so that a sender cannot
// tell bad padding from a bad tag (RFC 3218, section 2.3).
func Open(rand io.Reader, enveloped []byte, candidates []*keys.Key, size int) ([]Opened, error) {
	if size <= 0 {
		return nil, fault.Errorf(fault.ErrConfig, "a secret cannot have %d bytes", size)
	}
	e, err := parseEnvelopedData(enveloped)
	if err != nil {
		return nil, err
	}
	var opened []Opened
	var refusal error
	for _, key := range candidates {
		public := PublicKey(key)
		if public == nil {
			continue
		}
		for _, r := range e.recipientsFor(key, public) {
			name, options, err := transport(r.transport, e.cipher.keySize)
			if err != nil {
				refusal = err
				continue
			}
			private, ok := key.Private.(crypto.Decrypter)
			if !ok || !key.Permits(name, keys.Unwrap) {
				refusal = fault.Errorf(fault.ErrNoKey, "%v may not unwrap the key; that takes a private key that allows %s", key, name)
				continue
			}
			secret, err := e.decrypt(orSystem(rand), private, r.encryptedKey, options, size)
			if err != nil {
				return nil, err
			}
			opened = append(opened, Opened{key, secret})
		}
	}
	switch {
	case len(opened) > 0:
		return opened, nil
	case refusal != nil:
		return nil, refusal
	}
	return nil, fault.Errorf(fault.ErrNoKey,
		"the key information is addressed to none of the keys; supply the recipient's private key and the certificate that the sender used")
}

type envelope struct {
	recipients  []recipient
	cipher      contentCipher
	iv, content []byte
}

type recipient struct {
	id           identifier
	transport    algorithm
	encryptedKey []byte
}

func parseEnvelopedData(ber []byte) (*envelope, error) {
	fields, ok := readContentInfo(ber, oidEnvelopedData)
	var e envelope
	var list, inner cryptobyte.String
	var contentType oid
	var encryption algorithm
	ok = ok && fields.SkipOptionalASN1(field0) && fields.ReadASN1(&list, tag.SET) && !list.Empty() &&
		fields.ReadASN1(&inner, tag.SEQUENCE) && fields.SkipOptionalASN1(field1) && fields.Empty() &&
		readOID(&inner, &contentType) && contentType == oidData &&
		readAlgorithm(&inner, &encryption) && readImplicitOctets(&inner, &e.content) && inner.Empty()
	for ok && !list.Empty() {
		var r recipient
		var info cryptobyte.String
		var kind tag.Tag
		if ok = list.ReadAnyASN1(&info, &kind); kind != tag.SEQUENCE {
			continue // a recipient by key agreement, shared key or password
		}
		if len(e.recipients) == maxParties {
			return nil, fault.Errorf(fault.ErrFailed, "the key information has more than %d recipients", maxParties)
		}
		ok = ok && readVersion(&info) && readIdentifier(&info, &r.id) && readAlgorithm(&info, &r.transport) &&
			info.ReadASN1Bytes(&r.encryptedKey, tag.OCTET_STRING) && info.Empty()
		e.recipients = append(e.recipients, r)
	}
	if !ok {
		return nil, errEnvelopedData
	}
	if len(e.recipients) == 0 {
		return nil, fault.Errorf(fault.ErrUnknownSuite, "the key information has no recipient by RSA key transport, the only kind offered")
	}
	if e.cipher, ok = contentCiphers[encryption.id]; !ok {
		return nil, fault.Errorf(fault.ErrUnknownSuite,
			"the key information uses cipher %v; only AES-CBC and 3DES-CBC are offered", encryption.id)
	}
	if p := encryption.parameters; !p.ReadASN1Bytes(&e.iv, tag.OCTET_STRING) || !p.Empty() || len(e.iv) != e.cipher.blockSize {
		return nil, errEnvelopedData
	}
	return &e, nil
}

func (e *envelope) recipientsFor(key *keys.Key, public *rsa.PublicKey) []recipient {
	for i, r := range e.recipients {
		if r.id.names(key, public) {
			return e.recipients[i : i+1]
		}
	}
	if certificate(key) == nil {
		return e.recipients
	}
	return nil
}

// decrypt takes the same steps whether or not either padding is right.
func (e *envelope) decrypt(rand io.Reader, private crypto.Decrypter, encryptedKey []byte, options crypto.DecrypterOpts, size int) ([]byte, error) {
	fresh, err := randomBytes(rand, size+e.cipher.keySize)
	if err != nil {
		return nil, err
	}
	secret, contentKey := fresh[:size:size], fresh[size:]
	defer clear(contentKey)
	padding := e.cipher.padding(size)
	if len(e.content) != size+len(padding) {
		return secret, nil // this length is public
	}

	// A Decrypter that fails returns no key, which leaves the random one in
	// place. Its error is dropped: from hardware, it could name the padding.
	decrypted, _ := private.Decrypt(rand, encryptedKey, options)
	padded := make([]byte, len(contentKey))
	copy(padded, decrypted)
	good := subtle.ConstantTimeEq(int32(len(decrypted)), int32(len(contentKey)))
	subtle.ConstantTimeCopy(good, contentKey, padded)
	clear(decrypted)
	clear(padded)

	block, err := e.cipher.newBlock(contentKey)
	if err != nil {
		return nil, err
	}
	plain := make([]byte, len(e.content))
	defer clear(plain)
	cipher.NewCBCDecrypter(block, e.iv).CryptBlocks(plain, e.content)
	subtle.ConstantTimeCopy(good&subtle.ConstantTimeCompare(plain[size:], padding), secret, plain[:size])
	return secret, nil
}

func randomBytes(rand io.Reader, n int) ([]byte, error) {
	b := make([]byte, n)
	if _, err := io.ReadFull(rand, b); err != nil {
		return nil, fmt.Errorf("reading random bytes: %w", err)
	}
	return b, nil
}
