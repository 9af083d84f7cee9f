// Package contract has no code. Its tests hold what a release promises: the
// exported API, the command's flags, the direction of imports, what the library
// links, and key and policy files that every later release must open.
//
// To record an addition to the API or the command:
//
//	go test ./internal/contract -record
//
// That never removes a line: what has been released stays.
package contract
