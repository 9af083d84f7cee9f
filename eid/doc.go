// Package eid holds the endpoint IDs of bundle protocol versions 6 and 7, and
// patterns that match sets of them.
//
// Use [Parse] for what a person typed, and [New] or [IPN] for what a bundle
// carries. An [EID] is a small value: compare it with == and use it as a map
// key. Security is mostly about nodes, not services; [EID.SameNode] and
// [Pattern.MatchNode] compare that way.
package eid
