// Package protocol is the one interface behind which each generation of bundle
// security sits, and the bookkeeping that they share.
//
// A protocol knows which bytes an operation covers and in which order
// operations go. It decides nothing: for each operation that it meets it asks
// the [Job], which asks a [Judge] and keeps the record.
package protocol

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/suite"
)

// A Protocol adds and checks security operations. A value keeps buffers and
// prepared keys, and serves one goroutine at a time. After an error, or a
// refusal by the job, the bundle may be half edited: the caller puts it back.
type Protocol interface {
	// Add applies a service to the request's targets, and records each new
	// operation with [Job.Added].
	Add(j *Job, b *bundle.Bundle, req *Request) error

	// Receive takes every operation in the bundle through [Job.Begin], checks
	// those that it is told to, and edits the bundle as [Job.End] says. An
	// operation that is only verified stays as it came, but what it hides is
	// still offered for checking. Its error is for a bundle that cannot be
	// processed at all; a failed check is the job's to judge.
	Receive(j *Job, b *bundle.Bundle) error

	// Drop removes an extension block and the operations on it.
	Drop(j *Job, b *bundle.Bundle, number uint64) error
}

// A Definition describes a protocol to the layers above.
type Definition struct {
	Name     string
	Format   bundle.Format
	Services []suite.Service
	Suites   []string // the names of those that are built in
	Peers    []string
	// SignLast are the peers for which a source encrypts first and signs second.
	SignLast []string
	// Scopes, Destinations, Ranges and Binds say whether a Request may choose one.
	Scopes, Destinations, Ranges, Binds bool
	// SecuresFragments says that any service can be added to a fragment.
	SecuresFragments bool
	// FragmentPeers are the peers that secure each fragment, where the protocol
	// says no. Add answers [ErrFragment] for a service that they do not.
	FragmentPeers []string
	// TaglessPeers are the peers whose encryption has no tag, and so proves nothing.
	TaglessPeers []string
	// BindsPrimary says that whatever authenticates a target covers the primary block too.
	BindsPrimary bool
	// Stacks says that a target may have several operations of one service.
	Stacks bool
	// CustomSuites says that New takes a program's own suites.
	CustomSuites bool

	// Recognize reports whether a bundle's security blocks parse under the
	// protocol. It is nil if the protocol has its format to itself.
	Recognize func(b *bundle.Bundle) bool

	// New makes a Protocol. The peer is one of Peers, or empty.
	New func(peer string, extra []suite.Suite) Protocol
}

// A Request asks for one service on some targets.
type Request struct {
	Service   suite.Service
	Targets   []uint64 // numbers of blocks that exist, none twice
	Source    eid.EID  // the security source
	KeyID     string
	BoundKey  bool   // an unbound key serves only if KeyID names it
	Suite     string // empty: the key decides
	Algorithm string
	Scope     suite.Scope
	// Destination is the security destination; zero means the bundle's.
	Destination eid.EID
	// ExtraKeyIDs ask for the same operation under further keys, side by side.
	ExtraKeyIDs []string
	// Bind are further blocks, none twice, that the operation is to bind.
	Bind []uint64
	// Range is the part of the target's data to cover; zero means all of it.
	Range Extent
	Rule  string // of the policy, for the record
}

// ErrPresent is the conflict of adding an operation that the bundle has already.
var ErrPresent = fault.Errorf(fault.ErrConflict, "the operation is already there")

// ErrFragment is the refusal of an operation that covers more than the fragment at hand.
var ErrFragment = fault.Errorf(fault.ErrRefused, "it covers more than this fragment; reassemble the bundle first")

// Limits bound the work that security blocks can cause.
type Limits struct {
	Targets   int // operations in a bundle
	Nesting   int // levels within a parameter, and layers of encapsulation
	TrialKeys int // keys tried for one operation

	Recipients int   // or signatures, in one operation
	Unstreamed int64 // bytes that an algorithm may take in one piece
}
