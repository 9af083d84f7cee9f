package keys

import (
	"bytes"
	"encoding/hex"
	"errors"
	"unicode"
	"unicode/utf8"
)

// idFromCOSE returns the ID under which to look up a COSE kid: the kid itself
// if it is text, and otherwise its bytes in hex.
func idFromCOSE(kid []byte) string {
	if utf8.Valid(kid) && !bytes.ContainsFunc(kid, unicode.IsControl) {
		return string(kid)
	}
	return hex.EncodeToString(kid)
}

// COSEID returns the kid by which COSE messages name k.
func (k *Key) COSEID() []byte {
	if k.HexID {
		if kid, err := hex.DecodeString(k.ID); err == nil {
			return kid
		}
	}
	return []byte(k.ID)
}

// checkID refuses a hex ID under which the key's own messages would not find it.
func (k *Key) checkID() error {
	if kid := k.COSEID(); k.HexID && (idFromCOSE(kid) != k.ID || string(kid) == k.ID) {
		return errors.New("kid_hex is only for a kid in lower-case hex whose bytes are not text")
	}
	return nil
}
