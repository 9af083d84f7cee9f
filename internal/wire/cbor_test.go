package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"math"
	"testing"
)

func cursor(t *testing.T, s string) *Cursor {
	t.Helper()
	p, err := hex.DecodeString(s)
	if err != nil {
		t.Fatal(err)
	}
	return &Cursor{buf: p}
}

func TestIntegers(t *testing.T) { // RFC 8949, appendix A, and the extremes
	for s, n := range map[string]int64{
		"00": 0, "17": 23, "1818": 24, "1903e8": 1000, "1a000f4240": 1000000, "1b000000e8d4a51000": 1000000000000,
		"20": -1, "3863": -100, "3903e7": -1000, "3b7fffffffffffffff": math.MinInt64, "1b7fffffffffffffff": math.MaxInt64,
	} {
		c := cursor(t, s)
		if got := c.Int("number"); got != n || c.Err() != nil || c.Loose() || hex.EncodeToString(AppendInt(nil, n)) != s {
			t.Errorf("%s: read %d, %v; wrote %x", s, got, c.Err(), AppendInt(nil, n))
		}
	}
	for _, s := range []string{"1817", "1900ff", "1a0000ffff", "1b00000000ffffffff"} {
		c := cursor(t, s)
		if c.Uint("number"); !c.Loose() {
			t.Errorf("%s is not loose", s)
		}
	}
	c := cursor(t, "1b8000000000000000")
	if c.Int("number"); c.Err() == nil {
		t.Error("2^63 was read as a signed integer")
	}
}

func TestItem(t *testing.T) { // RFC 8949, appendices A and F
	for _, s := range []string{
		"f5", "f8ff", "f93c00", "fb3ff199999999999a", "c11a514b67b0", "6449455446", "8301820203820405",
		"a26161016162820203", "5f42010243030405ff", "9f018202039f0405ffff", "bf6346756ef563416d7421ff",
	} {
		c := cursor(t, s+"00")
		if got := c.Item(2, "item"); c.Err() != nil || hex.EncodeToString(got) != s {
			t.Errorf("%s: read %x, %v", s, got, c.Err())
		}
		for n := 0; n < len(s); n += 2 {
			c := cursor(t, s[:n])
			if c.Item(2, "item"); !errors.Is(c.Err(), io.ErrUnexpectedEOF) {
				t.Errorf("%s: %v", s[:n], c.Err())
			}
		}
	}
	for _, s := range []string{"1c", "1f", "df", "ff", "f800", "f81f", "5f00ff", "5f6100ff", "5f5f4100ffff", "81ff", "bf00ff", "81818100"} {
		c := cursor(t, s)
		if c.Item(2, "item"); c.Err() == nil {
			t.Errorf("%s was read", s)
		}
	}
}

func FuzzCursor(f *testing.F) {
	f.Add([]byte("\x82\x02\x83\x01\x02\x03"))
	f.Add([]byte("\x9f\x01\x65//a/b\xff"))
	f.Add([]byte("\xbf\x61a\xc1\x5f\x41a\xff\xff"))
	f.Fuzz(func(t *testing.T, p []byte) {
		generic, c := NewCursor(p), NewCursor(p)
		item := generic.Item(8, "item")
		id, form := c.EID("endpoint")
		if c.Err() != nil {
			return
		}
		if generic.Err() != nil || len(item) != c.Pos() {
			t.Fatalf("an endpoint of %d bytes is an item of %d, %v", c.Pos(), len(item), generic.Err())
		}
		if again := AppendEID(nil, id, form); bytes.Equal(again, item) == c.Loose() {
			t.Fatalf("%x (loose: %v) is written as %x", item, c.Loose(), again)
		}
	})
}
