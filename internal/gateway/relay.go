package gateway

import (
	"slices"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

// relay does what a forwarding node owes a bundle (RFC 9171, section 5.4), once
// it has been checked. A block that an operation covers stays as it is.
func (w *passage) relay(b *bundle.Bundle, checked bpsec.Report) error {
	if err := w.setExpiry(b, !covered(b, checked, "age")); err != nil {
		return err
	}
	if count, limit, ok := b.HopCount(); ok && !covered(b, checked, "hop-count") {
		if count >= limit {
			return fault.Errorf(errHopLimit, "the bundle has made all its %d hops", limit)
		}
		if err := b.SetHopCount(count+1, limit); err != nil {
			return fault.Errorf(fault.ErrMalformed, "%s", err.Error())
		}
	}
	// A bundle whose security is not ours to handle gets no new block.
	_, present := b.PreviousNode()
	if covered(b, checked, "previous-node") || !present && (b.Source().SameNode(w.config.Node) || slices.ContainsFunc(checked.Operations, unchecked)) {
		return nil
	}
	return b.SetPreviousNode(w.config.Node)
}

func unchecked(op bpsec.Operation) bool {
	return op.Outcome == bpsec.Skipped || op.Outcome == bpsec.NoKey || op.Outcome == bpsec.UnknownSuite
}

// covered reports whether setting the named block would break an operation.
func covered(b *bundle.Bundle, report bpsec.Report, name string) bool {
	for i := range b.Blocks() {
		if k := &b.Blocks()[i]; b.Format().BlockName(k.Type()) == name {
			return report.Covers(k.Number())
		}
	}
	return report.Covers(b.FreeNumber())
}

// setExpiry notes when the bundle is to be deleted. If its age cannot be read,
// it gets its whole lifetime from now.
func (w *passage) setExpiry(b *bundle.Bundle, ageReadable bool) error {
	p, now := b.Primary(), w.meta.Arrived
	expires, known := b.Expiry(now)
	if !known || p.Created == 0 && !ageReadable {
		expires = now.Add(b.Format().Duration(p.Lifetime))
	}
	if w.meta.Expires = expires; now.After(expires) {
		return fault.Errorf(errExpired, "the bundle expired at %s", expires.UTC().Format(time.RFC3339))
	}
	return nil
}
