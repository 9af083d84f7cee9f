package bolt

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

const (
	keySize   = 32
	saltSize  = 24
	tagSize   = 16
	chunkSize = 64 << 10
)

// A keyFile is read when its key is first needed.
type keyFile struct {
	path string
	mu   sync.Mutex
	key  []byte
}

func (k *keyFile) get(create bool) ([]byte, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.key != nil {
		return k.key, nil
	}
	key, err := os.ReadFile(k.path)
	if create && errors.Is(err, fs.ErrNotExist) {
		if err = publish(k.path, writeKey); err == nil {
			key, err = os.ReadFile(k.path)
		}
	}
	if err != nil {
		return nil, fault.Errorf(fault.ErrNoKey, "cannot get the store's key %s: %w", k.path, err)
	}
	if len(key) != keySize {
		return nil, fault.Errorf(fault.ErrConfig, "the store's key %s has %d bytes, and must have %d", k.path, len(key), keySize)
	}
	k.key = key
	return key, nil
}

func writeKey(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.CopyN(f, rand.Reader, keySize)
	return errors.Join(err, f.Sync(), f.Close())
}

// A seal encrypts one entry, in chunks so that any part can be read alone. Its
// key is the entry's own, so a chunk's number can be the nonce.
type seal struct {
	salt []byte
	aead cipher.AEAD
}

func (k *keyFile) newSeal() (*seal, error) {
	salt := make([]byte, saltSize)
	_, _ = rand.Read(salt) // It never fails.
	return k.seal(salt, true)
}

func (k *keyFile) seal(salt []byte, create bool) (*seal, error) {
	key, err := k.get(create)
	if err != nil {
		return nil, err
	}
	if key, err = hkdf.Key(sha256.New, key, salt, "bpsec store 1", keySize); err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCM(block)
	return &seal{salt, aead}, err
}

func sealedSize(size int64) int64 { return size + (size+chunkSize-1)/chunkSize*tagSize }
func nonce(chunk int64) []byte    { return be.AppendUint64(make([]byte, 4, 12), uint64(chunk)) }

// sizeData is authenticated with each chunk, so none can be cut off the end.
func sizeData(size int64) []byte { return be.AppendUint64(nil, uint64(size)) }

func (s *seal) appendBundle(dst []byte, b *bundle.Bundle) ([]byte, error) {
	w := bytes.NewBuffer(dst)
	err := s.writeBundle(w, b)
	return w.Bytes(), err
}

func (s *seal) writeBundle(w io.Writer, b *bundle.Bundle) error {
	sealer := &sealer{seal: s, w: w, size: b.Size(), buffer: make([]byte, 0, min(b.Size(), chunkSize)+tagSize)}
	if _, err := b.WriteTo(sealer); err != nil || len(sealer.buffer) == 0 {
		return err
	}
	return sealer.flush()
}

type sealer struct {
	*seal
	w           io.Writer
	size, chunk int64
	buffer      []byte
}

func (s *sealer) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), chunkSize-len(s.buffer))
		if s.buffer, rest = append(s.buffer, rest[:n]...), rest[n:]; len(s.buffer) == chunkSize {
			if err := s.flush(); err != nil {
				return 0, err
			}
		}
	}
	return len(p), nil
}

func (s *sealer) flush() error {
	_, err := s.w.Write(s.aead.Seal(s.buffer[:0], nonce(s.chunk), s.buffer, sizeData(s.size)))
	s.buffer = s.buffer[:0]
	s.chunk++
	return err
}

// An unsealer reads the size bytes that are sealed in r.
type unsealer struct {
	*seal
	r    io.ReaderAt
	size int64
}

func (u unsealer) ReadAt(p []byte, offset int64) (n int, err error) {
	buffer := make([]byte, min(u.size, chunkSize)+tagSize)
	for n < len(p) {
		if offset >= u.size {
			return n, io.EOF
		}
		chunk := offset / chunkSize
		sealed := buffer[:min(u.size-chunk*chunkSize, chunkSize)+tagSize]
		if got, err := u.r.ReadAt(sealed, chunk*(chunkSize+tagSize)); got < len(sealed) {
			return n, err
		}
		plain, err := u.aead.Open(sealed[:0], nonce(chunk), sealed, sizeData(u.size))
		if err != nil {
			return n, errors.New("it was sealed with another key, or has been changed")
		}
		copied := copy(p[n:], plain[offset%chunkSize:])
		n, offset = n+copied, offset+int64(copied)
	}
	return n, nil
}
