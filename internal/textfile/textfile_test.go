package textfile

import (
	"errors"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/bundleseal/bpsec/internal/fault"
)

func TestDecode(t *testing.T) {
	for in, want := range map[string]string{
		"": "", "\xef\xbb\xbfa\r\nb\r": "a\nb\n", "\xff\xfea\x00\r\x00\n\x00": "a\n", "\xfe\xff\xd8\x3d\xde\x00": "😀",
		"a\x00\xe9\x00b\x00": "aéb", "\x00a\x00b": "ab", "\xff\xfe\x00\x00a\x00\x00\x00": "a", "\x00\x00\xfe\xff\x00\x00\x00a": "a",
	} {
		if got, err := Decode([]byte(in)); err != nil || string(got) != want {
			t.Errorf("%q: got %q, %v", in, got, err)
		}
	}
	for in, cause := range map[string]string{
		"a\ncaf\xe9": "line 2 is not UTF-8", "\xff\xfea": "UTF-16", "\xfe\xff\xd8\x3d": "UTF-16",
		"abcdefg\x00": "NUL", "\xff\xfe\x00\x00a": "UTF-32",
	} {
		if _, err := Decode([]byte(in)); !errors.Is(err, fault.ErrConfig) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: %v", in, err)
		}
	}
}

func TestEscape(t *testing.T) {
	if got, want := Escape("é \x1b[0m\n\u202e\xff\u009b"), `é \x1b[0m\n\u202e\xff\u009b`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzText(f *testing.F) {
	f.Add("\xff\xfea\x00\r\x00")
	f.Fuzz(func(t *testing.T, s string) {
		if text, _ := Decode([]byte(s)); !utf8.Valid(text) || strings.ContainsAny(string(text), "\r\x00") {
			t.Errorf("decoded to %q", text)
		}
		if safe := Escape(s); strings.ContainsFunc(safe, unicode.IsControl) || Escape(safe) != safe {
			t.Errorf("escaped to %q", safe)
		}
	})
}
