package convert

import (
	"math"
	"strings"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

const (
	commonFlags = bundle.IsAdministrative | bundle.NoFragment | bundle.AcknowledgeByApp |
		bundle.ReportReception | bundle.ReportForwarding | bundle.ReportDelivery | bundle.ReportDeletion

	// RFC 5050, section 4.2.
	custodyFlags  bundle.Flags = 1<<3 | 1<<15
	priorityFlags bundle.Flags = 3 << 7

	perSecond = 1000 // the ticks of version 7; the other formats count seconds
)

func (c *conversion) primary() (bundle.Primary, error) {
	old := c.old.Primary()
	p := bundle.Primary{Flags: c.flags(old), CRC: old.CRC, Destination: old.Destination, Source: old.Source, ReportTo: old.ReportTo}
	if p.CRC == bundle.NoCRC { // RFC 9171, section 4.3.1
		p.CRC = bundle.CRC32
	}
	for _, id := range [...]eid.EID{p.Destination, p.Source, p.ReportTo} {
		if !c.carries(id) {
			return p, c.refuse("the endpoint %v is not of the form dtn://NODE/SERVICE", id)
		}
	}
	var err error
	if p.Created, p.Sequence, err = c.timestamp(old.Created, old.Sequence); err != nil {
		return p, err
	}
	p.Lifetime = old.Lifetime
	switch {
	case c.from == bundle.V7:
		if p.Lifetime /= perSecond; p.Lifetime == 0 && old.Lifetime != 0 {
			return p, c.refuse("the lifetime of %v is less than the second that it counts in", c.from.Duration(old.Lifetime))
		}
		if early := old.Created%perSecond + old.Lifetime%perSecond; early != 0 {
			c.note("time-precision", "%v counts whole seconds, so the bundle expires %v earlier", c.to, c.from.Duration(early))
		}
	case c.to == bundle.V7:
		// The milliseconds that the creation time gained must not put off the expiry.
		p.Lifetime = min(p.Lifetime, math.MaxUint64/perSecond) * perSecond
		p.Lifetime -= min(p.Lifetime, p.Created%perSecond)
	}
	return p, nil
}

// carries holds the one rule on endpoints that building a bundle leaves
// unchecked (RFC 9171, section 4.2.5.1.1).
func (c *conversion) carries(id eid.EID) bool {
	return c.to != bundle.V7 || id.Scheme() != "dtn" || id.IsNull() || strings.HasPrefix(id.SSP(), "//")
}

// timestamp moves the milliseconds between the creation time and the last three
// digits of the sequence number. Each direction undoes the other, so different
// bundles stay different, and a status report that comes back names the bundle
// as its source knows it.
func (c *conversion) timestamp(created, sequence uint64) (uint64, uint64, error) {
	switch {
	case created == 0:
	case c.from == bundle.V7:
		if created < perSecond {
			return 0, 0, c.refuse("the creation time of %d ms would become 0, which means no clock", created)
		}
		if sequence > (math.MaxUint64-created%perSecond)/perSecond {
			return 0, 0, c.refuse("the sequence number %d leaves no room for the milliseconds that keep bundles apart", sequence)
		}
		return created / perSecond, sequence*perSecond + created%perSecond, nil
	case c.to == bundle.V7:
		if created > (math.MaxUint64-sequence%perSecond)/perSecond {
			return 0, 0, c.refuse("the creation time %d does not fit in milliseconds", created)
		}
		return created*perSecond + sequence%perSecond, sequence / perSecond, nil
	}
	return created, sequence, nil
}

func (c *conversion) flags(old bundle.Primary) bundle.Flags {
	flags, rest := old.Flags&commonFlags, old.Flags&^commonFlags
	take := func(mask bundle.Flags) bundle.Flags {
		taken := rest & mask
		rest &^= mask
		return taken
	}
	singleton := isSingleton(old.Destination)
	if c.from != bundle.V7 {
		if take(custodyFlags) != 0 || !old.Custodian.IsZero() && !old.Custodian.IsNull() {
			c.note("custody-lost", "custody transfer is not carried over to %v", c.to)
		}
		stated := take(bundle.Singleton) != 0
		if c.to == bundle.V7 && stated != singleton {
			c.note("singleton-lost", "%v cannot say whether %v is one node, other than by its name", c.to, old.Destination)
		}
		singleton = stated
	}
	if singleton && c.to != bundle.V7 {
		flags |= bundle.Singleton
	}
	if c.from == bundle.V6 {
		if take(priorityFlags) != 0 {
			c.note("priority-lost", "%v has no priority", c.to)
		}
	} else if timed := take(bundle.ReportTime); c.to != bundle.V6 { // whose reports always give the time
		flags |= timed
	}
	if rest != 0 {
		c.note("flags-lost", "the bundle flags %#x have no meaning in %v", uint64(rest), c.to)
	}
	return flags
}

// isSingleton follows RFC 9171, section 4.2.5.1.
func isSingleton(id eid.EID) bool {
	_, demux, _ := strings.Cut(strings.TrimPrefix(id.SSP(), "//"), "/")
	return !id.IsNull() && !strings.HasPrefix(demux, "~")
}

// statusReport starts the new bundle with the old one's record, written anew.
func (c *conversion) statusReport(p bundle.Primary) error {
	r, err := c.old.StatusReport()
	if err != nil {
		return c.refuse("%v", err)
	}
	if r.Subject.Created, r.Subject.Sequence, err = c.timestamp(r.Subject.Created, r.Subject.Sequence); err != nil {
		return err
	}
	if !c.carries(r.Subject.Source) {
		return c.refuse("the status report is about a bundle from %v, which is not of the form dtn://NODE/SERVICE", r.Subject.Source)
	}
	asserted, rounded := false, false
	for _, s := range [...]bundle.Status{r.Received, r.Forwarded, r.Delivered, r.Deleted} {
		asserted = asserted || s.Asserted
		rounded = rounded || c.to != bundle.V6 && time.Duration(s.Time.Nanosecond())%c.to.Duration(1) != 0
	}
	if r.Custody.Asserted {
		if !asserted {
			return c.refuse("the status report tells only of custody")
		}
		c.note("custody-lost", "the status report no longer says that custody was accepted")
	}
	if rounded {
		c.note("time-precision", "the status report's times are rounded down to %v", c.to.Duration(1))
	}
	// RFC 5050, section 6.1.1, shares only the codes up to this one.
	if r.Reason > bundle.ReasonBlockUnintelligible && (c.from == bundle.V6 || c.to == bundle.V6) {
		c.note("reason-lost", "the status report's reason code %d does not mean the same in %v", uint8(r.Reason), c.to)
		r.Reason = bundle.ReasonNone
	}
	if c.new, err = bundle.NewStatusReport(c.to, p, r); err != nil {
		return c.refuse("%v", err)
	}
	return nil
}
