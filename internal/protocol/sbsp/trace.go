package sbsp

import (
	"encoding/binary"
	"fmt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
)

// trace shows the job the input of a check. The bytes come from the functions
// that the check uses, and are only cut into fields here.
func (p *processor) trace(o *operation, covered bundle.Data) {
	if p.job.Trace == nil {
		return
	}
	c := cutter{Input: protocol.Input{Block: o.number, Target: o.on, Use: "MAC input"}}
	switch k := p.bundle.Block(o.on); {
	case o.typ == typeBAB:
		p.traceBundle(&c.Input, o)
	case o.typ == typeBCB:
		c.Use = "additional data"
		if c.rest = p.additionalData(o); len(c.rest) > 0 {
			c.primary()
			c.head(k)
			c.bcb()
		}
	case k == nil:
		c.rest = p.targetFront(o, 0)
		c.primary()
	default:
		if c.rest = p.targetFront(o, covered.Len()); len(c.rest) > 0 {
			c.head(k)
		}
		c.AddData("target data", covered.Len())
	}
	if o.typ == typeBIB && o.suite.method != hmacMethod {
		c.Use = "signed data"
	}
	p.job.Trace(c.Input)
}

func (p *processor) traceBundle(in *protocol.Input, o *operation) {
	in.Add("primary block", p.bundle.AppendPrimary(nil))
	for i := range p.bundle.Blocks() {
		head, data := p.underBAB(o, i)
		number := p.bundle.Blocks()[i].Number()
		name := fmt.Sprintf("block %d (%s)", number, p.bundle.BlockName(number))
		in.Add(name+" header", head)
		if number == o.last {
			in.AddData(name+" data before the result", data.Len())
		} else {
			in.AddData(name+" data", data.Len())
		}
	}
}

// A cutter names the runs of a canonical form, from the front.
type cutter struct {
	protocol.Input
	rest []byte
}

func (c *cutter) cut(name string, n int) {
	if n > 0 {
		c.Add(name, c.rest[:n])
		c.rest = c.rest[n:]
	}
}

func (c *cutter) eid(name string) {
	n := binary.BigEndian.Uint32(c.rest)
	c.cut(name+" length", 4)
	c.cut(name, int(n))
}

func (c *cutter) primary() {
	c.cut("version", 1)
	c.cut("bundle flags", 8)
	c.cut("primary block length", 4)
	c.eid("destination")
	c.eid("source")
	c.eid("report-to")
	c.cut("creation time", 8)
	c.cut("sequence number", 8)
	c.cut("lifetime", 8)
}

func (c *cutter) head(k *bundle.Block) {
	const fixed = 1 + 8 + 8
	c.cut("target type", 1)
	c.cut("target flags", 8)
	c.cut("target EID references", len(appendHead(nil, k, 0))-fixed)
	c.cut("target length", 8)
}

func (c *cutter) bcb() {
	c.cut("BCB type", 1)
	c.cut("BCB flags", 8)
	c.cut("target occurrence", 8)
	c.cut("ciphersuite", 8)
	c.eid("security source")
	c.cut("parameters", len(c.rest))
}
