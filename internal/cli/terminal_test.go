package cli

import (
	"bufio"
	"strings"
	"testing"
)

func TestPayloadOnTerminalIsEscaped(t *testing.T) {
	var screen strings.Builder
	text := &terminalText{w: bufio.NewWriter(&screen)}
	for _, b := range []byte("né\tok\n\x1b[2J\r\u202e\x9b\xe2\x82") {
		if _, err := text.Write([]byte{b}); err != nil {
			t.Fatal(err)
		}
	}
	if err := text.end(); err != nil {
		t.Fatal(err)
	}
	if err := text.w.Flush(); err != nil {
		t.Fatal(err)
	}
	if want := "né\tok\n" + `\x1b[2J\x0d\xe2\x80\xae\x9b\xe2\x82` + "\n"; screen.String() != want {
		t.Errorf("got %q, want %q", screen.String(), want)
	}
}
