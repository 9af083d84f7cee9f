package bundleio

import (
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
)

const (
	maxDumpLine = 4096
	// maxDumpRepeat bounds what one "*" line stands for, so that three lines
	// of text cannot fill a disk.
	maxDumpRepeat = 1 << 30
)

// dumpText reads lines of an offset, hex bytes and perhaps a column of
// characters, as xxd, hexdump, od, tcpdump and Wireshark print them. The
// offsets must add up, so a lost line is noticed.
type dumpText struct {
	*text
	row     []byte // the last line's bytes, held until the next offset confirms them
	offset  uint64 // of row
	starred bool   // row repeats up to the next offset
	words   bool   // row came as hexdump's 16-bit words, whose last may be padded

	repeated []byte
	repeats  uint64
}

func (d *dumpText) more(out []byte) ([]byte, error) {
	if d.repeats > 0 {
		for ; d.repeats > 0 && len(out) < 32<<10; d.repeats-- {
			out = append(out, d.repeated...)
		}
		return out, nil
	}
	line, err := d.readLine()
	if errors.Is(err, io.EOF) {
		return append(out, d.row...), err
	} else if err != nil {
		return out, err
	}
	if line == "*" {
		d.starred = true
		return out, nil
	}

	label, rest, _ := strings.Cut(line, " ")
	label, colon := strings.CutSuffix(label, ":")
	offset, err := strconv.ParseUint(strings.TrimPrefix(label, "0x"), 16, 63)
	if err != nil {
		return out, d.errorf("a line of the hex dump does not start with an offset")
	}
	size, gap := uint64(len(d.row)), offset-d.offset
	switch {
	case size == 0, offset == 0, gap == size: // a first line, a new dump, or the next line
		out = append(out, d.row...)
	case d.words && gap == size-1:
		out = append(out, d.row[:gap]...)
	case d.starred && gap <= maxDumpRepeat && gap%size == 0:
		d.repeated, d.repeats = d.row, gap/size
	default:
		return out, d.errorf("the hex dump goes on at offset %#x, not %#x; is a line missing?", offset, d.offset+size)
	}
	d.offset, d.starred = offset, false
	return out, d.readRow(strings.TrimLeft(rest, " "), colon)
}

// readRow takes the bytes before the column of characters. Two spaces start
// that column, except half way along a row of the dumps that have no colon.
func (d *dumpText) readRow(rest string, colon bool) error {
	d.row, d.words = nil, false
	for rest != "" && rest[0] != '|' && rest[0] != '>' {
		var word string
		word, rest, _ = strings.Cut(rest, " ")
		group, err := hex.DecodeString(word)
		if err != nil {
			return d.errorf("the hex dump has something other than hex after byte %d of the line", len(d.row))
		}
		if d.words = !colon && len(group) == 2; d.words {
			slices.Reverse(group)
		}
		d.row = append(d.row, group...)
		if !colon && len(d.row) == 8 {
			rest = strings.TrimPrefix(rest, " ")
		}
		if strings.HasPrefix(rest, " ") {
			break
		}
	}
	return nil
}

// readLine returns the next line that is not blank. It leaves the line feed
// unread, so that errors name this line.
func (d *dumpText) readLine() (string, error) {
	var line strings.Builder
	for line.Len() < maxDumpLine {
		if ahead, _ := d.in.Peek(1); line.Len() > 0 && (len(ahead) == 0 || ahead[0] == '\n' || ahead[0] == '\r') {
			return strings.TrimSpace(line.String()), nil
		}
		c, err := d.next()
		if err != nil {
			return "", err
		}
		if c == '\x1b' {
			return "", d.errorf("the hex dump has terminal colour codes; make it again without colour")
		}
		if line.Len() > 0 || c != ' ' && c != '\n' {
			line.WriteRune(c)
		}
	}
	return "", d.errorf("a line of the hex dump is longer than %d characters", maxDumpLine)
}
