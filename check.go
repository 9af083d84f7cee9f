package bpsec

import (
	"errors"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/suite"
)

// CheckOptions say what a bundle needs to pass. Nil means the defaults.
type CheckOptions struct {
	// Require lists the blocks that must be authenticated: the payload by
	// default, and nothing for [None]. A MAC, a signature or an authenticated
	// cipher under a shared key counts. What anyone could have made does not.
	Require []Target
	// MinScope is what every operation must at least bind besides its target.
	MinScope suite.Scope
}

// Verify checks the bundle as [Node.Accept] does, and leaves it as it is.
func (n *Node) Verify(b *bundle.Bundle, opts *CheckOptions) (Report, error) {
	w := n.start()
	p, err := w.protocolFor(b, toCheck)
	if err == nil {
		w.backup.Set(b)
		err = w.blame(b, w.verdict(w.check(p, &w.backup, protocol.Verifier, opts)))
	}
	return w.finish(err)
}

// Accept checks, decrypts and removes the operations that are meant for this
// node. At the bundle's destination those are all of them. Elsewhere they are
// those that name the node or that it has a key for, and the rest stay, so see
// [Report.Encrypted] before using the payload.
func (n *Node) Accept(b *bundle.Bundle, opts *CheckOptions) (Report, error) {
	w := n.start()
	return w.finish(w.edit(b, toCheck, func(p protocol.Protocol) error { return w.check(p, b, protocol.Acceptor, opts) }))
}

// Inspect lists the bundle's operations, and checks those that the node has a
// key for. It judges nothing: the error is only for security blocks that cannot
// be read or contradict each other.
func (n *Node) Inspect(b *bundle.Bundle) (Report, error) {
	w := n.start()
	p, err := w.protocolFor(b, toShow)
	if err == nil {
		w.backup.Set(b)
		w.judge = keyJudge{inspecting: true, keyless: n.config.Keys == nil && n.config.Trust == nil, localTime: n.config.LocalTime}
		_, err = w.receive(p, &w.backup, &w.judge)
		err = w.blame(b, err)
	}
	return w.finish(err)
}

func (w *worker) check(p protocol.Protocol, b *bundle.Bundle, role protocol.Role, opts *CheckOptions) error {
	ops, err := w.receive(p, b, w.judgeByKeys(role, opts))
	if err != nil || w.job.Refusal != nil {
		return err
	}
	if err := w.require(part{Bundle: b}, ops, opts); err != nil {
		return err
	}
	return w.obeyUnknownBlocks(b, ops)
}

func (w *worker) judgeByKeys(role protocol.Role, opts *CheckOptions) *keyJudge {
	w.judge = keyJudge{role: role, node: w.job.Node, atDestination: w.job.AtDestination, localTime: w.config.LocalTime}
	if opts != nil {
		w.judge.minScope = opts.MinScope
	}
	return &w.judge
}

// receive takes b through the protocol under a judge, and returns its operations.
func (w *worker) receive(p protocol.Protocol, b *bundle.Bundle, judge protocol.Judge) ([]protocol.Operation, error) {
	w.job.Judge = judge
	w.noteBundle(b)
	w.numberBlocks(b)
	ops, err := w.job.Receive(p, b)
	if err == nil && !w.job.Gathering { // a fragment may not show which of its blocks are ciphertext
		w.noteContents(b, ops)
	}
	return ops, err
}

// require refuses b unless the required blocks are authenticated. The payload
// may have been so already, in its fragments.
func (w *worker) require(pt part, ops []protocol.Operation, opts *CheckOptions) error {
	b := pt.Bundle
	w.authentic = pt.provenBy(ops)
	var required []Target
	if opts != nil {
		required = opts.Require
	}
	for _, target := range orPayload(required) {
		if target == None {
			continue
		}
		var found bool
		if w.numbers, found = protocol.AppendTargets(w.numbers[:0], b, string(target)); !found {
			return fault.Errorf(ErrMissing, "missing security operation: block %q must be authenticated, and the bundle has none", target)
		}
		for _, number := range w.numbers {
			if (!w.authentic || number != b.Payload().Number()) && !authenticated(b, ops, number) {
				return errUnauthenticated(b, ops, number)
			}
		}
	}
	return nil
}

func authenticated(b *bundle.Bundle, ops []protocol.Operation, number uint64) bool {
	for i := range ops {
		if ops[i].Authenticates(b, number) {
			return true
		}
	}
	return false
}

// errUnauthenticated gives the most telling reason why nothing vouches for a block.
func errUnauthenticated(b *bundle.Bundle, ops []protocol.Operation, number uint64) error {
	why := "nothing authenticates it"
	for i := range ops {
		switch op := &ops[i]; {
		case !op.Protects(b, number):
		case op.Err != nil:
			return op.Err
		case op.Outcome == protocol.Passed:
			why = "its " + op.Kind + " holds but does not prove who made all of it, and nothing else does"
		case op.Outcome == protocol.Skipped:
			why = "its " + op.Kind + " is for another node than this one (--node), and nothing else authenticates it"
		}
	}
	return fault.Errorf(ErrMissing, "block %d (%s): missing security operation: %s; to take it unauthenticated, require nothing (--require none)",
		number, b.BlockName(number), why)
}

// obeyUnknownBlocks does what the flags of blocks that nobody here can process
// ask for (RFC 9171, section 5.6). One that an operation still protects stays,
// as removing it would break that operation.
func (w *worker) obeyUnknownBlocks(b *bundle.Bundle, ops []protocol.Operation) error {
	for i := len(b.Blocks()) - 1; i >= 0; i-- {
		k := &b.Blocks()[i]
		if k.Flags()&(bundle.DeleteIfUnknown|bundle.RemoveIfUnknown) == 0 ||
			b.Format().BlockName(k.Type()) != "" || slices.Contains(w.config.KnownBlocks, k.Type()) {
			continue
		}
		number := k.Number()
		if k.Flags()&bundle.DeleteIfUnknown != 0 {
			return fault.Errorf(ErrRefused, "block %d (type %d) %w", number, k.Type(), errBlockUnsupported)
		}
		if !slices.ContainsFunc(ops, func(op protocol.Operation) bool { return op.Remains() && op.Freezes(b.PrimaryNumber(), number) }) {
			b.Splice(i, i+1)
		}
	}
	return nil
}

var errBlockUnsupported = errors.New("is unknown here, and its flags ask that the bundle then be deleted")

// A keyJudge decides without a policy, by where the bundle is and which keys there are.
type keyJudge struct {
	node          eid.EID
	role          protocol.Role
	minScope      suite.Scope
	atDestination bool
	inspecting    bool
	keyless       bool
	localTime     bool
}

func (k *keyJudge) Decide(_ *bundle.Bundle, op *protocol.Operation) {
	d := &op.Decision
	d.MinScope, d.LocalTime = k.minScope, k.localTime
	switch {
	case k.inspecting:
		if !k.keyless {
			d.Role, d.OnFailure = protocol.Verifier, protocol.Keep
		}
	case op.Service == suite.Authentication:
		d.Role = k.role
	case op.Destination.IsZero():
		d.Role, d.Optional = k.role, !k.atDestination
	case op.IsFor(k.node) || k.atDestination:
		d.Role = k.role
	case op.Service == suite.Integrity:
		d.Role, d.Optional = protocol.Verifier, true
	}
}

func (*keyJudge) Approve(*protocol.Operation) error { return nil }

func (*keyJudge) credit(*bundle.Bundle, []protocol.Operation) credit { return credit{} }
