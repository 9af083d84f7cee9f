package diagnose

import (
	"slices"
	"strings"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/suite"
)

// A clue is an operation that holds under a peer, and not without.
type clue struct {
	bpsec.Operation
	// without is how it ended without the peer; zero if it was not even read.
	without bpsec.Operation
	bundle  *bundle.Bundle
	// alone says that it covers just one fragment.
	alone bool
}

// A departure is what a peer does in its own way, and how to tell that it matters.
type departure struct {
	protocol bpsec.Protocol
	peer     string
	kind     string // of block; empty for any
	when     func(c clue) bool
	text     string
}

func always(clue) bool       { return true }
func onPayload(c clue) bool  { return c.TargetName == "payload" }
func onPrimary(c clue) bool  { return c.TargetName == "primary" }
func onOther(c clue) bool    { return !onPayload(c) && !onPrimary(c) }
func onFragment(c clue) bool { return c.alone }

func isUnreadable(c clue) bool { return c.without.Kind == "" }

// hasShortMAC recognizes a MAC of SHA-256 where RFC 9173 defaults to SHA-384.
func hasShortMAC(c clue) bool {
	return c.without.Err != nil && strings.Contains(c.without.Err.Error(), "32 bytes where HS384")
}

func bindsOtherCRC(c clue) bool {
	return c.bundle.Primary().CRC != bundle.CRC16 && (onPrimary(c) || c.Scope&suite.PrimaryBlock != 0)
}

func besideOtherSecurity(c clue) bool {
	return slices.ContainsFunc(c.bundle.Blocks(), func(k bundle.Block) bool {
		return isSecurity(c.bundle, &k) && k.Type() != babType
	})
}

func isNotFirst(c clue) bool { return c.bundle.Blocks()[0].Type() != babType }

const babType bundle.BlockType = 2

var departures = []departure{
	{bpsec.BPSec, "ion-4", "BIB", onPayload, "ION signs the whole payload block, not its data"},
	{bpsec.BPSec, "ion-4", "BIB", onOther, "ION signs an extension block's data without its byte-string head"},
	{bpsec.BPSec, "ion-4", "BIB", hasShortMAC, "ION means SHA-256 where a BIB names no variant, not SHA-384"},
	{bpsec.BPSec, "ion-4", "", bindsOtherCRC, "ION secures the primary block as if it had CRC-16"},
	{bpsec.BPSec, "ion-4", "", onFragment, "ION secures each fragment by itself"},

	{bpsec.SBSP01, "ion-4", "", isUnreadable, "ION from 3.6.2 on gives the ciphersuite flags another meaning"},
	{bpsec.SBSP01, "ion-4", "BIB", always, ionBareData},
	{bpsec.SBSP01, "ion-4", "BCB", always, ionCipher},
	{bpsec.SBSP01, "ion-4", "BCB", onFragment, "ION encrypts each fragment by itself"},
	{bpsec.SBSP01, "ion-3", "BIB", always, ionBareData},
	{bpsec.SBSP01, "ion-3", "BCB", always, ionCipher},

	{bpsec.BSP, "ion-3", "PIB", always, "ION 3.2 signs the payload's bytes with an HMAC, under a private ciphersuite"},
	{bpsec.BSP, "ion-3", "BAB", isNotFirst, "ION 3.2 does not put the first BAB straight after the primary block"},
	{bpsec.BSP, "ibrdtn", "BAB", besideOtherSecurity, "IBR-DTN leaves the results of all security blocks out of a BAB's input"},
	{bpsec.BSP, "ibrdtn", "PIB", always, "IBR-DTN signs a canonical form of its own, and sends a bare RSA signature, not CMS"},
	{bpsec.BSP, "ibrdtn", "PCB", always, ibrKey},
	{bpsec.BSP, "ibrdtn", "ESB", always, ibrKey},
	{bpsec.BSP, "dtn2", "PIB", always, "DTN2 signs a canonical form with no flags, no colon in an EID, and without the PIB itself"},
	{bpsec.BSP, "dtn2", "PCB", always, "DTN2 puts a PCB's key among its results, not its parameters"},
	{bpsec.BSP, "dtn2", "ESB", always, "DTN2 sends an ESB's tag as an item of its own"},
}

const (
	ionBareData = "ION signs the payload's bytes alone, without the block's type, flags and length"
	ionCipher   = "ION encrypts under a ciphersuite of its own, which drops the payload's tag"
	ibrKey      = "IBR-DTN sends the key under bare RSA-OAEP, not in CMS"
)

// whyPeer returns those departures of t's peer that the bundle shows.
func (s *search) whyPeer(t *trial) (texts []string) {
	sp := t.supposition
	sp.protocol, sp.peer = t.report.Protocol, ""
	var before []bpsec.Operation
	if conforming := s.check(sp, nil); conforming != nil {
		before = conforming.report.Operations
	}
	b := s.fullest()
	for _, op := range t.report.Operations {
		same := func(o bpsec.Operation) bool { return o.Block == op.Block && o.Target == op.Target }
		c := clue{Operation: op, bundle: b}
		if i := slices.IndexFunc(before, same); i >= 0 {
			c.without = before[i]
		}
		// One that only waited for a cipher to open is no clue.
		if !held(op) || held(c.without) || c.without.Outcome == bpsec.NotCheckable && !b.IsFragment() {
			continue
		}
		c.alone = b.IsFragment() && countOn(t.report.Operations, op) >= len(s.parts)
		for _, d := range departures {
			if d.protocol == t.report.Protocol && d.peer == t.peer && (d.kind == "" || d.kind == op.Kind) &&
				d.when(c) && !slices.Contains(texts, d.text) {
				texts = append(texts, d.text)
			}
		}
	}
	if len(texts) == 0 {
		return []string{"the bundle departs from " + string(t.report.Protocol) + " as " + t.peer + " does"}
	}
	return texts
}

// countOn counts the operations of op's kind on its target.
func countOn(ops []bpsec.Operation, op bpsec.Operation) (n int) {
	for _, o := range ops {
		if o.Kind == op.Kind && o.TargetName == op.TargetName {
			n++
		}
	}
	return n
}
