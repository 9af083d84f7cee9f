package sbsp

import "slices"

// A peer is how another stack departs from the draft. The zero value does not.
type peer struct {
	name   string
	suites []cipherSuite // in place of ours
	rc4    []uint64      // the BCB suites to refuse by name

	// payloadOnly says that a BIB or BCB has no other target, and no range.
	payloadOnly bool
	// looseBCB says that a BCB is not replicated, leaves its target's BIB in
	// clear, and in a fragment covers just that fragment.
	looseBCB bool
	// sourceByRef says that a first EID reference is the source, flagged or not.
	sourceByRef bool
	// resultAlways says that the only ciphersuite flag is 1, for parameters.
	resultAlways bool
	// keepsForwarded says that a BAB covers the block flag "forwarded".
	keepsForwarded bool
}

func (d *draft) peerNames() (names []string) {
	for _, each := range d.peers {
		names = append(names, each.name)
	}
	return names
}

// fragmentPeers names those that take a BCB for each fragment.
func (d *draft) fragmentPeers() (names []string) {
	for _, each := range d.peers {
		if each.looseBCB {
			names = append(names, each.name)
		}
	}
	return names
}

// spokenBy returns the draft as the named peer has it.
func (d *draft) spokenBy(name string) *draft {
	i := slices.Index(d.peerNames(), name)
	if i < 0 {
		return d
	}
	spoken := *d
	spoken.name, spoken.peer = d.name+" with the peer "+name, *d.peers[i]
	return &spoken
}

// suites returns the table that is in force.
func (d *draft) suites() []cipherSuite {
	if d.peer.suites != nil {
		return d.peer.suites
	}
	return ownSuites
}

// readFlags returns the draft's ciphersuite flags for those on the wire.
func (p *peer) readFlags(flags uint64, refs int) uint64 {
	if p.resultAlways {
		const firstReserved = hasSource << 1
		flags = hasResult | (flags&1)*hasParams | min(flags>>1, 1)*firstReserved
	}
	if p.sourceByRef && refs > 0 {
		flags |= hasSource
	}
	return flags
}

// writeFlags is the reverse of readFlags.
func (p *peer) writeFlags(flags uint64) uint64 {
	if p.resultAlways {
		return flags & hasParams / hasParams
	}
	return flags
}

func (p *peer) usesRC4(s *securityBlock) bool {
	return s.typ == typeBCB && slices.Contains(p.rc4, s.suiteID)
}
