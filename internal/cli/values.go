package cli

import (
	"errors"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/quantity"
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
	return &parsed[int64]{dst: dst, parse: quantity.Size, kind: "BYTES"}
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

func rangeValue(dst *bpsec.ContentRange) *parsed[bpsec.ContentRange] {
	return &parsed[bpsec.ContentRange]{dst: dst, kind: "OFFSET:LENGTH", parse: func(text string) (bpsec.ContentRange, error) {
		first, second, _ := strings.Cut(text, ":")
		offset, err := strconv.ParseUint(first, 10, 63)
		length, lengthErr := quantity.Size(second)
		if err != nil || lengthErr != nil {
			return bpsec.ContentRange{}, errors.New("want an offset and a length above 0, such as 0:512")
		}
		return bpsec.ContentRange{Offset: offset, Length: uint64(length)}, nil
	}}
}
