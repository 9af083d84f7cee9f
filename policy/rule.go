package policy

import (
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/suite"
)

// A Rule says what must happen to some bundles at some points. It must not be
// changed. Its names are spelled as the library spells them, whatever their
// letter case in the file.
type Rule struct {
	// Name is the file's, or "rule at line N".
	Name string

	// At, Source, Destination and Links pick the bundles. Only At is always set.
	At                  []Point
	Source, Destination eid.Pattern
	Links               []string

	Role    Role
	Service suite.Service // zero for a relay
	// Targets are "payload", "primary", blocks' names or numbers, "type:N", or
	// [AnyTarget]. Authentication has the payload as its one target.
	Targets []string

	// Protocol is empty only in a relay rule that fits every protocol.
	Protocol string
	Peer     string
	// Keys, Suites and Algorithms are what a source uses, or what a check
	// allows. A source has at most one suite and one algorithm. Without Keys,
	// only keys that are bound to a node serve.
	Keys, Suites, Algorithms []string
	// Scope is what a source binds, or the least that a check takes.
	Scope *suite.Scope

	// SecuritySource is who may vouch: by default the bundle's source node.
	SecuritySource eid.Pattern
	// NeedsSender says that the file names a security source, other than
	// everyone. Encryption that proves no sender then does not meet the rule alone.
	NeedsSender bool
	// SecurityDestination is, in a protocol that has them, the node that a
	// source names, or the node besides this one whose operations a check takes.
	SecurityDestination eid.EID

	// MaxAge, unless zero, is the age of the oldest bundle that a check takes.
	MaxAge time.Duration
	// LocalTime lets a source have no clock. Its certificates are then judged by
	// ours, and the bundle's age by its age block.
	LocalTime bool

	OnMissing, OnFailure Action
	IfPresent            Presence

	line   int  // in the file
	rank   int  // in the order of Match
	preset bool // it yields to a rule of the file
}

// AnyTarget makes a check cover every operation of its service.
const AnyTarget = "any"

// A Point is a place on a bundle's way through a node.
type Point uint8

// The points. A bundle passes one of the first two, then one of the others.
const (
	Origin   Point = iota + 1 // it was made here
	Ingress                   // it came from another node
	Egress                    // it leaves for another node
	Delivery                  // it goes to an application here
)

// Role is what a node does about an operation.
type Role uint8

// The roles.
const (
	Source   Role = iota + 1 // adds it
	Verifier                 // checks and keeps it
	Acceptor                 // checks and removes it
	Relay                    // asks for none: the rule only lets the bundle pass
)

// Action is the answer to a missing or failed operation.
type Action uint8

// The actions, the strictest first.
const (
	DropBundle Action = iota
	DropTarget        // with its security blocks; for the payload, the bundle
	DropOperation
	Pass
)

// Presence is what a source does if the bundle has the operation already.
type Presence uint8

// The choices.
const (
	Refuse Presence = iota
	Keep
	Replace
)
