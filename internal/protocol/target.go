package protocol

import (
	"slices"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
)

// TypePrefix starts a target that names blocks by their type code, as in "type:192".
const TypePrefix = "type:"

// AppendTargets appends the numbers of the blocks that a target stands for,
// leaving out those that dst has. A target is "primary", a block's name, a
// block number, or [TypePrefix] and a type code. It reports whether any block fits.
func AppendTargets(dst []uint64, b *bundle.Bundle, target string) (_ []uint64, found bool) {
	add := func(number uint64) {
		if found = true; !slices.Contains(dst, number) {
			dst = append(dst, number)
		}
	}
	switch target {
	case "payload":
		add(b.Payload().Number())
		return dst, found
	case "primary":
		add(b.PrimaryNumber())
		return dst, found
	}
	if t, ok := TargetType(b.Format(), target); ok {
		for i := range b.Blocks() {
			if k := &b.Blocks()[i]; k.Type() == t && k.Number() != b.PrimaryNumber() {
				add(k.Number())
			}
		}
	} else if number, err := strconv.ParseUint(target, 10, 64); err == nil && b.BlockName(number) != "" {
		add(number)
	}
	return dst, found
}

// TargetType returns the type code of a target that is a block's name or a type.
func TargetType(f bundle.Format, target string) (bundle.BlockType, bool) {
	if code, ok := strings.CutPrefix(target, TypePrefix); ok {
		t, err := strconv.ParseUint(code, 10, 64)
		return bundle.BlockType(t), err == nil
	}
	return f.BlockType(target)
}

// IsOn reports whether the operation is on a block that the target stands for,
// in a bundle of the format whose primary block has the given number.
func (op *Operation) IsOn(f bundle.Format, primary uint64, target string) bool {
	switch target {
	case "payload":
		return op.TargetType == bundle.TypePayload
	case "primary":
		return op.Reaches(primary, primary)
	}
	if t, ok := TargetType(f, target); ok {
		return op.TargetType == t && op.Target != primary
	}
	number, err := strconv.ParseUint(target, 10, 64)
	return err == nil && op.Reaches(primary, number)
}
