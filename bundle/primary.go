package bundle

import (
	"fmt"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
)

// Flags are the bundle processing control flags, at their places in RFC 9171.
// Bits without a name here are kept as they came.
type Flags uint64

// The bundle flags.
const (
	IsFragment       Flags = 1 << 0
	IsAdministrative Flags = 1 << 1
	NoFragment       Flags = 1 << 2
	Singleton        Flags = 1 << 4 // the destination is one node; not in version 7
	AcknowledgeByApp Flags = 1 << 5
	ReportTime       Flags = 1 << 6
	ReportReception  Flags = 1 << 14
	ReportForwarding Flags = 1 << 16
	ReportDelivery   Flags = 1 << 17
	ReportDeletion   Flags = 1 << 18

	anyReport = ReportReception | ReportForwarding | ReportDelivery | ReportDeletion

	// Custody transfer, which RFC 9171 dropped.
	wantCustody   Flags = 1 << 3
	reportCustody Flags = 1 << 15
)

// reports returns the flags that ask for an administrative record in return.
func (f Format) reports() Flags {
	if f == V7 {
		return anyReport
	}
	return anyReport | wantCustody | reportCustody
}

// Primary holds the fields of the primary block.
type Primary struct {
	Flags       Flags
	CRC         CRC
	Destination eid.EID
	Source      eid.EID
	ReportTo    eid.EID // dtn:none if not set
	Custodian   eid.EID // only in version 6, where it is dtn:none if not set

	// Created and Lifetime count in the format's own unit: see
	// [Format.Timestamp] and [Format.Ticks]. Created is 0 if the source has no clock.
	Created  uint64
	Sequence uint64
	Lifetime uint64

	// FragmentOffset and TotalLength are used only with [IsFragment].
	FragmentOffset uint64
	TotalLength    uint64
}

// Primary returns the fields of the primary block.
func (b *Bundle) Primary() Primary { return b.primary }

// Source returns the node that made the bundle.
func (b *Bundle) Source() eid.EID { return b.primary.Source }

// Destination returns the endpoint that the bundle is for.
func (b *Bundle) Destination() eid.EID { return b.primary.Destination }

// IsFragment reports whether the payload is only a part of the original one.
func (b *Bundle) IsFragment() bool { return b.primary.Flags&IsFragment != 0 }

// PrimaryNumber returns the number by which other blocks refer to the primary block.
func (b *Bundle) PrimaryNumber() uint64 { return framings[b.format].primaryNumber }

// SetPrimary replaces the primary block. Security that covers it no longer holds.
func (b *Bundle) SetPrimary(p Primary) error {
	if p.ReportTo.IsZero() {
		p.ReportTo = eid.None()
	}
	if p.Flags&IsFragment == 0 {
		p.FragmentOffset, p.TotalLength = 0, 0
	}
	if b.format == V6 {
		return b.setPrimary6(p)
	}
	if p.Custodian.IsNull() {
		p.Custodian = eid.EID{}
	}
	if p == b.primary {
		return nil
	}
	if err := checkPrimary7(&p); err != nil {
		return fault.Errorf(fault.ErrConfig, "primary block: %w", err)
	}
	b.primary = p
	b.encodePrimary()
	return nil
}

func (b *Bundle) encodePrimary() {
	if b.format == V6 {
		b.encodePrimary6(b.addresses())
		return
	}
	b.rawPrimary, b.loosePrimary = b.appendPrimary7(make([]byte, 0, 64)), false
}

// AppendPrimary appends the encoding of the primary block in its shortest
// form, which is how it came unless a finding says otherwise. In version 6 it
// is always exactly what would be written.
func (b *Bundle) AppendPrimary(dst []byte) []byte {
	if b.loosePrimary {
		return b.appendPrimary7(dst)
	}
	return append(dst, b.rawPrimary...)
}

// An ID tells a bundle from all others. It is comparable.
type ID struct {
	Source   eid.EID
	Created  uint64
	Sequence uint64

	// Offset and Length are zero unless Fragment is set.
	Fragment bool
	Offset   uint64
	Length   uint64
}

// ID returns the bundle's identity. An anonymous bundle's is not unique.
func (b *Bundle) ID() ID {
	id := ID{Source: b.primary.Source, Created: b.primary.Created, Sequence: b.primary.Sequence}
	if b.IsFragment() {
		id.Fragment, id.Offset, id.Length = true, b.primary.FragmentOffset, uint64(b.Payload().Data().Len())
	}
	return id
}

// Whole returns the identity of the bundle that a fragment was cut from.
func (id ID) Whole() ID {
	return ID{Source: id.Source, Created: id.Created, Sequence: id.Sequence}
}

func (id ID) String() string {
	if id.Fragment {
		return fmt.Sprintf("%v %d.%d [%d+%d]", id.Source, id.Created, id.Sequence, id.Offset, id.Length)
	}
	return fmt.Sprintf("%v %d.%d", id.Source, id.Created, id.Sequence)
}
