package bpsec

import (
	"cmp"
	"errors"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

// finishProcess is finish with the rule that decided, and the status report.
func (w *worker) finishProcess(b *bundle.Bundle, err error) (Report, error) {
	var rule string
	var deletion *bundle.Bundle
	if err == nil {
		if len(w.rules.fitting) > 0 {
			rule = w.rules.fitting[0].Name
		}
	} else {
		if refusal, ok := errors.AsType[*ruleError](err); ok {
			rule = refusal.rule
		}
		deletion = w.deletionReport(b, err)
	}
	report, err := w.finish(err)
	report.Rule, report.StatusReport = rule, deletion
	return report, err
}

// deletionReport returns the answer to a refusal, if both the policy and the
// bundle want one (RFC 9171, section 5.10).
func (w *worker) deletionReport(b *bundle.Bundle, err error) *bundle.Bundle {
	if errors.Is(err, errNoPayload) || w.config.Policy == nil || !w.config.Policy.StatusReports ||
		fault.Kind(err) == nil || errors.Is(err, ErrConfig) || errors.Is(err, ErrFragment) || errors.Is(err, ErrDuplicate) {
		return nil
	}
	p, f, now := b.Primary(), b.Format(), w.config.Now()
	if p.Flags&(bundle.ReportDeletion|bundle.IsAdministrative) != bundle.ReportDeletion || p.ReportTo.IsNull() || p.Source.IsNull() {
		return nil
	}
	status := bundle.StatusReport{Subject: b.ID(), Deleted: bundle.Status{Asserted: true}, Reason: reasonFor(err)}
	if p.Flags&bundle.ReportTime != 0 || f == bundle.V6 {
		status.Deleted.Time = now
	}
	report, err := bundle.NewStatusReport(f, bundle.Primary{
		CRC: bundle.CRC32, Source: cmp.Or(w.config.ID, p.Destination).Node(), Destination: p.ReportTo,
		Created: f.Timestamp(now), Sequence: w.reports.Add(1), Lifetime: p.Lifetime,
	}, status)
	if err != nil { // the format cannot carry our ID
		return nil
	}
	return report
}
