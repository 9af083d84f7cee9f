package protocol

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// A Job is the work on one bundle: its surroundings, and the record of what
// happened. It is the [suite.Host] of the suites, and is reused after Reset.
type Job struct {
	Finder keys.Finder // may be nil
	Trust  *keys.Trust // may be nil
	Rand   io.Reader
	Now    func() time.Time
	Limits Limits

	Judge Judge
	// Node is who we are, when receiving.
	Node eid.EID
	// AtDestination says that the bundle goes no further than this node.
	AtDestination bool
	// Hop is the node that the link says the bundle came from, if it says.
	Hop eid.EID
	// Gathering says that more fragments are at hand, so an operation that
	// needs them is not a failure yet.
	Gathering bool
	// Trace, if set, gets the input of each check, whether or not that holds.
	Trace func(Input)
	// Suppose is set only by a [Prober], for a trial.
	Suppose Supposer

	Operations []Operation
	Findings   []bundle.Finding
	// Refusal is the first reason to drop the bundle. Processing goes on after
	// it, so that the record is complete.
	Refusal error
	// CameEncrypted is set by [Protocol.Add] if the payload is ciphertext
	// already, as the record then has no operation to show it.
	CameEncrypted bool

	first   int // the first of Operations for the bundle at hand
	choice  KeyChoice
	keyID   [1]string // backs choice when adding
	found   []*keys.Key
	adding  Protocol
	chosen  [2]choice // for encrypting, and for the other services
	untried int       // keys that fit the operation at hand, but are over the limit

	localTime   bool      // of the operation at hand
	denied      *keys.Key // one that the latest look-up left out
	validations []validation
	reread      int64 // bytes of the bundle at hand
}

// maxFindings bounds the record, to which each of a million fragments could add.
const maxFindings = 256

// Reset clears the record.
func (j *Job) Reset() {
	j.Operations, j.Findings, j.Refusal, j.first = j.Operations[:0], nil, nil, 0
	j.CameEncrypted, j.Hop, j.validations = false, eid.EID{}, nil
}

// Receive runs a protocol over a bundle, and returns the operations that it met.
func (j *Job) Receive(p Protocol, b *bundle.Bundle) ([]Operation, error) {
	j.first, j.reread = len(j.Operations), 0
	err := p.Receive(j, b)
	return j.Received(), err
}

// Reread counts bytes that a check reads beyond its target. Without a limit,
// each of a bundle's operations could bind its payload.
func (j *Job) Reread(b *bundle.Bundle, size int64) error {
	j.reread += size
	if over := j.reread - j.Limits.Unstreamed; over > 0 && over/int64(max(1, j.Limits.Recipients)) > b.Size() {
		return fault.Errorf(fault.ErrLimit, "the bundle's operations bind %d bytes in all, and the limit is %d times its size plus %d (--max-unstreamed)",
			j.reread, j.Limits.Recipients, j.Limits.Unstreamed)
	}
	return nil
}

// Add runs a protocol on a request.
func (j *Job) Add(p Protocol, b *bundle.Bundle, req *Request) error {
	j.adding = p
	return p.Add(j, b, req)
}

// Received returns the record from the start of the latest Receive on.
func (j *Job) Received() []Operation { return j.Operations[j.first:] }

// Refuse gives a reason to drop the bundle.
func (j *Job) Refuse(err error) {
	if j.Refusal == nil {
		j.Refusal = err
	}
}

// Random implements [suite.Host].
func (j *Job) Random(p []byte) error {
	if _, err := io.ReadFull(j.Rand, p); err != nil {
		return fmt.Errorf("reading random bytes: %w", err)
	}
	return nil
}

// Note implements [suite.Host].
func (j *Job) Note(code, text string) {
	if f := (bundle.Finding{Code: code, Text: text}); len(j.Findings) < maxFindings && !slices.Contains(j.Findings, f) {
		j.Findings = append(j.Findings, f)
	}
}

// New returns a blank operation at the end of the record, for the protocol to
// describe and pass on to Begin or Added. The pointer is good until the next call.
func (j *Job) New() *Operation {
	j.Operations = append(j.Operations, Operation{})
	op := &j.Operations[len(j.Operations)-1]
	op.Action = Keep
	return op
}

// NameTarget notes what the operation's target is in b. Begin and Added do so,
// and a protocol does it again if decrypting shows the target to be another.
func (op *Operation) NameTarget(b *bundle.Bundle) {
	op.TargetType, op.TargetName = 0, b.BlockName(op.Target)
	if k := b.Block(op.Target); k != nil {
		op.TargetType = k.Type()
	}
}

// Added completes the record of a new operation.
func (j *Job) Added(b *bundle.Bundle, op *Operation, req *Request) {
	op.NameTarget(b)
	op.Outcome, op.Decision.Role, op.Decision.Rule = Added, Source, req.Rule
}

// Begin asks the judge about an operation and reports whether to check it. If
// so, End or NotCheckable must follow. Either way op.Action then says what to do.
func (j *Job) Begin(b *bundle.Bundle, op *Operation) bool { return j.BeginOr(b, op, nil) }

// Preview returns the judge's word on the operation that New made last, and
// takes it off the record.
func (j *Job) Preview(b *bundle.Bundle, op *Operation) Decision {
	op.NameTarget(b)
	j.Judge.Decide(b, op)
	j.Operations = j.Operations[:len(j.Operations)-1]
	return op.Decision
}

// BeginOr is Begin with a decision, unless nil, for an operation that the judge
// would leave alone.
func (j *Job) BeginOr(b *bundle.Bundle, op *Operation, otherwise *Decision) bool {
	op.NameTarget(b)
	d := &op.Decision
	if j.Judge.Decide(b, op); d.Role == Bystander && otherwise != nil {
		*d = *otherwise
	}
	j.choice, j.untried, j.localTime = d.Keys, 0, d.LocalTime
	switch {
	case d.Role == Bystander:
		if d.Discard && op.Service != suite.Confidentiality {
			op.Action = DropOperation
		}
	case d.Objection != nil:
		j.fail(op, Failed, d.Objection)
	case op.Service == suite.Authentication && !op.IsFor(j.Node):
		j.fail(op, Failed, fault.Errorf(fault.ErrFailed, "it was made for the hop to %v, and this node is %v", op.Destination, j.Node))
	case d.MinScope&^op.Scope != 0:
		j.fail(op, Failed, fault.Errorf(fault.ErrFailed, "its scope is %d, and at least %d is required", op.Scope, d.MinScope))
	default:
		return true
	}
	return false
}

// End records the result of a check. It returns an error only if err says
// nothing about the operation, as when reading failed.
func (j *Job) End(op *Operation, err error) error {
	if err == nil {
		err = j.Judge.Approve(op)
	}
	if err == nil {
		op.Outcome = Passed
		if op.Decision.Role == Acceptor {
			op.Action = Accept
		}
		return nil
	}
	op.Key, op.Further, op.Authentic = nil, nil, false
	switch kind := fault.Kind(err); {
	case errors.Is(kind, fault.ErrNoKey):
		j.fail(op, NoKey, err)
	case errors.Is(kind, fault.ErrUnknownSuite):
		j.fail(op, Unknown, err)
	case errors.Is(kind, fault.ErrFailed):
		if j.untried > 0 {
			err = fmt.Errorf("%w; %d more keys fit, beyond the limit of %d to try", err, j.untried, j.Limits.TrialKeys)
		}
		j.fail(op, Failed, err)
	default:
		op.Outcome, op.Err = Failed, op.Wrap(err)
		return op.Err
	}
	return nil
}

// NotCheckable records that something stands in the way of a check, such as
// the target being ciphertext.
func (j *Job) NotCheckable(op *Operation, why error) { j.fail(op, NotCheckable, why) }

// NeedsMore records that the operation covers an extent of which the bundle is
// only a fragment.
func (j *Job) NeedsMore(op *Operation, extent Extent) {
	op.Needs = extent
	if j.Gathering {
		op.Outcome = NotCheckable
		return
	}
	if d := &op.Decision; d.Role == Acceptor || d.OnFailure != Keep {
		d.OnFailure = DropBundle // nothing has failed that would justify an edit
	}
	j.NotCheckable(op, ErrFragment)
}

func (j *Job) fail(op *Operation, outcome Outcome, err error) {
	op.Outcome, op.Err = outcome, op.Wrap(err)
	d := &op.Decision
	if d.Optional && outcome != Failed {
		d.Role = Bystander
		return
	}
	op.Action = d.OnFailure
	// RFC 9172, section 5.1.1: what an acceptor cannot decrypt is discarded.
	if op.Service == suite.Confidentiality && (op.Action == DropOperation || op.Action == Keep && d.Role == Acceptor) {
		op.Action = DropTarget
	}
	j.Apply(op)
}

// Apply refuses the bundle, for the reason op.Err, if op.Action amounts to that.
func (j *Job) Apply(op *Operation) {
	if op.Action == DropTarget && (op.TargetType <= bundle.TypePayload || op.Covers != CoversTarget) {
		op.Action = DropBundle
	}
	if op.Action == DropBundle {
		j.Refuse(op.Err)
	}
}

// Unprocessed obeys the flags of a security block whose suite is unknown here,
// for an operation that was left unchecked (RFC 9171, section 5.6).
func (j *Job) Unprocessed(op *Operation, flags bundle.BlockFlags) {
	if op.Action != Keep || flags&(bundle.DeleteIfUnknown|bundle.RemoveIfUnknown) == 0 {
		return
	}
	switch {
	case flags&bundle.DeleteIfUnknown != 0:
		op.Action = DropBundle
	case op.Service == suite.Confidentiality:
		op.Action = DropTarget
	default:
		op.Action = DropOperation
	}
	op.Outcome = Unknown
	op.Err = op.Wrap(fault.Errorf(fault.ErrUnknownSuite, "%s is unknown here, and the block's flags forbid passing it on", op.Suite))
	j.Apply(op)
}

// Wrap puts the operation's block, source and target in front of err.
func (op *Operation) Wrap(err error) error {
	if op.TargetType == bundle.TypePayload || op.Covers == CoversBundle || op.TargetName == "" {
		return fmt.Errorf("block %d (%s from %v): %w", op.Block, op.Kind, op.Source, err)
	}
	return fmt.Errorf("block %d (%s from %v) on block %d (%s): %w", op.Block, op.Kind, op.Source, op.Target, op.TargetName, err)
}
