// Package textfile reads text as people save it, and makes untrusted text safe
// to show.
package textfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/bundleseal/bpsec/internal/fault"
)

// Decode returns data as UTF-8 with LF line ends and no byte-order mark. It
// reads UTF-8, UTF-16 with or without a mark, and UTF-32 with one. It never
// changes data, and its errors never quote it.
func Decode(data []byte) ([]byte, error) {
	text, err := toUTF8(data)
	if err != nil {
		return nil, err
	}
	text = bytes.ReplaceAll(bytes.TrimLeft(text, "\uFEFF"), []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	line := 1
	for rest := text; len(rest) > 0; {
		r, size := utf8.DecodeRune(rest)
		switch {
		case r == '\n':
			line++
		case r == 0:
			return nil, fault.Errorf(fault.ErrConfig, "line %d has a NUL byte, so this is not text; save it as UTF-8", line)
		case r == utf8.RuneError && size == 1:
			return nil, fault.Errorf(fault.ErrConfig,
				"line %d is not UTF-8: the file is binary or in a legacy encoding; save it as UTF-8", line)
		}
		rest = rest[size:]
	}
	return text, nil
}

func toUTF8(data []byte) ([]byte, error) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"):
		return fromUTF32(data, binary.LittleEndian)
	case starts("\x00\x00\xfe\xff"):
		return fromUTF32(data, binary.BigEndian)
	case starts("\xff\xfe"):
		return fromUTF16(data, binary.LittleEndian)
	case starts("\xfe\xff"):
		return fromUTF16(data, binary.BigEndian)
	}
	// Our formats are mostly ASCII, which in UTF-16 has a zero in every pair.
	var zeros [2]int
	for i, c := range data {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case zeros[1] > len(data)/4:
		return fromUTF16(data, binary.LittleEndian)
	case zeros[0] > len(data)/4:
		return fromUTF16(data, binary.BigEndian)
	}
	return data, nil
}

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%2 != 0 {
		return nil, broken("UTF-16", len(data)-1)
	}
	text := make([]byte, 0, len(data)/2)
	for i := 0; i < len(data); i += 2 {
		r := rune(order.Uint16(data[i:]))
		if utf16.IsSurrogate(r) {
			if i += 2; i == len(data) {
				return nil, broken("UTF-16", i-2)
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[i:]))); r == utf8.RuneError {
				return nil, broken("UTF-16", i-2)
			}
		}
		text = utf8.AppendRune(text, r)
	}
	return text, nil
}

func fromUTF32(data []byte, order binary.ByteOrder) ([]byte, error) {
	text := make([]byte, 0, len(data)/4)
	for i := 0; i < len(data); i += 4 {
		if len(data)-i < 4 || !utf8.ValidRune(rune(order.Uint32(data[i:]))) {
			return nil, broken("UTF-32", i)
		}
		text = utf8.AppendRune(text, rune(order.Uint32(data[i:])))
	}
	return text, nil
}

func broken(encoding string, offset int) error {
	return fault.Errorf(fault.ErrConfig,
		"the text looks like %s but is cut short or damaged at byte %d; save it as UTF-8", encoding, offset)
}

// Escape rewrites, as Go escapes, whatever could steer a terminal, split a log
// line or reorder text: controls, invisible characters and invalid UTF-8.
// Escaping twice changes nothing more.
func Escape(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case strconv.IsPrint(r):
			b.WriteRune(r)
		default:
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
		s = s[size:]
	}
	return b.String()
}
