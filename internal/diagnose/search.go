package diagnose

import (
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol/catalog"
)

// A search climbs from the given check to one that passes. Each step makes more
// operations hold or drops a demand, so a bundle may have several causes.
type search struct {
	Options
	parts []*bundle.Bundle
	size  int64
	given settings

	trials  int
	limit   string // the flag of the limit that was reached
	failure error  // to read

	// Of the latest step:
	ruledOut []RuledOut
	closest  *trial // the dialect that got furthest, if further than the step's start
}

func (s *search) over() bool { return s.limit != "" || s.failure != nil }

// A family is one kind of change. Its trials go from a base that has a failing operation.
type family struct {
	what    string
	changes func(s *search, base *trial) iter.Seq[[]change]
}

// families has the likely and the cheap first.
var families = []family{
	{"other scopes and variants than those declared", (*search).otherReadings},
	{"each loaded key, whatever its source and algorithm", (*search).otherKeys},
	{"a CRC kept, removed or changed", (*search).otherCRCs},
	{"a key as hex or base64 text, decoded from hex, or with another line end", (*search).otherSpellings},
	{"flags that a relay may have set or cleared", (*search).otherFlags},
	{"two parameters at once, or one and another key", (*search).pairs},
}

// improve returns a trial that gets further than from, or nil.
func (s *search) improve(from *trial) *trial {
	s.ruledOut, s.closest = nil, nil
	dialects, nodes := s.otherDialects(from), s.otherNodes(from)
	best := from
	for _, t := range slices.Concat(dialects, nodes) {
		if s.better(t, best) || best != from && !s.better(best, t) && neater(t, best) {
			best = t
		}
	}
	if best != from {
		return best
	}
	for _, t := range dialects {
		s.ruleOutDialect(from, t)
	}
	if len(nodes) > 0 {
		s.ruledOut = append(s.ruledOut, RuledOut{What: "another --node", Trials: len(nodes)})
	}

	bases := slices.DeleteFunc(slices.Concat([]*trial{from}, dialects, nodes), func(t *trial) bool {
		return len(t.failing()) == 0 || t.passed() < from.passed()
	})
	for _, f := range families {
		if t := s.tryFamily(f, bases); t != nil {
			return t
		}
	}
	if s.over() || len(from.failing()) > 0 {
		return nil
	}
	return s.demandLess(from)
}

// better never prefers a trial for overlooking the security that there is.
func (s *search) better(t, than *trial) bool {
	if t.passed() != than.passed() {
		return t.passed() > than.passed()
	}
	return s.satisfied(t) && !s.satisfied(than) || s.satisfied(t) && t.err == nil && than.err != nil
}

// neater decides between two peers that get equally far.
func neater(t, than *trial) bool {
	return than.peer != "" && len(t.report.Findings) < len(than.report.Findings)
}

// satisfied reports whether all of the bundle's security holds, be it enough or not.
func (s *search) satisfied(t *trial) bool {
	return (t.err == nil || errors.Is(t.err, bpsec.ErrMissing)) && t.passed() == len(t.report.Operations) &&
		(t.passed() > 0 || !s.secured())
}

func (s *search) tryFamily(f family, bases []*trial) *trial {
	start := s.trials
	for _, base := range bases {
		for changes := range f.changes(s, base) {
			t := s.try(base.with(changes...))
			if t != nil && t.passed() > base.passed() {
				return t
			}
			if s.over() {
				return nil
			}
		}
	}
	if s.trials > start && !s.over() {
		s.ruledOut = append(s.ruledOut, RuledOut{What: f.what, Trials: s.trials - start})
	}
	return nil
}

// otherDialects tries each protocol of the bundle's format, and then each peer,
// so that a peer is named only where it is needed.
func (s *search) otherDialects(from *trial) (trials []*trial) {
	var conforming, peers []supposition
	for _, def := range catalog.All {
		if def.Format != s.parts[0].Format() {
			continue
		}
		sp := from.supposition
		if sp.protocol, sp.peer = bpsec.Protocol(def.Name), ""; def == catalog.All[0] && s.given.protocol == "" {
			sp.protocol = ""
		}
		conforming = append(conforming, sp)
		for _, sp.peer = range def.Peers {
			peers = append(peers, sp)
		}
	}
	for _, sp := range append(conforming, peers...) {
		if sp.protocol == from.protocol && strings.EqualFold(sp.peer, from.peer) {
			continue
		}
		if t := s.try(sp); t != nil {
			trials = append(trials, t)
		}
	}
	return trials
}

func (s *search) ruleOutDialect(from, t *trial) {
	r := RuledOut{What: joinFlags(t.flagsFrom(from.settings)), Trials: 1, Error: "it checks no more of the bundle"}
	if t.err != nil {
		r.Error = t.err.Error()
	}
	s.ruledOut = append(s.ruledOut, r)
	// A peer may know by name, and refuse, a suite that is unknown without it.
	names := t.depth() == 1 && from.depth() == 1 && from.peer == "" && t.peer != "" &&
		errors.Is(from.err, bpsec.ErrUnknownSuite) && t.err != nil && t.err.Error() != from.err.Error()
	if t.passed() < from.passed() || t.depth() <= from.depth() && !names {
		return
	}
	if c := s.closest; c == nil || t.depth() > c.depth() || t.depth() == c.depth() && neater(t, c) {
		s.closest = t
	}
}

// otherNodes tries the destination, and each node that an operation is meant for.
func (s *search) otherNodes(from *trial) (trials []*trial) {
	nodes := []eid.EID{{}}
	for _, op := range from.report.Operations {
		if !held(op) && !op.Destination.SameNode(s.parts[0].Destination()) && !slices.Contains(nodes, op.Destination) {
			nodes = append(nodes, op.Destination)
		}
	}
	sp := from.supposition
	for _, sp.node = range nodes {
		if sp.node == from.node {
			continue
		}
		if t := s.try(sp); t != nil {
			trials = append(trials, t)
		}
	}
	return trials
}

// demandLess is for a bundle that is refused although no operation fails.
func (s *search) demandLess(from *trial) *trial {
	if _, _, incomplete := s.firstGap(); incomplete && from.passed() == 0 && errors.Is(from.err, bpsec.ErrMissing) {
		return nil // its security may be in another fragment
	}
	var lesser []supposition
	switch sp := from.supposition; {
	case errors.Is(from.err, bpsec.ErrMissing) && !slices.Contains(sp.require, bpsec.None):
		if len(sp.require) > 0 {
			sp.require = nil
			lesser = append(lesser, sp)
		}
		sp.require = []bpsec.Target{bpsec.None}
		lesser = append(lesser, sp)
	case sp.strict:
		sp.strict = false
		lesser = append(lesser, sp)
	}
	for _, sp := range lesser {
		if t := s.try(sp); t != nil && (t.err == nil || sp.strict && !errors.Is(t.err, bpsec.ErrMissing)) {
			return t
		}
	}
	return nil
}

// flagsFrom returns the flags that turn the settings was into st.
func (st settings) flagsFrom(was settings) (flags []Flag) {
	if st.protocol != was.protocol {
		flags = append(flags, Flag{"protocol", string(st.protocol)})
	}
	if !strings.EqualFold(st.peer, was.peer) {
		flags = append(flags, Flag{"peer", st.peer})
	}
	switch {
	case st.node == was.node:
	case st.node.IsZero():
		flags = append(flags, Flag{Name: "node"})
	default:
		flags = append(flags, Flag{"node", st.node.String()})
	}
	switch {
	case slices.Equal(st.require, was.require):
	case len(st.require) == 0:
		flags = append(flags, Flag{Name: "require"})
	default:
		flags = append(flags, Flag{"require", string(bpsec.None)})
	}
	if st.strict != was.strict {
		flags = append(flags, Flag{Name: "strict"})
	}
	return flags
}

func joinFlags(flags []Flag) string {
	var text strings.Builder
	for i, f := range flags {
		switch {
		case i > 0 && (f.Value == "" || flags[i-1].Value == ""):
			text.WriteString(" and ")
		case i > 0:
			text.WriteString(" ")
		}
		text.WriteString(f.String())
	}
	return text.String()
}
