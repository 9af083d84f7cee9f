package cli

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/eid"
)

// parsed is a flag whose text a function turns into a T.
type parsed[T any] struct {
	dst        *T
	parse      func(string) (T, error)
	kind, text string
}

func (p *parsed[T]) String() string { return p.text }
func (p *parsed[T]) Type() string   { return p.kind }

func (p *parsed[T]) Set(text string) (err error) {
	p.text = text
	*p.dst, err = p.parse(text)
	return err
}

func eidValue(dst *eid.EID) *parsed[eid.EID] {
	return &parsed[eid.EID]{dst: dst, parse: eid.Parse, kind: "EID"}
}

func patternValue(dst *eid.Pattern) *parsed[eid.Pattern] {
	return &parsed[eid.Pattern]{dst: dst, parse: eid.ParsePattern, kind: "EID"}
}

func sizeValue(dst *int64) *parsed[int64] {
	return &parsed[int64]{dst: dst, parse: parseSize, kind: "BYTES"}
}

func countValue(dst *int) *parsed[int] {
	return &parsed[int]{dst: dst, kind: "N", parse: func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 {
			return 0, errors.New("want a whole number above 0")
		}
		return n, nil
	}}
}

func rangeValue(dst *bpsec.Range) *parsed[bpsec.Range] {
	return &parsed[bpsec.Range]{dst: dst, kind: "OFFSET:LENGTH", parse: func(text string) (bpsec.Range, error) {
		first, second, _ := strings.Cut(text, ":")
		offset, err := strconv.ParseUint(first, 10, 63)
		length, lengthErr := parseSize(second)
		if err != nil || lengthErr != nil {
			return bpsec.Range{}, errors.New("want an offset and a length above 0, such as 0:512")
		}
		return bpsec.Range{Offset: offset, Length: uint64(length)}, nil
	}}
}

var sizeUnits = map[string]int64{
	"": 1, "b": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

func parseSize(text string) (int64, error) {
	suffix := strings.TrimLeft(text, "0123456789")
	n, err := strconv.ParseInt(strings.TrimSuffix(text, suffix), 10, 64)
	unit, known := sizeUnits[strings.ToLower(strings.TrimSpace(suffix))]
	if err != nil || !known || n < 1 || n > math.MaxInt64/unit {
		return 0, errors.New("want a size above 0, such as 1400, 64KiB or 2GB")
	}
	return n * unit, nil
}

// parseDuration is time.ParseDuration with days, as in 7d or 1d12h.
func parseDuration(text string) (time.Duration, error) {
	const day = 24 * time.Hour
	wrong := errors.New("want a time with its unit, such as 90s, 12h or 7d")
	var days uint64
	var err error
	if before, after, found := strings.Cut(text, "d"); found {
		if days, err = strconv.ParseUint(before, 10, 16); err != nil {
			return 0, wrong
		}
		if text = after; text == "" {
			text = "0"
		}
	}
	rest, err := time.ParseDuration(text)
	total := time.Duration(days)*day + rest
	if err != nil || rest < 0 || total <= 0 {
		return 0, wrong
	}
	return total, nil
}
