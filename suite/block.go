package suite

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
)

// A Block is a BIB or BCB that is being made or checked.
type Block struct {
	Host    Host
	Bundle  *bundle.Bundle // a suite only reads it
	Service Service

	// The security block's own header.
	Type   bundle.BlockType
	Number uint64
	Flags  bundle.BlockFlags

	Source     eid.EID
	Parameters []Field
	Targets    []Target

	// Scope and Algorithm are what the caller asks of Protect. Algorithm is a
	// JOSE name, or empty to leave the choice to the key and the suite.
	Scope     Scope
	Algorithm string
}

// A Target is one operation of a [Block].
type Target struct {
	Number  uint64
	Data    bundle.Data // for the primary block, its whole encoding
	Results []Field

	// Key is the key under which the check held.
	Key *keys.Key
	// Algorithm is the JOSE name of the MAC, signature or cipher that held, for
	// a policy that allows only some. It may be left empty if the key names it.
	Algorithm string
	// Authentic says that the check proves who made the data. It is false for
	// what anyone could have made, such as encryption to a public key.
	Authentic bool
}

// A Host is the node that a suite works for.
type Host interface {
	// Keys returns the keys of a node that the algorithm and operation may use
	// here. The slice is good until the next call. If there is none, the error
	// says so.
	Keys(node eid.EID, op keys.Op, algorithms ...string) ([]*keys.Key, error)
	// Random fills p with random bytes.
	Random(p []byte) error
	// Note reports a departure from the specification that does not weaken the check.
	Note(code, text string)
}

// knownBlockFlags are those that RFC 9171 assigns. The others may change on the
// way, so RFC 9172, section 4, takes them as zero.
const knownBlockFlags = bundle.Replicate | bundle.ReportIfUnknown | bundle.DeleteIfUnknown | bundle.RemoveIfUnknown

// AppendScope appends the scope, and all that it binds, for a target of the
// block. This is the start of the MAC input of RFC 9173, section 3.7, and the
// whole of the additional data of section 4.7.2.
func (blk *Block) AppendScope(dst []byte, scope Scope, target *Target) []byte {
	dst = wire.AppendUint(dst, uint64(scope&FullScope))
	if k := blk.Bundle.Block(target.Number); k != nil {
		if scope&PrimaryBlock != 0 {
			dst = blk.Bundle.AppendPrimary(dst)
		}
		if scope&TargetHeader != 0 {
			dst = appendHeader(dst, k.Type(), k.Number(), k.Flags())
		}
	}
	if scope&SecurityHeader != 0 {
		dst = appendHeader(dst, blk.Type, blk.Number, blk.Flags)
	}
	return dst
}

func appendHeader(dst []byte, t bundle.BlockType, number uint64, flags bundle.BlockFlags) []byte {
	dst = wire.AppendUint(wire.AppendUint(dst, uint64(t)), number)
	return wire.AppendUint(dst, uint64(flags&knownBlockFlags))
}

// A Field is a parameter or a result.
type Field struct {
	ID    uint64
	Value []byte // one encoded CBOR item
}

// BytesField returns a field whose value is a byte string.
func BytesField(id uint64, p []byte) Field { return Field{id, wire.AppendBytes(nil, p)} }

// UintField returns a field whose value is an unsigned integer.
func UintField(id, n uint64) Field { return Field{id, wire.AppendUint(nil, n)} }

// Bytes returns the value, if it is a byte string.
func (f Field) Bytes() ([]byte, bool) {
	c := wire.NewCursor(f.Value)
	p := c.Bytes("value")
	return p, c.Err() == nil
}

// Uint returns the value, if it is an unsigned integer.
func (f Field) Uint() (uint64, bool) {
	if len(f.Value) == 1 && f.Value[0] < 24 {
		return uint64(f.Value[0]), true
	}
	c := wire.NewCursor(f.Value)
	n := c.Uint("value")
	return n, c.Err() == nil
}
