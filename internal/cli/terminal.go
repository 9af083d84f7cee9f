package cli

import (
	"bufio"
	"fmt"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"
)

// isTerminal reports whether a reader or writer is a terminal.
func isTerminal(stream any) bool {
	f, ok := stream.(interface{ Fd() uintptr })
	return ok && term.IsTerminal(int(f.Fd()))
}

// terminalText shows a payload on a terminal: lines and tabs stay, and whatever
// could steer the terminal is spelled out.
type terminalText struct {
	w       *bufio.Writer
	partial []byte // the start of a character
	midLine bool
}

func (t *terminalText) Write(p []byte) (int, error) {
	for _, c := range p {
		t.partial = append(t.partial, c)
		for utf8.FullRune(t.partial) {
			t.showRune()
		}
	}
	return len(p), t.w.Flush()
}

func (t *terminalText) showRune() {
	c, size := utf8.DecodeRune(t.partial)
	if c == '\n' || c == '\t' || unicode.IsPrint(c) && c != utf8.RuneError {
		_, _ = t.w.WriteRune(c) // The error stays in t.w until Flush.
	} else {
		for _, b := range t.partial[:size] {
			fmt.Fprintf(t.w, `\x%02x`, b)
		}
	}
	t.partial, t.midLine = append(t.partial[:0], t.partial[size:]...), c != '\n'
}

func (t *terminalText) end() error {
	for len(t.partial) > 0 {
		t.showRune()
	}
	if t.midLine {
		return t.w.WriteByte('\n')
	}
	return nil
}
