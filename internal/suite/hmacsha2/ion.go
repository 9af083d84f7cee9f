package hmacsha2

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/suite"
)

// ION is the context as ION 4.1.3 has it: SHA-256 where no variant is named,
// and another end to the MAC input.
var ION = func() *Profile {
	p := *Standard
	p.usual, p.frame = &variants[0], ionFrame
	return &p
}()

// ionFrame makes the payload a whole block with no flags, and leaves every
// other target bare.
func ionFrame(blk *suite.Block, t *suite.Target) (head, tail []byte, err error) {
	k := blk.Bundle.Block(t.Number)
	if k == nil || k.Type() != bundle.TypePayload {
		return nil, nil, nil
	}
	// The payload block of a new bundle has that form.
	primary := blk.Bundle.Primary()
	primary.CRC = k.CRC()
	model, err := bundle.New(bundle.V7, primary, t.Data)
	if err != nil {
		return nil, nil, err
	}
	head = model.AppendHead(nil, 0)
	if k.CRC() == bundle.NoCRC {
		return head, nil, nil
	}
	// The bundle ends with the block's CRC field and a break.
	end := make(lastBytes, crcFieldSizes[k.CRC()]+1)
	_, err = model.WriteTo(end)
	return head, end[:len(end)-1], err
}

var crcFieldSizes = [...]int{bundle.CRC16: 1 + 2, bundle.CRC32: 1 + 4}

// lastBytes keeps the end of what is written to it.
type lastBytes []byte

func (l lastBytes) Write(p []byte) (int, error) {
	n := min(len(p), len(l))
	copy(l, l[n:])
	copy(l[len(l)-n:], p[len(p)-n:])
	return len(p), nil
}
