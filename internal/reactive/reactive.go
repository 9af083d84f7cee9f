// Package reactive saves what arrived of a bundle whose transfer broke off, as
// a fragment (RFC 9171, section 5.8; RFC 5050, section 5.8; RFC 6257, section 3.9).
package reactive

import (
	"errors"
	"io"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

var errNoPayload = fault.Errorf(fault.ErrRefused, "the transfer broke off too early to leave a part of the payload")

// Fragment returns the fragment that the first bytes of a bundle make. It
// borrows its payload from prefix. If all of the bundle arrived after all, that
// is returned as it came.
//
// The payload's last byte is always left to the rest, which brings the blocks
// that follow it. The payload's CRC never arrived, so nothing has checked these
// bytes: the fragment gets a new CRC of the same kind.
func Fragment(prefix bundle.Data, limits bundle.Limits) (*bundle.Bundle, error) {
	// This applies the limits, to the payload's stated length too, before any memory is taken.
	decoder, b := bundle.Decoder{Limits: limits}, new(bundle.Bundle)
	switch n, err := decoder.DecodeAt(b, prefix, 0, prefix.Len()); {
	case err == nil && n < prefix.Len():
		return nil, fault.Errorf(fault.ErrMalformed, "%d stray bytes after the end of the bundle", prefix.Len()-n)
	case err == nil:
		return b, nil
	case !errors.Is(err, io.ErrUnexpectedEOF):
		return nil, err
	}
	h, err := readHead(prefix)
	if err != nil {
		return nil, err
	}
	if _, err := decoder.Decode(b, h.hollow); err != nil {
		return nil, err
	}
	if err := checkDivisible(b); err != nil {
		return nil, err
	}
	p := b.Primary()
	if !b.IsFragment() {
		p.Flags, p.TotalLength = p.Flags|bundle.IsFragment, h.length
	} else if h.length > p.TotalLength-p.FragmentOffset {
		return nil, fault.Errorf(fault.ErrMalformed, "payload: %d bytes at offset %d reach past the total length of %d",
			h.length, p.FragmentOffset, p.TotalLength)
	}
	arrived := min(prefix.Len()-h.start, int64(h.length)-1)
	if arrived < 1 {
		return nil, errNoPayload
	}
	if err := b.SetPrimary(p); err != nil {
		return nil, fault.Errorf(fault.ErrMalformed, "%s", err.Error())
	}
	b.Payload().SetData(prefix.Slice(h.start, arrived))
	b.Payload().SetCRC(h.crc)
	return b, nil
}

func checkDivisible(b *bundle.Bundle) error {
	refuse := func(why string) error {
		return fault.Errorf(fault.ErrRefused, "the transfer broke off, and the bundle %s; it must be sent again whole", why)
	}
	switch p := b.Primary(); {
	case b.Format() == bundle.Draft06:
		return errDraft
	case p.Flags&bundle.NoFragment != 0:
		return refuse("is marked do-not-fragment")
	case p.Source.IsNull():
		return refuse("is anonymous, so its fragments could not be told from others")
	case b.IsFragment() && p.TotalLength == 0:
		return refuse("is a fragment that gives no total length")
	}
	for i := range b.Blocks() {
		if b.Format().BlockName(b.Blocks()[i].Type()) == "bab" {
			return refuse("has a BAB, which no part of it can pass")
		}
	}
	return nil
}
