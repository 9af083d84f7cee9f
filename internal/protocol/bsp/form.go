package bsp

import (
	"encoding/binary"
	"fmt"
	"hash"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
)

// A form takes a canonical form field by field, for a hash or for a trace. The
// same code writes to both, so a trace cannot differ from what is checked.
type form struct {
	hash  hash.Hash       // nil when tracing
	input *protocol.Input // nil unless tracing
	block *bundle.Block   // whose fields are being written; nil for the primary block
	buf   []byte
}

// formFor returns the processor's form, ready to write to h.
func (p *processor) formFor(h hash.Hash) *form {
	p.form = form{hash: h, buf: p.form.buf[:0]}
	return &p.form
}

// trace gives the job what write puts in a form, if it asks.
func (p *processor) trace(op *protocol.Operation, use string, write func(*form) error) {
	if p.job.Trace == nil {
		return
	}
	input := protocol.Input{Block: op.Block, Target: op.Target, Use: use}
	if write(&form{input: &input}) == nil { // or the check fails for the same reason
		p.job.Trace(input)
	}
}

// noAdditionalData is the form of a PCB and of an ESB (RFC 6257, sections 4.3 and 4.4).
func noAdditionalData(*form) error { return nil }

// field writes value, which may lie in f.buf.
func (f *form) field(name string, value []byte) {
	if f.input != nil {
		f.input.Add(f.qualify(name), value)
	} else {
		f.hash.Write(value)
	}
	f.buf = f.buf[:0]
}

func (f *form) text(name, value string) {
	f.buf = append(f.buf, value...)
	f.field(name, f.buf)
}

func (f *form) u8(name string, n byte) {
	f.buf = append(f.buf, n)
	f.field(name, f.buf)
}

func (f *form) u32(name string, n int) {
	f.buf = binary.BigEndian.AppendUint32(f.buf, uint32(n))
	f.field(name, f.buf)
}

func (f *form) u64(name string, n uint64) {
	f.buf = binary.BigEndian.AppendUint64(f.buf, n)
	f.field(name, f.buf)
}

// data writes a block's data, of which a trace gets only the length.
func (f *form) data(name string, data bundle.Data) error {
	if f.input != nil {
		f.input.AddData(f.qualify(name), data.Len())
		return nil
	}
	_, err := data.WriteTo(f.hash)
	return err
}

func (f *form) qualify(name string) string {
	if f.block == nil {
		return "primary block " + name
	}
	what := bundle.V6.BlockName(f.block.Type())
	if k := kindOf(f.block.Type()); k != nil {
		what = k.name
	}
	return fmt.Sprintf("block %d (%s) %s", f.block.Number(), what, name)
}
