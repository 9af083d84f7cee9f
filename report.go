package bpsec

import (
	"encoding/json"
	"errors"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// A Report says what a call found and did. It comes with an error too, and then
// tells what would have been done.
type Report struct {
	Protocol   Protocol    `json:"protocol,omitempty"`
	Operations []Operation `json:"operations"`
	// Findings are departures from the specification that do not weaken a check.
	Findings []bundle.Finding `json:"findings,omitempty"`
	// Encrypted says that the payload is ciphertext after the call.
	Encrypted bool `json:"payload_encrypted"`
	// Authentic says that the bundle passed, and its checks prove who made all of the payload.
	Authentic bool `json:"payload_authentic"`
	// Reason is the status report reason code for a refusal.
	Reason bundle.Reason `json:"reason,omitempty"`
	// Rule is the rule of the policy that refused the bundle, or the first that applied to it.
	Rule string `json:"rule,omitempty"`
	// StatusReport is the deletion report to send, if the policy wants one.
	StatusReport *bundle.Bundle `json:"-"`
}

// An Operation is one service on one target.
type Operation struct {
	Kind       string        `json:"kind,omitempty"` // of its block: "BIB", "BCB" ...
	Block      uint64        `json:"block"`
	Target     uint64        `json:"target"`
	TargetName string        `json:"target_name"`
	Service    suite.Service `json:"service"`
	Scope      suite.Scope   `json:"scope"`
	// Authentic says that the check held and proves who made the target.
	Authentic bool   `json:"authentic"`
	Suite     string `json:"suite,omitempty"`
	// Source is the security source that the block names. It is proven only as
	// far as the key is bound to it.
	Source eid.EID `json:"source,omitzero"`
	// Destination is the security destination, in a protocol that has them.
	Destination eid.EID `json:"destination,omitzero"`
	KeyID       string  `json:"kid,omitempty"`
	// ExtraKeyIDs are the further keys under which a COSE message was made, or held.
	ExtraKeyIDs []string `json:"extra_kids,omitempty"`
	// Binds are the further blocks that a COSE operation's AAD scope names.
	Binds []uint64 `json:"binds,omitempty"`
	// Caveat says how a check that held is weaker than it seems.
	Caveat  string  `json:"caveat,omitempty"`
	Outcome Outcome `json:"outcome"`
	// Reason is the reason code of RFC 9172, section 7.1, unless all is well.
	Reason bundle.Reason `json:"reason,omitempty"`
	// Rule and Role are set if a policy decided. Action is what it then did about
	// an operation that was missing or failed, in the policy's words.
	Rule   string `json:"rule,omitempty"`
	Role   string `json:"role,omitempty"`
	Action string `json:"action,omitempty"`
	// Err says why the operation did not pass. In JSON it is the text "error".
	Err error `json:"-"`

	remains bool // in the bundle
	whole   bool // it covers every block
}

// Covers reports whether an operation that is left in the bundle would break if
// the extension block with the number were changed, added or removed.
func (r Report) Covers(block uint64) bool {
	for i := range r.Operations {
		if op := &r.Operations[i]; op.remains && (op.whole || op.Target == block || slices.Contains(op.Binds, block)) {
			return true
		}
	}
	return false
}

// MarshalJSON adds the text of Err to the fields.
func (op Operation) MarshalJSON() ([]byte, error) {
	type fields Operation
	out := struct {
		fields
		Error string `json:"error,omitempty"`
	}{fields: fields(op)}
	if op.Err != nil {
		out.Error = op.Err.Error()
	}
	return json.Marshal(out)
}

// Outcome is what became of an operation.
type Outcome string

// The outcomes. Only Verified and Accepted mean that a check held.
const (
	Added        Outcome = "added"
	Verified     Outcome = "verified" // and kept
	Accepted     Outcome = "accepted" // and removed
	Failed       Outcome = "failed"
	Missing      Outcome = "missing"
	NoKey        Outcome = "no-key"
	UnknownSuite Outcome = "unknown-suite"
	NotCheckable Outcome = "not-checkable" // its target is ciphertext, or a fragment
	Skipped      Outcome = "skipped"       // not meant for this node
)

var outcomes = [...]struct {
	Outcome
	reason bundle.Reason
}{
	protocol.Skipped:      {Skipped, bundle.ReasonUnexpectedSecurity},
	protocol.Added:        {Added, 0},
	protocol.Passed:       {Verified, 0},
	protocol.Failed:       {Failed, bundle.ReasonFailedSecurity},
	protocol.NoKey:        {NoKey, bundle.ReasonFailedSecurity},
	protocol.Unknown:      {UnknownSuite, bundle.ReasonUnknownSecurity},
	protocol.NotCheckable: {NotCheckable, 0},
	protocol.Missing:      {Missing, bundle.ReasonMissingSecurity},
}

func reasonFor(err error) bundle.Reason {
	switch {
	case err == nil || errors.Is(err, ErrConfig):
		return 0
	case errors.Is(err, ErrMissing):
		return bundle.ReasonMissingSecurity
	case errors.Is(err, ErrUnknownSuite):
		return bundle.ReasonUnknownSecurity
	case errors.Is(err, ErrFailed) || errors.Is(err, ErrNoKey):
		return bundle.ReasonFailedSecurity
	case errors.Is(err, ErrConflict):
		return bundle.ReasonConflictingSecurity
	case errors.Is(err, errUnexpectedCipher):
		return bundle.ReasonUnexpectedSecurity
	case errors.Is(err, errBlockUnsupported):
		return bundle.ReasonBlockUnsupported
	case errors.Is(err, ErrMalformed):
		return bundle.ReasonBlockUnintelligible
	}
	return 0
}

// finish makes the report of a call and gives the worker back.
func (w *worker) finish(err error) (Report, error) {
	r := Report{Operations: make([]Operation, len(w.job.Operations)), Findings: w.job.Findings, Reason: reasonFor(err)}
	r.Encrypted, r.Authentic = w.job.CameEncrypted, w.authentic && err == nil
	if w.def != nil {
		r.Protocol = Protocol(w.def.Name)
	}
	for i := range w.job.Operations {
		op := &w.job.Operations[i]
		r.Operations[i].fill(op)
		if op.EncryptsPayload() {
			if op.Outcome == protocol.Added { // an error undoes the call
				r.Encrypted = r.Encrypted || err == nil
			} else {
				r.Encrypted = r.Encrypted || op.Action != protocol.Accept || err != nil
			}
		}
	}
	w.workers.Put(w)
	return r, err
}

func (op *Operation) fill(from *protocol.Operation) {
	op.Kind, op.Block, op.Target, op.TargetName = from.Kind, from.Block, from.Target, from.TargetName
	op.Service, op.Scope, op.Suite, op.Source = from.Service, from.Scope, from.Suite, from.Source
	op.Destination, op.Authentic, op.Caveat, op.Err = from.Destination, from.Authentic, from.Caveat, from.Err
	op.Outcome, op.Reason = outcomes[from.Outcome].Outcome, outcomes[from.Outcome].reason
	op.remains, op.whole, op.Binds = from.Remains(), from.Covers == protocol.CoversBundle, from.Binds
	if from.Key != nil {
		op.KeyID = from.Key.ID
	}
	for _, proof := range from.Further {
		op.ExtraKeyIDs = append(op.ExtraKeyIDs, proof.Key.ID)
	}
	if from.Action == protocol.Accept {
		op.Outcome = Accepted
	}
	if from.Decision.Role == protocol.Bystander && from.Action == protocol.Keep {
		op.Reason = bundle.ReasonUnexpectedSecurity
	}
	if op.Rule = from.Decision.Rule; op.Rule != "" {
		op.Role = roles[from.Decision.Role].String()
		if i := slices.Index(actions[:], from.Action); i >= 0 && (from.Err != nil || from.Action != protocol.Keep) {
			op.Action = policy.Action(i).String()
		}
	}
}

var roles = [...]policy.Role{protocol.Source: policy.Source, protocol.Verifier: policy.Verifier, protocol.Acceptor: policy.Acceptor}
