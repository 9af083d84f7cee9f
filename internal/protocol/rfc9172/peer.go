package rfc9172

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/hmacsha2"
	"github.com/bundleseal/bpsec/suite"
)

// A peer is another stack's departures from RFC 9172. The zero value has none.
type peer struct {
	stack string // as messages call it
	mac   *hmacsha2.Profile

	// securesFragments says that an operation in a fragment covers that fragment.
	securesFragments bool
	// signsCRC says that a MAC on the payload covers its CRC, if it has one.
	signsCRC bool
	// primaryCRC, if set, is the only CRC with which a primary block can be covered.
	primaryCRC bundle.CRC
	// notForPrimary are the scope flags that a BIB on the primary block must not have.
	notForPrimary suite.Scope
	// maxNumber and maxCiphertext, if set, bound a block's number and a BCB's target.
	maxNumber     uint64
	maxCiphertext int64
	// weakness says how the stack's check of an operation of ours falls short.
	weakness func(op *protocol.Operation) string
}

// isPart reports whether the operations at hand cover more than the bundle at
// hand, as they were added before it was cut (RFC 9172, section 5.2).
func (p *processor) isPart() bool { return p.bundle.IsFragment() && !p.peer.securesFragments }

// crcIsSigned reports whether removing the block's CRC would break a BIB.
func (p *processor) crcIsSigned(k *bundle.Block) bool {
	return p.peer.signsCRC && k.Type() == bundle.TypePayload && p.check.has(k.Number())
}

// suitPrimary gives the primary block the CRC that the peer needs. It does so
// even for an operation that leaves the block out, as the next one may not.
func (p *processor) suitPrimary(req *protocol.Request) error {
	has, needs := p.bundle.Primary().CRC, p.peer.primaryCRC
	switch {
	case needs == bundle.NoCRC || has == needs:
		return nil
	case !p.primaryIsBound():
		return p.setPrimaryCRC(needs)
	case req.Scope&suite.PrimaryBlock == 0 && !slices.Contains(req.Targets, p.bundle.PrimaryNumber()):
		return nil
	}
	return fault.Errorf(fault.ErrConflict, "%s can check only a primary block with %v; this one has %v, and changing that would break "+
		"an operation that covers it; accept that operation first, or leave the primary block out of the scope", p.peer.stack, needs, has)
}

// signApart gives the primary block a BIB of its own if the peer refuses the
// scope for it, and returns the targets that are left. Nothing is lost: those
// flags add no field where the primary block is the target.
func (p *processor) signApart(a *addition) ([]uint64, error) {
	if a.Scope&p.peer.notForPrimary == 0 {
		return a.Targets, nil
	}
	i := slices.Index(a.Targets, p.bundle.PrimaryNumber())
	if i < 0 {
		return a.Targets, nil
	}
	req := *a.Request
	req.Scope &^= p.peer.notForPrimary
	return slices.Concat(a.Targets[:i], a.Targets[i+1:]), p.protect(&addition{&req, a.suite, a.key, a.bind}, p.BIB, 0, a.Targets[i:i+1])
}

// admit refuses a new block that the peer could not process.
func (pr *peer) admit(s *securityBlock) error {
	for i := range s.Targets {
		t := &s.Targets[i]
		if n := max(s.Number, t.Number); pr.maxNumber > 0 && n > pr.maxNumber {
			return fault.Errorf(fault.ErrLimit, "%s cannot refer to block %d; number the blocks up to %d", pr.stack, n, pr.maxNumber)
		}
		if pr.garbles(s, t) {
			return fault.Errorf(fault.ErrLimit, "block %d has %d bytes, and %s's AES-GCM is standard only up to %d; "+
				"fragment the bundle first, then encrypt each fragment", t.Number, t.Data.Len(), pr.stack, pr.maxCiphertext)
		}
	}
	return nil
}

func (pr *peer) garbles(s *securityBlock, t *suite.Target) bool {
	return pr.maxCiphertext > 0 && s.Service == suite.Confidentiality && t.Data.Len() > pr.maxCiphertext
}

// qualify adds to the result of a check what the peer's ways mean for it.
func (p *processor) qualify(s *securityBlock, t *suite.Target, op *protocol.Operation, err error) error {
	pr, fragment := &p.peer, p.bundle.IsFragment()
	switch failed := errors.Is(err, fault.ErrFailed); {
	case failed && pr.garbles(s, t):
		return fmt.Errorf("%w; or %s made it, whose AES-GCM is not standard beyond %d bytes", err, pr.stack, pr.maxCiphertext)
	case failed && fragment:
		return fmt.Errorf("%w; or it was secured before it was cut, unlike %s's fragments, and needs reassembling first", err, pr.stack)
	case err != nil || !pr.securesFragments || op.TargetType != bundle.TypePayload || op.Scope&suite.PrimaryBlock != 0:
	case fragment:
		op.Authentic = false
		op.Caveat = "its scope leaves out the primary block, so anyone could have moved this fragment within the payload"
	default:
		op.Caveat = "its scope leaves out the primary block and " + pr.stack + " secures each fragment, so this may be only a part of a payload"
	}
	return err
}
