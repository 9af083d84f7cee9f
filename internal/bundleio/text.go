// Package bundleio reads bundles from files and pipes of any size, in binary, in
// packet captures or in the text forms that people paste, while holding little
// of them in memory.
package bundleio

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
	"unicode"
	"unicode/utf8"

	"github.com/bundleseal/bpsec/internal/fault"
)

// headSize is how much of a text decides its form.
const headSize = 512

var (
	// No bundle starts with a zero byte, so leading zeros are a dump's offset.
	dumpStart = regexp.MustCompile(`^(?i)(?:(?:0x)?[0-9a-f]{4,16}:|00[0-9a-f]{2,14})[ \t]+[0-9a-f]{2}`)
	hexStart  = regexp.MustCompile(`^(?i)[\s"'\[{(]*(?:b?["']?\\x|h'|0x|[0-9a-f]{2})`)
	// The first byte is 0x06 (version 6), or 0x80 to 0x9f (a CBOR array).
	base64Start = regexp.MustCompile(`^(?:B[g-v]|n[4-9+/_-]|[g-j][A-Za-z0-9+/_-])[A-Za-z0-9+/_-]{6}`)
)

// unwrap returns the bytes that r holds or spells out, and whether it was text.
func unwrap(r io.Reader) (_ io.Reader, isText bool, _ error) {
	in := bufio.NewReader(r)
	head, err := in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, false, err
	}
	switch {
	case bytes.HasPrefix(head, []byte("\xef\xbb\xbf")):
	case bytes.HasPrefix(head, []byte("\xff\xfe")), len(head) == 4 && isASCIIText(head[0], head[2]) && head[1]|head[3] == 0:
		in = bufio.NewReader(fromUTF16(in, 0))
	case bytes.HasPrefix(head, []byte("\xfe\xff")), len(head) == 4 && isASCIIText(head[1], head[3]) && head[0]|head[2] == 0:
		in = bufio.NewReader(fromUTF16(in, 1))
	case len(head) == 0 || !isASCIIText(head...):
		return in, false, nil
	}

	t := &text{in: in, line: 1}
	for {
		c, err := t.next()
		if errors.Is(err, io.EOF) {
			return bytes.NewReader(nil), true, nil
		} else if err != nil {
			return nil, true, err
		}
		if c != ' ' && c != '\n' {
			_ = in.UnreadRune()
			break
		}
	}
	if head, err = peekHead(in); err != nil && !errors.Is(err, io.EOF) {
		return nil, true, err
	}
	switch {
	case dumpStart.Match(head):
		return &pieces{more: (&dumpText{text: t}).more}, true, nil
	case hexStart.Match(head):
		return &pieces{more: (&hexText{text: t}).more}, true, nil
	case base64Start.Match(head):
		return &pieces{more: (&base64Text{text: t}).more}, true, nil
	case bytes.HasPrefix(head, []byte("\ufffd")):
		return nil, true, fault.Errorf(fault.ErrMalformed,
			"not a bundle: it looks like binary that was saved as text, as PowerShell's > does; write it with -o or --hex")
	}
	return nil, true, fault.Errorf(fault.ErrMalformed,
		"not a bundle in binary, hex or base64; to put a file into a bundle, use 'bpsec create'")
}

func isASCIIText(chars ...byte) bool {
	for _, c := range chars {
		if (c < ' ' || c > '~') && c != '\t' && c != '\n' && c != '\r' {
			return false
		}
	}
	return true
}

// fromUTF16 converts to UTF-8; low is the index of a unit's low byte. No form
// uses a character beyond 16 bits, so a surrogate may become U+FFFD.
func fromUTF16(in *bufio.Reader, low int) io.Reader {
	return &pieces{more: func(out []byte) ([]byte, error) {
		for len(out) == 0 || in.Buffered() > 1 {
			unit, err := in.Peek(2)
			if len(unit) == 1 && errors.Is(err, io.EOF) {
				err = fault.Errorf(fault.ErrMalformed, "the UTF-16 text ends in the middle of a character")
			}
			if err != nil {
				return out, err
			}
			out = utf8.AppendRune(out, rune(unit[low])|rune(unit[1-low])<<8)
			_, _ = in.Discard(2)
		}
		return out, nil
	}}
}

// pieces is a Reader over a function that appends the next few bytes.
type pieces struct {
	more        func(out []byte) ([]byte, error)
	buf, unread []byte
	err         error
}

func (p *pieces) Read(dst []byte) (int, error) {
	for len(p.unread) == 0 {
		if p.err != nil {
			return 0, p.err
		}
		p.buf, p.err = p.more(p.buf[:0])
		p.unread = p.buf
	}
	n := copy(dst, p.unread)
	p.unread = p.unread[n:]
	return n, nil
}

// peekHead returns the start of a text. It does not wait for more than a whole
// line that shows the form, as a pipe may have no more to give for now.
func peekHead(in *bufio.Reader) ([]byte, error) {
	for {
		head, err := in.Peek(min(max(in.Buffered(), 1), headSize))
		lines := head[:bytes.LastIndexByte(head, '\n')+1]
		if err != nil || len(head) == headSize || hexStart.Match(lines) || dumpStart.Match(lines) || base64Start.Match(lines) {
			return head, err
		}
		if head, err = in.Peek(len(head) + 1); err != nil {
			return head, err
		}
	}
}

// text reads characters and counts lines.
type text struct {
	in   *bufio.Reader
	line int
	last rune
}

// next returns a character, with CR as LF and every other space as ' '.
func (t *text) next() (rune, error) {
	c, _, err := t.in.ReadRune()
	before := t.last
	switch t.last = c; {
	case c > ' ' && c < utf8.RuneSelf:
	case c == '\n' && before == '\r':
	case c == '\n', c == '\r':
		c = '\n'
		t.line++
	case unicode.IsSpace(c), c == '\ufeff':
		c = ' '
	}
	return c, err
}

// pause reports whether to hand over out now: it is long enough, or reading on might wait.
func (t *text) pause(out []byte) bool {
	return len(out) >= 32<<10 || len(out) > 0 && t.in.Buffered() == 0
}

func (t *text) errorf(format string, args ...any) error {
	return fault.Errorf(fault.ErrMalformed, "line %d: "+format, append([]any{t.line}, args...)...)
}
