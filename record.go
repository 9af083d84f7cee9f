package bpsec

import (
	"fmt"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

// A Record remembers the bundles that have passed, for a policy that takes each
// at most once (RFC 6257, section 3.7). It must be safe for concurrent use.
type Record interface {
	// Add notes a bundle that has passed every check, and reports whether it is
	// new. If it cannot tell, it is not. The expiry is zero if it is unknown.
	Add(id bundle.ID, expiry time.Time) (fresh bool, err error)
}

// recordCapacity is how many bundles the default record holds.
const recordCapacity = 1 << 20

// recordOnce refuses a second copy. Anonymous bundles cannot be told apart.
func (w *worker) recordOnce(b *bundle.Bundle) error {
	if w.rules.at != w.config.Policy.AtMostOnce || w.rules.stage == HopOnly || b.Source().IsNull() {
		return nil
	}
	expiry, known := b.Expiry(w.config.Now())
	if !known {
		expiry = time.Time{}
	}
	fresh, err := w.config.Record.Add(b.ID(), expiry)
	switch {
	case err != nil:
		return fmt.Errorf("recording the bundle: %w", err)
	case !fresh:
		return fault.Errorf(ErrDuplicate, "bundle %v has passed before, or is too old to tell, and the policy takes each at most once", b.ID())
	}
	return nil
}
