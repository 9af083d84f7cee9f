package bundleio

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/bundleseal/bpsec/internal/fault"
)

// sample ends in characters that look like hex in a dump's last column.
const sample = "\x9f\x88\x07\x00\x00\x82\x02\x82\x01\x02\x82\x02\x82\x02\x01\xffab cd"

const sampleHex = "9f8807000082028201028202820201ff6162206364"

func utf16(s, mark string, low int) string {
	out := []byte(mark)
	for _, c := range []byte(s) {
		var unit [2]byte
		unit[low] = c
		out = append(out, unit[:]...)
	}
	return string(out)
}

var forms = map[string]string{
	"binary":  sample,
	"hex":     sampleHex,
	"upper":   "\r\n 0X" + strings.ToUpper(sampleHex) + "\r\n",
	"wrapped": sampleHex[:7] + "\n" + sampleHex[7:],
	"diag":    "h'" + sampleHex + "'",
	"C":       "{0x9f, 0x88, 0x7, 0x0,0x00, 0x" + sampleHex[10:] + "};",
	"Python":  `b'\x9f\x88\x` + sampleHex[4:] + "'",
	"colons":  "9f:88:07:" + sampleHex[6:],
	"BOM":     "\ufeff" + sampleHex,
	"16LE":    utf16(sampleHex+"\r\n", "\xff\xfe", 0),
	"16BE":    utf16(sampleHex, "\xfe\xff", 1),
	"16 bare": utf16(sampleHex, "", 0),
	"base64":  base64.StdEncoding.EncodeToString([]byte(sample[:7])) + "\n" + base64.RawURLEncoding.EncodeToString([]byte(sample[7:])),
	"xxd": "00000000: 9f88 0700 0082 0282 0102 8202 8202 01ff  ................\n" +
		"00000010: 6162 2063 64                             ab cd\n",
	"hexdump -C": "00000000  9f 88 07 00 00 82 02 82  01 02 82 02 82 02 01 ff  |................|\n" +
		"00000010  61 62 20 63 64                                    |ab cd|\n00000015\n",
	"CR ends": "0000: 9f88 0700 0082 0282 0102 8202 8202 01ff  ................\r0010: 6162 2063 64  ab cd\r",
	"hexdump": "0000000 889f 0007 8200 8202 0201 0282 0282 ff01\n0000010 6261 6320 0064\n0000015\n",
	"Wireshark": "0000   9f 88 07 00 00 82 02 82 01 02 82 02 82 02 01 ff   ................\r\n" +
		"0010   61 62 20 63 64                                    ab cd",
}

func decode(r io.Reader) ([]byte, error) {
	r, _, err := unwrap(r)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, 1<<20))
}

func TestForms(t *testing.T) {
	for name, form := range forms {
		for _, r := range []io.Reader{strings.NewReader(form), iotest.OneByteReader(strings.NewReader(form))} {
			if got, err := decode(r); err != nil || string(got) != sample {
				t.Errorf("%s: got %x, %v", name, got, err)
			}
		}
	}
}

func TestDumpRepeats(t *testing.T) {
	got, err := decode(strings.NewReader("0000 9f 01\n0002 61 62\n*\n0008 ff\n0009\n"))
	if err != nil || string(got) != "\x9f\x01ababab\xff" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestBadText(t *testing.T) {
	for input, want := range map[string]string{
		"9f88\n07zz":                            `line 2: 'z' is not a hex digit`,
		"9f88\x1b[0m":                           `'\x1b' is not`,
		"9f\r\n88\r07zz":                        "line 3:",
		"0000: \t9f\x1b[0m":                     "colour codes",
		"9f880":                                 "half a byte",
		"n4gHAACC!":                             "not a base64 character",
		"hello, world":                          "bpsec create",
		"0000 9f 88\n0004 07\n":                 "line 2: the hex dump goes on at offset 0x4, not 0x2",
		"0000 9f 88\n*\n7000000000000000\n":     "goes on at offset",
		"\xff\xfe9\x00f\x008":                   "middle of a character",
		"\xff\xfe\xfd\xff\xfd\xff\x07\x00a\x00": "saved as text",
	} {
		_, err := decode(strings.NewReader(input))
		if !errors.Is(err, fault.ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", input, err, want)
		}
	}
}

func FuzzText(f *testing.F) {
	for _, form := range forms {
		f.Add([]byte(form))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := decode(bytes.NewReader(data)); err != nil && !errors.Is(err, fault.ErrMalformed) {
			t.Fatalf("an error of no kind: %v", err)
		}
		want := append([]byte(sample), data...)
		for _, form := range []string{hex.EncodeToString(want), hex.Dump(want), base64.StdEncoding.EncodeToString(want)} {
			if got, err := decode(strings.NewReader(form)); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%s\ngave %x, %v", form, got, err)
			}
		}
	})
}
