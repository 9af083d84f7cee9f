package bpsec

import (
	"fmt"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/suite"
)

// noteBundle reports the findings in the bundle's framing and flags.
func (w *worker) noteBundle(b *bundle.Bundle) {
	for _, f := range b.Findings() {
		w.job.Note(f.Code, f.Text)
	}
}

// noteContents reports the findings that need plaintext, once ops are done.
func (w *worker) noteContents(b *bundle.Bundle, ops []protocol.Operation) {
	clockless := b.Primary().Created == 0
	ageKnown := true
	for i := range b.Blocks() {
		k := &b.Blocks()[i]
		if k.Type() == bundle.TypePayload {
			continue
		}
		name := b.Format().BlockName(k.Type())
		if encrypted(ops, k.Number()) {
			ageKnown = ageKnown && name != "age"
		} else if problem := contentProblem(b, name); problem != "" {
			w.job.Note(name+"-invalid", fmt.Sprintf("block %d (%s) %s", k.Number(), name, problem))
		}
	}
	now := w.config.Now()
	if expiry, ok := b.Expiry(now); ok && now.After(expiry) && (ageKnown || !clockless) {
		text := "the bundle is older than its lifetime"
		if !clockless {
			text = "the bundle expired at " + expiry.UTC().Format(time.RFC3339)
		}
		w.job.Note("expired", text)
	}
}

func contentProblem(b *bundle.Bundle, name string) string {
	readable := true
	switch name {
	case "previous-node":
		_, readable = b.PreviousNode()
	case "age":
		_, readable = b.Age()
	case "hop-count":
		var count, limit uint64
		if count, limit, readable = b.HopCount(); readable && (limit < 1 || limit > 255 || count > limit) {
			return fmt.Sprintf("has a count of %d and a limit of %d", count, limit)
		}
	}
	if !readable {
		return "does not hold what its type calls for"
	}
	return ""
}

// encrypted reports whether the block is still ciphertext after ops.
func encrypted(ops []protocol.Operation, number uint64) bool {
	for i := range ops {
		if op := &ops[i]; op.Target == number && op.Service == suite.Confidentiality && op.Outcome != protocol.Missing &&
			op.Action != protocol.Accept {
			return true
		}
	}
	return false
}
