package bundle_test

import (
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
)

// A fragment was deleted at 9 ms because a security operation failed.
const deletion = "8201 86 84 81f4 81f4 81f4 82f509 0f 8202820201 820102 03 04"

func carrying(t tester, record []byte) *bundle.Bundle {
	b := parse(t, framed("88 07 02 00"+endpoints+"820100 00", payload))
	b.Payload().SetData(bundle.Bytes(record))
	return b
}

func TestStatusReport(t *testing.T) {
	want := bundle.StatusReport{
		Subject: bundle.ID{Source: eid.IPN(2, 1), Created: 1, Sequence: 2, Fragment: true, Offset: 3, Length: 4},
		Deleted: bundle.Status{Asserted: true, Time: bundle.V7.Time(9)},
		Reason:  bundle.ReasonFailedSecurity,
	}
	for _, record := range []string{deletion, "9f01 9f 9f 81f4 81f4 81f4 9ff509ff 81f5 ff 0f 8202820201 820102 03 04 ff ff"} {
		if got, err := carrying(t, unhex(record)).StatusReport(); err != nil || got != want {
			t.Errorf("%s: read %+v, %v", record, got, err)
		}
	}
	carrier := carrying(t, unhex(deletion))
	p := carrier.Primary()
	p.Flags = bundle.ReportDeletion
	b, err := bundle.NewStatusReport(bundle.V7, p, want)
	ok(t, err)
	wantWire(t, b, encode(t, carrier))
}

func TestBadStatusReports(t *testing.T) {
	_, err := parse(t, unhex(rfcBundle)).StatusReport()
	wantError(t, err, fault.ErrConfig, "not an administrative record")
	_, err = carrying(t, unhex("820400")).StatusReport()
	wantError(t, err, fault.ErrConfig, "type 4")
	for text, record := range map[string]string{
		"3 statuses":   "8201 84 83 81f4 81f4 81f4 00 820100 820000",
		"neither true": "8201 84 84 8100 81f4 81f4 81f4 00 820100 820000",
		"above 255":    "8201 84 84 81f4 81f4 81f4 81f4 190100 820100 820000",
		"stray":        deletion + "00",
	} {
		_, err := carrying(t, unhex(record)).StatusReport()
		wantError(t, err, bundle.ErrMalformed, text)
	}
	record := unhex(deletion)
	for n := range record {
		_, err := carrying(t, record[:n]).StatusReport()
		wantError(t, err, bundle.ErrMalformed, "status report")
	}
	b := carrying(t, nil)
	b.Payload().SetData(bundle.Range(new(zeros), 0, 1<<32))
	_, err = b.StatusReport()
	wantError(t, err, bundle.ErrLimit, "status report")
}

func FuzzStatusReport(f *testing.F) {
	f.Add(unhex(deletion))
	f.Fuzz(func(t *testing.T, record []byte) {
		b := carrying(t, record)
		report, err := b.StatusReport()
		if err != nil {
			return
		}
		b, err = bundle.NewStatusReport(bundle.V7, b.Primary(), report)
		ok(t, err)
		if again, err := b.StatusReport(); err != nil || again != report {
			t.Fatalf("%+v came back as %+v, %v", report, again, err)
		}
	})
}
