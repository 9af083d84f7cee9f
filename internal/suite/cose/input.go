package cose

import (
	"bytes"
	"io"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/suite"
)

// A run is encoded fields, among which the data of blocks stays where it is.
type run struct {
	buf    []byte
	fields []field
	data   []bundle.Data
}

// A field ends at an offset in its run's buf. If it is a byte string with a
// block's data, only the head is there.
type field struct {
	name    string
	end     int
	hasData bool
}

func (r *run) reset() { r.buf, r.fields, r.data = r.buf[:0], r.fields[:0], r.data[:0] }

// add takes r.buf with a field appended.
func (r *run) add(name string, buf []byte) {
	r.buf, r.fields = buf, append(r.fields, field{name: name, end: len(buf)})
}

func (r *run) addData(name string, data bundle.Data) {
	r.buf = wire.AppendHead(r.buf, wire.Bytes, uint64(data.Len()))
	r.fields, r.data = append(r.fields, field{name, len(r.buf), true}), append(r.data, data)
}

func (r *run) size() int64 {
	n := int64(len(r.buf))
	for _, data := range r.data {
		n += data.Len()
	}
	return n
}

// writeTo is for a writer that cannot fail, though reading can.
func (r *run) writeTo(w io.Writer) error {
	start, data := 0, r.data
	for i := 0; len(data) > 0; i++ {
		if f := r.fields[i]; f.hasData {
			_, _ = w.Write(r.buf[start:f.end])
			if _, err := data[0].WriteTo(w); err != nil {
				return err
			}
			start, data = f.end, data[1:]
		}
	}
	_, _ = w.Write(r.buf[start:])
	return nil
}

// An input is a Sig_structure, MAC_structure or Enc_structure (RFC 9052,
// sections 4.4, 6.3 and 5.3): the external AAD, and what comes around it.
type input struct {
	head, aad, tail run
	use             string // empty until frame has run
	flat            []byte
}

// frame puts the structure of a message around the external AAD. Only a
// COSE_Sign has a signer's protected header.
func (in *input) frame(f *form, body, signer []byte, payload bundle.Data) {
	head, items := &in.head, 3
	head.reset()
	in.tail.reset()
	if in.use = f.use; f.service == suite.Integrity {
		in.tail.addData("target data", payload)
		items++
	}
	if f == signMany {
		items++
	}
	head.add("context", appendText(wire.AppendArray(head.buf, items), f.context))
	head.add("protected header", wire.AppendBytes(head.buf, body))
	if f == signMany {
		head.add("signer's protected header", wire.AppendBytes(head.buf, signer))
	}
	head.add("external AAD head", wire.AppendHead(head.buf, wire.Bytes, uint64(in.aad.size())))
}

func appendText(dst []byte, text string) []byte {
	return append(wire.AppendHead(dst, wire.Text, uint64(len(text))), text...)
}

func (in *input) runs() [3]*run { return [...]*run{&in.head, &in.aad, &in.tail} }

func (in *input) writeTo(w io.Writer) error {
	for _, r := range in.runs() {
		if err := r.writeTo(w); err != nil {
			return err
		}
	}
	return nil
}

// whole returns the input in one piece, which is good until the next call.
func (in *input) whole(a *algorithm, limit int64) ([]byte, error) {
	if len(in.aad.data)+len(in.tail.data) == 0 {
		in.flat = append(append(in.flat[:0], in.head.buf...), in.aad.buf...)
		return in.flat, nil
	}
	size := in.head.size() + in.aad.size() + in.tail.size()
	if size > limit {
		advice := "sign with ECDSA or RSA-PSS, which stream"
		if !a.signs() {
			advice = "bind no large block"
		}
		return nil, fault.Errorf(fault.ErrLimit, "%s needs its %d bytes of %s in memory, and the limit is %d; raise the limit, or %s",
			a.name, size, in.use, limit, advice)
	}
	buf := bytes.NewBuffer(make([]byte, 0, size))
	err := in.writeTo(buf)
	return buf.Bytes(), err
}

// Describe implements [rfc9173.Describer]. Of several signatures, it shows the
// input of the last that was tried.
func (s *Suite) Describe(out rfc9173.Input, _ *suite.Block, _ *suite.Target) string {
	if s.input.use == "" {
		return ""
	}
	for _, r := range s.input.runs() {
		start, data := 0, r.data
		for _, f := range r.fields {
			if f.hasData {
				out.Add("byte string head", r.buf[start:f.end])
				out.AddData(f.name, data[0].Len())
				data = data[1:]
			} else {
				out.Add(f.name, r.buf[start:f.end])
			}
			start = f.end
		}
	}
	return s.input.use
}
