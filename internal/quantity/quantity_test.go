package quantity

import (
	"testing"
	"time"
)

func TestSize(t *testing.T) {
	for text, want := range map[string]int64{
		"1400": 1400, "64KiB": 64 << 10, "2 gb": 2e9, "1m": 1 << 20,
		"": 0, "0": 0, "-1": 0, "1.5MB": 0, "KiB": 0, "3 parsecs": 0, "9999999TiB": 0,
	} {
		if got, err := Size(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q gives %d, %v", text, got, err)
		}
	}
}

func TestDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"250ms": 250 * time.Millisecond, "7D": 7 * 24 * time.Hour, "1d 12h": 36 * time.Hour,
		"": 0, "30": 0, "0s": 0, "-1h": 0, "1d-1h": 0, "d": 0, "99999d": 0, "65535d2000000h": 0,
	} {
		if got, err := Duration(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}
