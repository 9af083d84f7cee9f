package bundleio

import "strings"

const base64Alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"

// base64Text reads both alphabets, padded or not. Unlike encoding/base64 it
// goes on after padding, where the next bundle starts.
type base64Text struct {
	*text
	bits  uint
	count int // of bits not yet handed over
}

func (b *base64Text) more(out []byte) ([]byte, error) {
	for !b.pause(out) {
		c, err := b.next()
		if err != nil {
			return out, err
		}
		switch c {
		case ' ', '\n':
			continue
		case '=':
			b.count = 0
			continue
		case '-':
			c = '+'
		case '_':
			c = '/'
		}
		value := strings.IndexRune(base64Alphabet, c)
		if value < 0 {
			return out, b.errorf("%+q is not a base64 character", c)
		}
		b.bits, b.count = b.bits<<6|uint(value), b.count+6
		if b.count >= 8 {
			b.count -= 8
			out = append(out, byte(b.bits>>b.count))
		}
	}
	return out, nil
}
