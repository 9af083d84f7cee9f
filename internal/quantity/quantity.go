// Package quantity reads sizes and times as people write them, in flags and files alike.
package quantity

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"
)

var (
	errSize     = errors.New("expected a size above 0, such as 1400, 64KiB or 2GB")
	errDuration = errors.New("expected a time above 0 with its unit, such as 250ms, 90s, 12h or 7d")
)

var sizeUnits = map[string]int64{
	"": 1, "b": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

// Size returns a number of bytes above zero.
func Size(text string) (int64, error) {
	suffix := strings.TrimLeft(text, "0123456789")
	n, err := strconv.ParseInt(strings.TrimSuffix(text, suffix), 10, 64)
	unit, known := sizeUnits[strings.ToLower(strings.TrimSpace(suffix))]
	if err != nil || !known || n < 1 || n > math.MaxInt64/unit {
		return 0, errSize
	}
	return n * unit, nil
}

// Duration is [time.ParseDuration] with days, as in 7d or 1d12h, for times above zero.
func Duration(text string) (time.Duration, error) {
	var total time.Duration
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if before, after, found := strings.Cut(text, "d"); found {
		days, err := strconv.ParseUint(before, 10, 16)
		if err != nil {
			return 0, errDuration
		}
		if total, text = time.Duration(days)*24*time.Hour, after; text == "" {
			text = "0"
		}
	}
	rest, err := time.ParseDuration(text)
	if total += rest; err != nil || rest < 0 || total <= 0 {
		return 0, errDuration
	}
	return total, nil
}
