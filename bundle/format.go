package bundle

import (
	"fmt"
	"math"
	"time"
)

// Format is a way to put a bundle on the wire.
type Format uint8

// The formats.
const (
	V7      Format = iota // RFC 9171
	V6                    // RFC 5050, with the compressed header of RFC 6260
	Draft06               // draft-ietf-dtn-bpbis-06, on which draft-ietf-dtn-bpsec-06 stands
)

// BlockType is the type code of a block. Apart from the payload's, its meaning
// depends on the format: see [Format.BlockName].
type BlockType uint64

// TypePayload is the type of the payload block in every format.
const TypePayload BlockType = 1

// The names of the blocks that every format has.
const (
	namePayload      = "payload"
	namePreviousNode = "previous-node"
	nameAge          = "age"
	nameHopCount     = "hop-count"
)

// A role says what this package must know of a block type to keep a bundle sound.
type role uint8

const (
	roleOther  role = iota
	roleSingle      // at most one in a bundle, and each relay may rewrite it
	roleCheck       // vouches for other blocks
	roleCipher      // marks other blocks as ciphertext
	roleHop         // vouches for the whole bundle, as it is on one hop
)

type blockInfo struct {
	name string
	role role
}

// A framing is all that differs between the formats.
type framing struct {
	name          string
	blocks        []blockInfo // by type code
	aliases       map[string]BlockType
	primaryNumber uint64
	payloadNumber uint64
	tick          time.Duration // the unit of creation times and lifetimes
	ageTick       time.Duration // the unit of the age block
}

var framings = [...]framing{
	V7: {
		name: "version 7",
		blocks: []blockInfo{
			1: {namePayload, roleOther}, 6: {namePreviousNode, roleSingle}, 7: {nameAge, roleSingle},
			10: {nameHopCount, roleSingle}, 11: {"bib", roleCheck}, 12: {"bcb", roleCipher},
		},
		primaryNumber: 0,
		payloadNumber: 1,
		tick:          time.Millisecond,
		ageTick:       time.Millisecond,
	},
	V6: {
		name: "version 6",
		blocks: []blockInfo{
			1: {namePayload, roleOther}, 2: {"bab", roleHop}, 3: {"bib", roleCheck}, 4: {"bcb", roleCipher},
			5: {namePreviousNode, roleSingle}, 8: {"metadata", roleOther}, 9: {"esb", roleCipher}, 20: {nameAge, roleSingle},
		},
		aliases:       map[string]BlockType{"pib": 3, "pcb": 4},
		primaryNumber: 0,
		payloadNumber: 1,
		tick:          time.Second,
		ageTick:       time.Microsecond,
	},
	Draft06: {
		name: "version 7 draft 06",
		blocks: []blockInfo{
			1: {namePayload, roleOther}, 2: {"bib", roleCheck}, 3: {"bcb", roleCipher},
			7: {namePreviousNode, roleSingle}, 8: {nameAge, roleSingle}, 9: {nameHopCount, roleSingle},
		},
		primaryNumber: math.MaxUint32, // the draft gives it none
		payloadNumber: 0,
		tick:          time.Second,
		ageTick:       time.Second,
	},
}

func (f Format) valid() bool { return int(f) < len(framings) }

func (f Format) String() string {
	if !f.valid() {
		return fmt.Sprintf("format %d", uint8(f))
	}
	return framings[f].name
}

func (f Format) info(t BlockType) blockInfo {
	if f.valid() && t < BlockType(len(framings[f].blocks)) {
		return framings[f].blocks[t]
	}
	return blockInfo{}
}

// BlockName returns the name of a block type, such as "payload", "age",
// "hop-count", "previous-node" or "bib". It is empty for an unknown type.
func (f Format) BlockName(t BlockType) string { return f.info(t).name }

// BlockType is the inverse of [Format.BlockName]. Version 6 also takes the
// names "pib" and "pcb" of RFC 6257.
func (f Format) BlockType(name string) (BlockType, bool) {
	if f.valid() && name != "" {
		for t, info := range framings[f].blocks {
			if info.name == name {
				return BlockType(t), true
			}
		}
		t, ok := framings[f].aliases[name]
		return t, ok
	}
	return 0, false
}
