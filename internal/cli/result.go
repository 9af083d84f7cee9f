package cli

import (
	"iter"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

// A result is what became of a unit.
type result struct {
	place
	id     bundle.ID
	bundle *bundle.Bundle           // to write, and to describe even if it was refused
	parts  []*bundle.Bundle         // if set, these are written instead
	stream iter.Seq[*bundle.Bundle] // or these, which are too many to hold
	report bpsec.Report
	view   view
	err    error

	// A staged result has its output and its report as bytes already.
	staged     bool
	wire, text []byte
}

// produced is the result of a step whose product, unless it failed, is b.
func produced(b *bundle.Bundle, report bpsec.Report, err error) result {
	return result{bundle: b, report: report, err: err}
}

// products returns the bundles to write.
func (r *result) products() []*bundle.Bundle {
	switch {
	case r.err != nil:
		return nil
	case r.parts != nil:
		return r.parts
	}
	return []*bundle.Bundle{r.bundle}
}
