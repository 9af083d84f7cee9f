package bundleio

import (
	"errors"
	"io"
	"strings"
)

// hexText reads hex digits among the punctuation of C, Python, JSON and CBOR's
// diagnostic notation.
type hexText struct {
	*text
	last     rune // the character before this one
	half     bool // high holds a digit that awaits its partner
	high     byte
	prefixed bool // the word began with 0x
	digits   int  // in this word
}

func (h *hexText) more(out []byte) ([]byte, error) {
	for !h.pause(out) {
		c, err := h.next()
		if err != nil {
			if out = h.endWord(out); h.half && errors.Is(err, io.EOF) {
				err = h.errorf("the hex ends with half a byte; a digit is missing")
			}
			return out, err
		}
		last := h.last
		h.last = c
		switch digit, ok := hexDigit(c); {
		case ok:
			if h.half {
				out = append(out, h.high<<4|digit)
			}
			h.high, h.half = digit, !h.half
			h.digits++
		case (c == 'x' || c == 'X') && (last == '\\' || last == '0' && h.half):
			h.half, h.prefixed, h.digits = false, true, 0
		case c == '\'' && last == 'b' && h.half && h.digits == 1: // Python's b'...'
			h.half, h.digits = false, 0
		case strings.ContainsRune(" \n,:;-'\"[]{}()\\", c), (c == 'h' || c == 'H') && h.digits == 0:
			out = h.endWord(out)
		default:
			return out, h.errorf("%+q is not a hex digit", c)
		}
	}
	return out, nil
}

// endWord takes 0x7 as a byte. Any other odd digit waits for the next word, as
// lines may be wrapped anywhere.
func (h *hexText) endWord(out []byte) []byte {
	if h.prefixed && h.digits == 1 && h.half {
		out, h.half = append(out, h.high), false
	}
	h.prefixed, h.digits = false, 0
	return out
}

func hexDigit(c rune) (byte, bool) {
	switch {
	case '0' <= c && c <= '9':
		return byte(c - '0'), true
	case 'a' <= c|0x20 && c|0x20 <= 'f':
		return byte(c|0x20-'a') + 10, true
	}
	return 0, false
}
