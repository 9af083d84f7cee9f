package rfc9172

import "github.com/bundleseal/bpsec/suite"

// An operation is one target of a security block. The zero value is none.
type operation struct {
	block *securityBlock
	i     int
}

func (o operation) exists() bool          { return o.block != nil }
func (o operation) target() *suite.Target { return &o.block.Targets[o.i] }

// An index finds the operation on a block in constant time. The usual block
// numbers need no map.
type index struct {
	present uint32
	small   [32]operation
	large   map[uint64]operation
}

func (x *index) reset() { x.present, x.large = 0, nil }

func (x *index) get(number uint64) operation {
	switch {
	case number >= uint64(len(x.small)):
		return x.large[number]
	case x.present&(1<<number) == 0:
		return operation{}
	}
	return x.small[number]
}

func (x *index) has(number uint64) bool { return x.get(number).exists() }

func (x *index) put(number uint64, o operation) {
	if number < uint64(len(x.small)) {
		x.present |= 1 << number
		x.small[number] = o
		return
	}
	if x.large == nil {
		x.large = map[uint64]operation{}
	}
	x.large[number] = o
}
