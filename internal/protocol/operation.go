package protocol

import (
	"cmp"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// An Operation is one service on one target, and what became of it.
type Operation struct {
	// The protocol sets these before [Job.Begin] or [Job.Added].
	Kind    string // of its block, as the specification has it: "BIB", "PCB" ...
	Block   uint64
	Target  uint64
	Service suite.Service
	Suite   string
	Source  eid.EID
	Scope   suite.Scope
	Covers  Cover
	// Destination is the one node that may accept the operation. It is zero
	// where the protocol leaves that to policy.
	Destination eid.EID
	// Hides is set if the target is another security block, which was encrypted
	// along with what it protects.
	Hides bool
	// Partial is set if it leaves out some of the target's data.
	Partial bool
	// Binds are further blocks whose change would break it.
	Binds []uint64
	// Enclosing is the type of its block, if that has taken the place of the target.
	Enclosing bundle.BlockType

	// The protocol sets these, if the check held, before [Job.End].
	Key       *keys.Key
	Algorithm string  // of the MAC, signature or cipher, where the suite has several
	Authentic bool    // the check proves who made all of the target's data
	Caveat    string  // how the check is weaker than it seems
	Further   []Proof // beside Key, where the operation has several signatures

	// The job sets the rest.
	TargetType bundle.BlockType // 0 for the primary block
	TargetName string
	Decision   Decision
	Outcome    Outcome
	Action     Action
	Err        error
	Needs      Extent // see [Job.NeedsMore]
}

// Cover is what an operation vouches for besides its target.
type Cover uint8

// The covers.
const (
	CoversTarget  Cover = iota
	CoversPrimary       // as a PIB does
	CoversBundle        // as a BAB does
)

// An Extent is a range of the original payload.
type Extent struct{ Offset, Length uint64 }

// Role is what a node does with an operation.
type Role uint8

// The roles.
const (
	Bystander Role = iota // leaves it unchecked
	Source
	Verifier
	Acceptor
)

// Outcome is how an operation's check went.
type Outcome uint8

// The outcomes.
const (
	Skipped Outcome = iota
	Added
	Passed
	Failed
	NoKey
	Unknown
	NotCheckable
	Missing
)

// Action is what happens to the bundle because of an operation.
type Action uint8

// The actions. The zero value refuses.
const (
	DropBundle    Action = iota
	DropTarget           // with all the operations on it
	DropOperation        // never asked for confidentiality, as ciphertext would pass for plaintext
	Keep
	Accept // remove the operation, and put plaintext in place of ciphertext
)

// A Judge says what this node does with each operation.
type Judge interface {
	// Decide fills op.Decision, which starts as that of a bystander.
	Decide(b *bundle.Bundle, op *Operation)
	// Approve may still fail an operation that held, such as for its algorithm.
	Approve(op *Operation) error
}

// A Decision is a judge's word on one operation.
type Decision struct {
	Role Role
	// Optional makes the node a bystander after all if it has no means to check.
	Optional bool
	// Shared says that the decision was made for another operation of the block.
	Shared bool
	// Discard makes a bystander remove the operation. It does not apply to confidentiality.
	Discard   bool
	OnFailure Action
	MinScope  suite.Scope
	Keys      KeyChoice
	Rule      string
	// LocalTime judges certificates by our clock if the bundle's source has none.
	LocalTime bool
	// Objection fails the operation without a check, such as for a suite or a
	// security source that policy does not allow.
	Objection error
}

// Remains reports whether the operation is still in the bundle.
func (op *Operation) Remains() bool { return op.Action == Keep && op.Outcome != Missing }

// IsFor reports whether node may accept the operation.
func (op *Operation) IsFor(node eid.EID) bool {
	return op.Destination.IsZero() || op.Destination == node || op.Destination.SameNode(node)
}

// Protects reports whether a change to the block would break the operation.
func (op *Operation) Protects(b *bundle.Bundle, number uint64) bool {
	return op.Reaches(b.PrimaryNumber(), number)
}

// Reaches is Protects for a bundle whose primary block has the given number.
func (op *Operation) Reaches(primary, number uint64) bool {
	return op.Target == number || op.Covers == CoversBundle || op.Covers == CoversPrimary && number == primary
}

// Freezes reports whether any change to the block may break the operation.
func (op *Operation) Freezes(primary, number uint64) bool {
	return op.Reaches(primary, number) || slices.Contains(op.Binds, number)
}

// EncryptsPayload reports whether the operation is, or was, confidentiality on the payload.
func (op *Operation) EncryptsPayload() bool {
	return op.Service == suite.Confidentiality && op.TargetType == bundle.TypePayload && op.Outcome != Missing
}

// Encloses reports whether the target lies inside the operation's own block, as
// in an ESB, so that its type is not known yet.
func (op *Operation) Encloses() bool { return op.Enclosing != 0 && op.TargetType == op.Enclosing }

// A Proof is one key and algorithm under which an operation held.
type Proof struct {
	Key       *keys.Key
	Algorithm string
}

// Uses reports whether the proof's algorithm has the name.
func (p Proof) Uses(algorithm string) bool {
	return strings.EqualFold(p.Algorithm, algorithm) || otherName[p.Algorithm] != "" && strings.EqualFold(otherName[p.Algorithm], algorithm)
}

// otherName pairs the two names that some signatures have.
var otherName = map[string]string{
	"ES256": "ESP256", "ES384": "ESP384", "ES512": "ESP512", "EdDSA": "Ed25519",
	"ESP256": "ES256", "ESP384": "ES384", "ESP512": "ES512", "Ed25519": "EdDSA",
}

// AllProofs yields what the operation held under.
func (op *Operation) AllProofs(yield func(Proof) bool) {
	if op.Key == nil || !yield(Proof{op.Key, cmp.Or(op.Algorithm, op.Key.Algorithm)}) {
		return
	}
	for _, proof := range op.Further {
		if !yield(proof) {
			return
		}
	}
}

// Authenticates reports whether the operation has proven who made the block.
func (op *Operation) Authenticates(b *bundle.Bundle, number uint64) bool {
	return op.Outcome == Passed && op.Authentic && op.Protects(b, number)
}
