package bundle

import (
	"fmt"
	"math"
	"time"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

// Reason says why a status report was sent (RFC 9171, section 6.1.1).
type Reason uint8

// The reasons. Those from 12 on are from RFC 9172, section 7.1.
const (
	ReasonNone Reason = iota
	ReasonExpired
	ReasonUnidirectionalLink
	ReasonCanceled
	ReasonDepletedStorage
	ReasonDestinationUnavailable
	ReasonNoRoute
	ReasonNoContact
	ReasonBlockUnintelligible
	ReasonHopLimit
	ReasonTrafficPared
	ReasonBlockUnsupported
	ReasonMissingSecurity
	ReasonUnknownSecurity
	ReasonUnexpectedSecurity
	ReasonFailedSecurity
	ReasonConflictingSecurity
)

var reasonNames = [...]string{
	ReasonNone:                   "no additional information",
	ReasonExpired:                "lifetime expired",
	ReasonUnidirectionalLink:     "forwarded over unidirectional link",
	ReasonCanceled:               "transmission canceled",
	ReasonDepletedStorage:        "depleted storage",
	ReasonDestinationUnavailable: "destination endpoint ID unavailable",
	ReasonNoRoute:                "no known route to destination",
	ReasonNoContact:              "no timely contact with next node",
	ReasonBlockUnintelligible:    "block unintelligible",
	ReasonHopLimit:               "hop limit exceeded",
	ReasonTrafficPared:           "traffic pared",
	ReasonBlockUnsupported:       "block unsupported",
	ReasonMissingSecurity:        "missing security operation",
	ReasonUnknownSecurity:        "unknown security operation",
	ReasonUnexpectedSecurity:     "unexpected security operation",
	ReasonFailedSecurity:         "failed security operation",
	ReasonConflictingSecurity:    "conflicting security operation",
}

func (r Reason) String() string {
	if int(r) < len(reasonNames) {
		return reasonNames[r]
	}
	return fmt.Sprintf("reason %d", uint8(r))
}

// A StatusReport tells what a node did with a bundle.
type StatusReport struct {
	Subject                                 ID
	Received, Forwarded, Delivered, Deleted Status
	Custody                                 Status // was accepted; only in version 6
	Reason                                  Reason
}

// A Status says whether something happened to a bundle.
type Status struct {
	Asserted bool
	Time     time.Time // given only if the bundle asked for it with [ReportTime]
}

func (r *StatusReport) statuses() [4]*Status {
	return [...]*Status{&r.Received, &r.Forwarded, &r.Delivered, &r.Deleted}
}

const (
	recordStatusReport = 1 // the type of administrative record
	statusDepth        = 8 // how deeply a status that we do not know may nest
)

// NewStatusReport returns a bundle that carries r. Its destination in p should
// be the subject's report-to endpoint. The flags are made those of an
// administrative record, which asks for no reports itself. As with [New], a
// source without a clock goes on to call [Bundle.SetAge].
func NewStatusReport(f Format, p Primary, r StatusReport) (*Bundle, error) {
	p.Flags = p.Flags&^f.reports() | IsAdministrative
	if f == V6 {
		return newStatusReport6(p, r)
	}
	id := r.Subject
	if err := wire.CheckEID(id.Source); err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "the source of the report's subject: %w", err)
	}
	items := 4
	if id.Fragment {
		items += 2
	}
	record := wire.AppendUint(wire.AppendArray(nil, 2), recordStatusReport)
	record = wire.AppendArray(wire.AppendArray(record, items), len(r.statuses()))
	for _, s := range r.statuses() {
		if s.Asserted && !s.Time.IsZero() {
			record = wire.AppendUint(wire.AppendBool(wire.AppendArray(record, 2), true), f.Timestamp(s.Time))
		} else {
			record = wire.AppendBool(wire.AppendArray(record, 1), s.Asserted)
		}
	}
	record = wire.AppendEID(wire.AppendUint(record, uint64(r.Reason)), id.Source, 0)
	record = wire.AppendUint(wire.AppendUint(wire.AppendArray(record, 2), id.Created), id.Sequence)
	if id.Fragment {
		record = wire.AppendUint(wire.AppendUint(record, id.Offset), id.Length)
	}
	return New(f, p, Bytes(record))
}

// StatusReport returns the report that the bundle carries. The bundle must be
// whole and its payload decrypted.
func (b *Bundle) StatusReport() (StatusReport, error) {
	payload := b.Payload().data
	switch limit := (Limits{}).withDefaults().BlockSize; {
	case b.primary.Flags&IsAdministrative == 0:
		return StatusReport{}, fault.Errorf(fault.ErrConfig, "the bundle is not an administrative record")
	case b.IsFragment():
		return StatusReport{}, fault.Errorf(fault.ErrConfig, "the bundle is a fragment; reassemble it first")
	case payload.Len() > limit:
		return StatusReport{}, fault.Errorf(ErrLimit, "status report: its %d bytes are over the limit of %d", payload.Len(), limit)
	}
	record, err := payload.Bytes()
	if err != nil {
		return StatusReport{}, err
	}
	if b.format == V6 {
		return readStatusReport6(record)
	}
	c := wire.NewCursor(record)
	n := c.Tuple("administrative record")
	if t := c.Uint("record type"); t != recordStatusReport && c.Err() == nil {
		return StatusReport{}, fault.Errorf(fault.ErrConfig, "the administrative record is of type %d, not a status report", t)
	}
	r := b.format.readReport(&c)
	c.Close(n, 2, "administrative record")
	if c.End("administrative record"); c.Err() != nil {
		return StatusReport{}, fault.Errorf(ErrMalformed, "status report: %w", c.Err())
	}
	return r, nil
}

func (f Format) readReport(c *wire.Cursor) (r StatusReport) {
	n, items := c.Tuple("report"), 4
	list := c.Array("list of statuses")
	for i, s := range r.statuses() {
		if !c.More(list, i) {
			c.Failf("it has %d statuses, not 4", i)
		}
		*s = f.readStatus(c)
	}
	// The list has "at least" four items, which leaves room for new kinds.
	for i := len(r.statuses()); c.More(list, i); i++ {
		c.Item(statusDepth, "status")
	}
	reason := c.Uint("reason code")
	if reason > math.MaxUint8 {
		c.Failf("the reason code %d is above 255", reason)
	}
	r.Reason = Reason(reason)
	id := &r.Subject
	id.Source, _ = c.EID("subject's source")
	stamp := c.Tuple("creation timestamp")
	id.Created, id.Sequence = c.Uint("creation time"), c.Uint("sequence number")
	c.Close(stamp, 2, "creation timestamp")
	if n != items && c.Next(wire.Unsigned) {
		id.Fragment, id.Offset, id.Length = true, c.Uint("fragment offset"), c.Uint("fragment length")
		items += 2
	}
	c.Close(n, items, "report")
	return r
}

func (f Format) readStatus(c *wire.Cursor) Status {
	n, items := c.Tuple("status"), 1
	s := Status{Asserted: c.Bool("status")}
	if n != items && c.Next(wire.Unsigned) {
		items++
		if at := c.Uint("status time"); s.Asserted {
			s.Time = f.Time(at)
		}
	}
	c.Close(n, items, "status")
	return s
}
