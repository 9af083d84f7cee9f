package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"unicode/utf16"

	"github.com/bundleseal/bpsec"
)

// A record is the line that --json prints for a bundle.
type record struct {
	place
	ID     string `json:"id,omitempty"`
	OK     bool   `json:"ok"`
	Status int    `json:"status"`
	Kind   string `json:"kind,omitempty"`
	Error  string `json:"error,omitempty"`
	view
	bpsec.Report
}

// A view is what inspect, diagnose or policy explain adds to a report.
type view struct {
	Primary     *primaryView `json:"primary,omitempty"`
	Blocks      []blockView  `json:"blocks,omitempty"`
	Explanation *explanation `json:"explanation,omitempty"`
	Diagnosis   *diagnosis   `json:"diagnosis,omitempty"`
}

func newRecord(r *result) record {
	c := classify(r.err)
	rec := record{place: r.place, OK: r.err == nil, Status: c.status, Kind: c.name, view: r.view, Report: r.report}
	if !r.id.Source.IsZero() {
		rec.ID = r.id.String()
	}
	if rec.Operations == nil {
		rec.Operations = []bpsec.Operation{}
	}
	if r.err != nil {
		rec.Error = r.err.Error()
	}
	return rec
}

// writeJSON writes one line in ASCII, as encoding/json leaves in characters
// that can steer a terminal.
func writeJSON(w io.Writer, value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	line := make([]byte, 0, len(text)+1)
	for _, c := range string(text) {
		if c <= '~' {
			line = append(line, byte(c))
			continue
		}
		for _, unit := range utf16.AppendRune(nil, c) {
			line = fmt.Appendf(line, `\u%04x`, unit)
		}
	}
	_, err = w.Write(append(line, '\n'))
	return err
}

// explain tells of findings and of a refusal. What ends the job is told by Run.
func explain(w io.Writer, r *result) {
	for _, finding := range r.report.Findings {
		complain(w, fmt.Sprintf("%v: finding: %s", r.place, finding.Text))
	}
	if r.err != nil && classify(r.err).status != statusIO {
		complain(w, fmt.Sprintf("%v: %v", r.place, r.err))
	}
}
