// Package outline shows the shape of an endpoint pattern to the code that
// indexes and compares patterns, without adding to the API of package eid.
package outline

import "strings"

// A Range is the numbers from First to Last.
type Range struct{ First, Last uint64 }

// A Part bounds one alternative of a pattern: it may take in more endpoints
// than the alternative does, never fewer.
type Part struct {
	// Scheme is empty if the part is of every scheme.
	Scheme string
	// Nodes and Services bound an ipn part; Numbers bounds the low 32 bits of its nodes.
	Nodes, Numbers, Services []Range
	// Host and Demux are globs over what [Split] returns, for other schemes.
	Host, Demux string
}

// Whole reports whether the part is a whole scheme, or all of them.
func (p Part) Whole() bool { return p.Nodes == nil && p.Host == "" && p.Demux == "" }

// Split cuts a scheme-specific part after its host.
func Split(ssp string) (host, demux string) {
	host, demux, _ = strings.Cut(strings.TrimPrefix(ssp, "//"), "/")
	return host, demux
}

// A Carrier is embedded in a pattern, for [Of] to find.
type Carrier struct{ parts []Part }

// Carry returns a Carrier of parts.
func Carry(parts []Part) Carrier { return Carrier{parts} }

func (c Carrier) outline() []Part { return c.parts }

// Of returns the parts of a pattern.
func Of(pattern interface{ outline() []Part }) []Part { return pattern.outline() }
