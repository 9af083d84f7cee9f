package wire_test

import (
	"encoding/hex"
	"math"
	"testing"

	"github.com/bundleseal/bpsec/internal/wire"
)

func TestSDNV(t *testing.T) {
	// The first four are from RFC 6256, appendix A.
	for n, want := range map[uint64]string{
		0xabc: "953c", 0x1234: "a434", 0x4234: "818434", 0x7f: "7f", 0: "00", math.MaxUint64: "81ffffffffffffffff7f",
	} {
		p := wire.AppendSDNV(nil, n)
		c := wire.NewCursor(p)
		if got := c.SDNV("number"); hex.EncodeToString(p) != want || got != n || c.Left() != 0 || c.Loose() || wire.SDNVLen(n) != len(p) {
			t.Errorf("%#x is written %x and read as %#x", n, p, got)
		}
	}
}

func TestBadSDNV(t *testing.T) {
	for text, want := range map[string]string{
		"81":                     "cut off in the number",
		"82808080808080808000":   "the number has more than 64 bits",
		"8080808080808080808001": "the number has more than 64 bits",
	} {
		p, _ := hex.DecodeString(text)
		c := wire.NewCursor(p)
		if n := c.SDNV("number"); n != 0 || c.Err() == nil || c.Err().Error() != want {
			t.Errorf("%s gives %d, %v", text, n, c.Err())
		}
	}
}
