package wire

import (
	"fmt"
	"math"

	"github.com/bundleseal/bpsec/eid"
)

// The scheme numbers of RFC 9171, section 9.6.
const (
	schemeDTN = 1
	schemeIPN = 2
)

// usualIPN is how an ipn endpoint of two numbers starts in its shortest form.
const usualIPN = "\x82\x02\x82"

// IPNForm is how many numbers an ipn endpoint is written with. RFC 9758 allows
// two or three, and a signed primary block has to keep the form it came in.
// Zero picks three only where there is an allocator.
type IPNForm uint8

// EID reads a version 7 endpoint ID.
func (c *Cursor) EID(what string) (id eid.EID, form IPNForm) {
	if p := c.buf[c.pos:]; len(p) > 3 && string(p[:3]) == usualIPN {
		c.pos += len(usualIPN)
		node := c.Uint(what)
		return eid.IPN(node, c.Uint(what)), 2
	}
	n := c.Tuple(what)
	switch scheme := c.Uint(what); {
	case scheme == schemeIPN:
		id, form = c.ipn(what)
	case scheme != schemeDTN:
		c.Failf("the %s has URI scheme number %d; only dtn (1) and ipn (2) are known", what, scheme)
	case c.Next(Unsigned):
		if c.Uint(what) != 0 {
			c.Failf("the %s is a dtn endpoint with a number other than 0", what)
		}
		id = eid.None()
	default:
		ssp := c.Take(c.Head(Text, what), what)
		var err error
		if id, err = eid.New("dtn", string(ssp)); err != nil {
			c.Failf("the %s is not an endpoint ID: %s", what, err.Error())
		} else if id.IsNull() {
			c.Failf("the %s spells dtn:none as text, not as the number 0", what)
		}
	}
	c.Close(n, 2, what)
	return id, form
}

func (c *Cursor) ipn(what string) (eid.EID, IPNForm) {
	n := c.Tuple(what)
	first, second := c.Uint(what), c.Uint(what)
	if n != 3 && (n != Indefinite || !c.Next(Unsigned)) {
		c.Close(n, 2, what)
		return eid.IPN(first, second), 2
	}
	service := c.Uint(what)
	c.Close(n, 3, what)
	if first > math.MaxUint32 || second > math.MaxUint32 {
		c.Failf("the %s has an allocator or node number above 32 bits", what)
	}
	return eid.IPN(first<<32|second, service), 3
}

// CheckEID returns an error unless version 7 can carry id.
func CheckEID(id eid.EID) error {
	if _, _, ok := id.Numbers(); ok || id.Scheme() == "dtn" {
		return nil
	}
	if id.IsZero() {
		return constError("no endpoint ID is given")
	}
	return fmt.Errorf("version 7 carries only dtn and ipn endpoints, not %v", id)
}

// AppendEID appends a version 7 endpoint ID that has passed [CheckEID].
func AppendEID(dst []byte, id eid.EID, form IPNForm) []byte {
	dst = AppendArray(dst, 2)
	node, service, ok := id.Numbers()
	switch {
	case ok && (form == 3 || form == 0 && node>>32 != 0):
		dst = AppendArray(append(dst, schemeIPN), 3)
		return AppendUint(AppendUint(AppendUint(dst, node>>32), node&math.MaxUint32), service)
	case ok:
		dst = AppendArray(append(dst, schemeIPN), 2)
		return AppendUint(AppendUint(dst, node), service)
	case id.IsNull():
		return append(dst, schemeDTN, 0)
	}
	ssp := id.SSP()
	return append(AppendHead(append(dst, schemeDTN), Text, uint64(len(ssp))), ssp...)
}
