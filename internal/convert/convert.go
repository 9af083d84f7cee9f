// Package convert carries a bundle from one generation of the protocol to
// another. [Bundle] changes the format of one that has been accepted, and
// [Options.Secure] gives it back the services that it had.
package convert

import (
	"fmt"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

// Bundle returns b in another format, or in its own for another protocol. The
// bundle must have been accepted, with checked as the report. It is not changed,
// and the result shares its payload.
//
// Lost has a finding for each thing that could not be carried over, and for each
// block that was although nothing had authenticated it.
func Bundle(b *bundle.Bundle, checked bpsec.Report, to bundle.Format) (converted *bundle.Bundle, lost []bundle.Finding, err error) {
	if err := checkAccepted(b, checked); err != nil {
		return nil, nil, err
	}
	c := &conversion{old: b, had: checked.Operations, from: b.Format(), to: to}
	if !c.had.provesPrimary(b) && !c.had.provesHop() {
		c.note("primary-unverified", "nothing authenticated the primary block, so new security binds endpoints and times that are unproven")
	}
	if c.from == c.to {
		c.new = b.Clone()
	} else if err := c.reframe(); err != nil {
		return nil, nil, err
	}
	for i := range b.Blocks() {
		if k := &b.Blocks()[i]; k.Type() != bundle.TypePayload {
			if err := c.extension(k); err != nil {
				return nil, nil, err
			}
		}
	}
	return c.new, c.lost, nil
}

type conversion struct {
	old, new *bundle.Bundle
	had      operations
	from, to bundle.Format
	lost     findings
}

type findings []bundle.Finding

func (f *findings) add(code, format string, args ...any) {
	*f = append(*f, bundle.Finding{Code: code, Text: fmt.Sprintf(format, args...)})
}

func (c *conversion) note(code, format string, args ...any) { c.lost.add(code, format, args...) }

// refuse takes only the text of an error among args: its kind would blame the
// caller for what is the bundle's fault.
func (c *conversion) refuse(format string, args ...any) error {
	return fault.Errorf(fault.ErrRefused, "cannot convert to %v: %s", c.to, fmt.Sprintf(format, args...))
}

func checkAccepted(b *bundle.Bundle, checked bpsec.Report) error {
	if b.IsFragment() {
		return fault.Errorf(bpsec.ErrFragment, "only a whole bundle can be converted; give all its fragments")
	}
	for i := range b.Blocks() {
		k := &b.Blocks()[i]
		switch b.Format().BlockName(k.Type()) {
		case "bab", "bib", "bcb", "esb":
			return errLeft(b, k, checked)
		}
	}
	switch {
	case checked.Encrypted:
		return fault.Errorf(fault.ErrRefused, "the payload is still encrypted, and cannot be converted until it is decrypted here")
	case !checked.Authentic:
		return fault.Errorf(fault.ErrMissing, "missing security operation: nothing proves who made the payload, and only what was verified is secured anew")
	}
	return nil
}

func errLeft(b *bundle.Bundle, k *bundle.Block, checked bpsec.Report) error {
	for i := range checked.Operations {
		if op := &checked.Operations[i]; op.Block == k.Number() && fault.Kind(op.Err) != nil {
			return fmt.Errorf("security that is not accepted here cannot be converted: %w", op.Err)
		}
	}
	return fault.Errorf(fault.ErrRefused, "%s was not accepted here and cannot be converted; convert as the node that it is for, with its key",
		place(b, k))
}

func place(b *bundle.Bundle, k *bundle.Block) string {
	return fmt.Sprintf("block %d (%s)", k.Number(), b.BlockName(k.Number()))
}

// reframe starts the new bundle, with its primary block and payload.
func (c *conversion) reframe() error {
	p, err := c.primary()
	if err != nil {
		return err
	}
	if p.Flags&bundle.IsAdministrative != 0 {
		err = c.statusReport(p)
	} else if c.new, err = bundle.New(c.to, p, c.old.Payload().Data()); err != nil {
		err = c.refuse("%v", err)
	}
	if err != nil {
		return err
	}
	c.copyHeader(c.new.Payload(), c.old.Payload())
	return nil
}
