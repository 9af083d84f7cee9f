package bsp

import (
	"cmp"
	"crypto/hmac"
	"fmt"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

var (
	errBadMAC   = fault.Errorf(fault.ErrFailed, "the MAC does not match: the bundle was changed, or the key is another")
	errLoneBAB  = fault.Errorf(fault.ErrFailed, "the other block of its pair is missing")
	blankResult = item.List(nil).Append(item.Signature, make([]byte, mac.SHA1.Size))
)

// A pendingMAC is the place in a new BAB for the MAC under a key.
type pendingMAC struct {
	key   *keys.Key
	value []byte
}

// authenticate adds a pair of BABs for each key. All are in place before any
// MAC is computed (RFC 6257, section 4.1).
func (p *processor) authenticate(req *protocol.Request) error {
	b := p.bundle
	if prepare := p.dialect.beforeBAB; prepare != nil {
		if err := prepare(b); err != nil {
			return err
		}
	}
	var room [4]pendingMAC
	pending := room[:0]
	for n := range 1 + len(req.ExtraKeyIDs) {
		key, err := p.macKey(req, n)
		if err != nil {
			return err
		}
		first := p.newFirst(bab, req)
		first.destination = req.Destination // even the bundle's, as it is not implied
		if previous, ok := b.PreviousNode(); ok && !sameNode(previous, req.Source) {
			first.source = req.Source // or the receiver would take that node for it
		}
		first.correlated = true
		if first.correlator, err = p.freeCorrelator(bab); err != nil {
			return err
		}
		p.push(&first)
		last := p.newSecurityBlock(bab, b.FreeNumber())
		last.correlated, last.correlator, last.result = true, first.correlator, blankResult
		b.Splice(len(b.Blocks()), len(b.Blocks()), last.encode(b))
		p.blocks = append(p.blocks, first, last)
		pending = append(pending, pendingMAC{key, last.result[len(last.result)-mac.SHA1.Size:]})
		p.added(&first, req, key)
	}
	for _, m := range pending {
		if err := p.computeMAC(m.key); err != nil {
			return err
		}
		copy(m.value, p.sum)
	}
	return nil
}

func (p *processor) macKey(req *protocol.Request, n int) (*keys.Key, error) {
	key, err := p.chooseKey(req, n, func(key *keys.Key) suite.Fit { return fit(key, keys.Sign, mac.SHA1.Name) })
	if err != nil {
		return nil, err
	}
	return key, cmp.Or(p.admit(bab, key), mac.SHA1.CheckForAdding(key))
}

// computeMAC leaves the MAC of the bundle in p.sum.
func (p *processor) computeMAC(key *keys.Key) error {
	h := p.macs.Get(mac.SHA1, key)
	err := p.writeStrict(p.formFor(h))
	p.sum = h.Sum(p.sum[:0])
	return err
}

// receiveBABs checks the BABs, of which one that holds is enough (section 3.6).
func (p *processor) receiveBABs() error {
	j := p.job
	group := p.startAlternatives()
	for i := range p.blocks {
		s := &p.blocks[i]
		if s.kind != bab || s.done {
			continue
		}
		var last *securityBlock
		for n := i + 1; n < len(p.blocks) && last == nil; n++ {
			if other := &p.blocks[n]; !other.done && s.correlates(other) && other.result != nil && s.result == nil {
				last, other.done = other, true
			}
		}
		op := p.describe(s)
		if j.Begin(p.bundle, op) {
			if err := p.checkPair(s, last, op); err != nil {
				return err
			}
		}
		p.obeyFlags(s, op)
	}
	group.settle(j)
	for _, op := range j.Operations[group.start:] {
		if op.Action == protocol.Accept || op.Action == protocol.DropOperation {
			p.voidBABs() // the others cover that pair
			break
		}
	}
	return nil
}

func (p *processor) checkPair(first, last *securityBlock, op *protocol.Operation) error {
	j := p.job
	switch {
	case p.forAnotherNode(first):
		return j.End(op, fault.Errorf(fault.ErrFailed, "it is for %v, not for this node (--node)", first.destination))
	case !first.known():
		return j.End(op, errUnknownSuite(first))
	case last == nil:
		return j.End(op, errLoneBAB)
	}
	return j.End(op, p.checkMAC(last, op))
}

// forAnotherNode reports whether a BAB names a next hop that cannot be this
// node. Between two waypoints it is for the judge to tell, by op.Destination.
func (p *processor) forAnotherNode(s *securityBlock) bool {
	return !s.destination.IsZero() && sameNode(s.destination, p.bundle.Destination()) != p.job.AtDestination
}

func (p *processor) checkMAC(last *securityBlock, op *protocol.Operation) error {
	p.trace(op, "MAC input", p.writeStrict)
	candidates, err := p.job.Keys(op.Source, keys.Verify, mac.SHA1.Name)
	if err != nil {
		return err
	}
	want, _ := last.result.Get(item.Signature)
	for _, key := range candidates {
		if err := p.computeMAC(key); err != nil {
			return err
		}
		if hmac.Equal(p.sum, want) {
			noteShortSecret(p.job, mac.SHA1, key)
			warn(op, p.weakness(bab))
			op.Key, op.Authentic = key, true
			return nil
		}
	}
	return errBadMAC
}

func noteShortSecret(j *protocol.Job, algorithm *mac.Algorithm, key *keys.Key) {
	if short := algorithm.Shortfall(key.Secret); short != "" {
		j.Note(mac.ShortKey, fmt.Sprintf("key %q %s", key.ID, short))
	}
}

func (p *processor) stripBABs() {
	for i := range p.blocks {
		if s := &p.blocks[i]; s.kind == bab {
			remove(p.bundle, s.number)
		}
	}
}
