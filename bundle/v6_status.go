package bundle

import (
	"strings"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/wire"
)

// The status reports of version 6: RFC 5050, section 6.1.1.

const recordForFragment = 0x01

// statuses6 returns the statuses in the order of their flag bits.
func (r *StatusReport) statuses6() [5]*Status {
	return [...]*Status{&r.Received, &r.Custody, &r.Forwarded, &r.Delivered, &r.Deleted}
}

func newStatusReport6(p Primary, r StatusReport) (*Bundle, error) {
	id := r.Subject
	if err := checkEID6(id.Source); err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "the source of the report's subject: %w", err)
	}
	record := []byte{recordStatusReport << 4, 0, byte(r.Reason)}
	if id.Fragment {
		record[0] |= recordForFragment
		record = wire.AppendSDNV(wire.AppendSDNV(record, id.Offset), id.Length)
	}
	for i, s := range r.statuses6() {
		if s.Asserted {
			record[1] |= 1 << i
			record = wire.AppendSDNV(wire.AppendSDNV(record, V6.Timestamp(s.Time)), uint64(s.Time.Nanosecond()))
		}
	}
	record = wire.AppendSDNV(wire.AppendSDNV(record, id.Created), id.Sequence)
	return New(V6, p, Bytes(wire.AppendCounted(record, []byte(id.Source.Scheme()+":"+id.Source.SSP()))))
}

func readStatusReport6(record []byte) (StatusReport, error) {
	c := wire.NewCursor(record)
	kind := c.Byte("record type")
	if kind>>4 != recordStatusReport && c.Err() == nil {
		return StatusReport{}, fault.Errorf(fault.ErrConfig, "the administrative record is of type %d, not a status report", kind>>4)
	}
	asserted := c.Byte("status flags")
	r := StatusReport{Reason: Reason(c.Byte("reason code"))}
	id := &r.Subject
	if kind&recordForFragment != 0 {
		id.Fragment, id.Offset, id.Length = true, c.SDNV("fragment offset"), c.SDNV("fragment length")
	}
	for i, s := range r.statuses6() {
		if s.Asserted = asserted>>i&1 != 0; !s.Asserted {
			continue
		}
		if seconds, nanos := c.SDNV("status time"), c.SDNV("status time"); seconds != 0 {
			s.Time = V6.Time(seconds).Add(time.Duration(min(nanos, uint64(time.Second-1))))
		}
	}
	id.Created, id.Sequence = c.SDNV("creation time"), c.SDNV("sequence number")
	scheme, ssp, split := strings.Cut(string(c.Counted("subject's source")), ":")
	var err error
	if id.Source, err = eid.New(scheme, ssp); err != nil || !split {
		c.Failf("the subject's source is not an endpoint ID")
	}
	if c.End("administrative record"); c.Err() != nil {
		return StatusReport{}, fault.Errorf(ErrMalformed, "status report: %w", c.Err())
	}
	return r, nil
}
