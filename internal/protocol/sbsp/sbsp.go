// Package sbsp is the Streamlined Bundle Security Protocol, drafts -00 and -01:
// the BAB, the BIB and the BCB on version 6 bundles. Section numbers are those
// of -01 unless they say otherwise.
package sbsp

import (
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/gcm"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/suite"
)

// The block types: section 2.2.
const (
	typePrimary bundle.BlockType = 0 // as a target; to a BAB it means the bundle
	typeBAB     bundle.BlockType = 2
	typeBIB     bundle.BlockType = 3
	typeBCB     bundle.BlockType = 4
	typeESB     bundle.BlockType = 9 // RFC 6257 alone has it
)

// Definition00 and Definition01 describe the drafts.
var (
	Definition00 = draft00.define()
	Definition01 = draft01.define()
)

// A draft holds all that the two documents do differently.
type draft struct {
	name   string
	labels labeling
	// artificial says that labels are AEIDs, which every non-singleton must have.
	artificial bool
	// splitBAB says that a bundle may have been fragmented after it got its BAB.
	splitBAB bool

	peers []*peer // the stacks that follow it
	peer  peer    // the one that is asked for
}

var (
	draft00 = &draft{name: "sbsp-00", labels: uniqueEID{}}
	draft01 = &draft{name: "sbsp-01", labels: artificialEID{}, artificial: true, splitBAB: true, peers: []*peer{&ion4, &ion3}}
)

func (d *draft) define() protocol.Definition {
	return protocol.Definition{
		Name:          d.name,
		Format:        bundle.V6,
		Services:      []suite.Service{suite.Integrity, suite.Confidentiality, suite.Authentication},
		Suites:        d.suiteNames(),
		Peers:         d.peerNames(),
		Ranges:        true,
		FragmentPeers: d.fragmentPeers(),
		Recognize:     d.recognize,
		New:           func(peer string, _ []suite.Suite) protocol.Protocol { return &processor{draft: d.spokenBy(peer)} },

		TaglessPeers: d.peerNames(), // no ION of these drafts sends a tag
	}
}

// recognize goes by layout and targets. It leaves the rules between operations
// to Receive, which can say which one is broken.
func (d *draft) recognize(b *bundle.Bundle) bool {
	var secured, foreign bool
	for i := range b.Blocks() {
		k := &b.Blocks()[i]
		foreign = foreign || k.Type() == typeESB
		if !isSecurity(k.Type()) {
			continue
		}
		secured = true
		if k.Type() == typeBIB && d.isHidden(b, k) {
			continue
		}
		s, err := d.parse(k, k.Data())
		if err != nil || !s.mayHaveTarget() {
			return false
		}
		if _, found := d.resolve(b, s.target); !found && !b.IsFragment() {
			return false
		}
	}
	return secured || !foreign
}

// isHidden reports whether some BCB names the block.
func (d *draft) isHidden(b *bundle.Bundle, bib *bundle.Block) bool {
	return slices.ContainsFunc(b.Blocks(), func(k bundle.Block) bool {
		if k.Type() != typeBCB {
			return false
		}
		s, err := d.parse(&k, k.Data())
		return err == nil && s.target == target{typeBIB, d.occurrence(bib)}
	})
}

// A processor holds the operations of the bundle at hand, in memory that the
// next bundle reuses.
type processor struct {
	*draft
	job       *protocol.Job
	bundle    *bundle.Bundle
	ops       []operation // the BAB, the BCBs, then the BIBs that can be read
	directory directory
	pieces    pieces

	macs    mac.Cache
	ciphers gcm.Cache
	// Scratch space: canonical input, a digest, parameters, a result, a whole block.
	input, sum, params, result, data []byte
	nonce                            [gcm.IVSize]byte
}

func isSecurity(t bundle.BlockType) bool { return t >= typeBAB && t <= typeBCB }

func kindOf(t bundle.BlockType) string { return [...]string{"BAB", "BIB", "BCB"}[t-typeBAB] }

func serviceOf(t bundle.BlockType) suite.Service {
	return [...]suite.Service{suite.Authentication, suite.Integrity, suite.Confidentiality}[t-typeBAB]
}
