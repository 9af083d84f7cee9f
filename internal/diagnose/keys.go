package diagnose

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/suite/keywrap"
	"github.com/bundleseal/bpsec/keys"
)

// candidates returns the loaded keys, those of a failing operation's source first.
func (s *search) candidates(base *trial) []*keys.Key {
	var near, far []*keys.Key
	failing := base.failing()
	for _, key := range s.Keys.All() {
		if slices.ContainsFunc(failing, func(op bpsec.Operation) bool { return serves(key, op.Source) }) {
			near = append(near, key)
		} else {
			far = append(far, key)
		}
	}
	return append(near, far...)
}

// otherKeys tries each key with as few of its limits lifted as will do.
func (s *search) otherKeys(base *trial) iter.Seq[[]change] {
	return func(yield func([]change) bool) {
		crowded := slices.ContainsFunc(base.failing(), func(op bpsec.Operation) bool {
			return op.Err != nil && strings.Contains(op.Err.Error(), "beyond the limit")
		})
		for _, key := range s.candidates(base) {
			var changes []change
			add := func(k keys.Key, code, text string) {
				changes = append(changes, change{Cause: Cause{code, fmt.Sprintf("key %q %s", key.ID, text)}, key: &k})
			}
			bound, limited := !key.Node.IsZero(), key.Algorithm != "" || key.COSEAlgorithm != 0 || len(key.Ops) > 0
			elsewhere := fmt.Sprintf("fits, but its eid binds it to %v", key.Node)
			if crowded {
				add(*key, "key-limit", "fits, but comes after more keys than --max-trial-keys allows")
			}
			if bound {
				add(unbound(*key), "key-source", elsewhere)
			}
			if limited {
				add(unlimited(*key), "key-algorithm", "fits, but "+limitOf(key))
			}
			if bound && limited {
				add(unbound(unlimited(*key)), "key-source", elsewhere+", and "+limitOf(key))
			}
			for i := range changes {
				if !yield(changes[i : i+1]) {
					return
				}
			}
		}
	}
}

func unbound(key keys.Key) keys.Key {
	key.Node = eid.Pattern{}
	return key
}

func unlimited(key keys.Key) keys.Key {
	key.Algorithm, key.COSEAlgorithm, key.Ops = "", 0, nil
	return key
}

// limitOf says what keeps a key from the use that the sender made of it.
func limitOf(key *keys.Key) string {
	switch {
	case len(key.Ops) > 0 && key.Algorithm != "":
		return fmt.Sprintf("its alg (%s) and key_ops do not allow the use that the sender made of it", key.Algorithm)
	case len(key.Ops) > 0:
		return "its key_ops do not allow the use that the sender made of it"
	case slices.Contains(keywrap.Algorithms, key.Algorithm):
		return fmt.Sprintf("it is a wrapping key (%s) that the sender used directly", key.Algorithm)
	case key.Algorithm != "":
		return fmt.Sprintf("its alg is %s, and the sender used it for another algorithm", key.Algorithm)
	}
	return "its cose_alg names another algorithm than the sender used it for"
}

// A spelling is a way in which two stacks get different bytes from one key file.
type spelling struct {
	text string // completes "the sender has key K"
	of   func(secret []byte) []byte
}

var spellings = []spelling{
	{"as hex text, used as bytes", func(p []byte) []byte { return hex.AppendEncode(nil, p) }},
	{"as upper-case hex text, used as bytes", func(p []byte) []byte { return bytes.ToUpper(hex.AppendEncode(nil, p)) }},
	{"as base64 text, used as bytes", func(p []byte) []byte { return base64.StdEncoding.AppendEncode(nil, p) }},
	{"as it is", func(p []byte) []byte { return p }},
}

// respell returns what a sender may have made of a secret.
func respell(secret []byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		if decoded, err := hex.DecodeString(string(bytes.TrimSpace(secret))); err == nil &&
			!yield("as the bytes that its hex digits stand for, while here the text itself is the key", decoded) {
			return
		}
		if line, ok := bytes.CutSuffix(secret, []byte("\n")); ok &&
			!yield("without the trailing newline that it has here", bytes.TrimSuffix(line, []byte("\r"))) {
			return
		}
		for _, sp := range spellings {
			for _, end := range []struct{ bytes, text string }{{}, {"\n", ", with a trailing newline"}, {"\r\n", ", with a trailing CR LF"}} {
				if !yield(sp.text+end.text, slices.Concat(sp.of(secret), []byte(end.bytes))) {
					return
				}
			}
		}
	}
}

// otherSpellings lifts a key's limits too, as its new length may suit another algorithm.
func (s *search) otherSpellings(base *trial) iter.Seq[[]change] {
	return func(yield func([]change) bool) {
		for _, key := range s.candidates(base) {
			if len(key.Secret) == 0 {
				continue
			}
			tried := [][]byte{nil, key.Secret}
			for how, secret := range respell(key.Secret) {
				if slices.ContainsFunc(tried, func(p []byte) bool { return bytes.Equal(p, secret) }) {
					continue
				}
				tried = append(tried, secret)
				cause := Cause{"key-bytes", fmt.Sprintf("the sender has key %q %s", key.ID, how)}
				if !yield([]change{{Cause: cause, key: &keys.Key{ID: key.ID, Secret: secret}}}) {
					return
				}
			}
		}
	}
}
