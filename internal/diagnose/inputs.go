package diagnose

import (
	"cmp"
	"encoding/hex"

	"github.com/bundleseal/bpsec/internal/protocol"
)

// maxInputs bounds the inputs of one check, to which each fragment could add.
const maxInputs = 256

// An Input is the canonical input of one operation.
type Input struct {
	// Under is "as given", or "as diagnosed" for the trial that got furthest.
	Under  string  `json:"under"`
	Block  uint64  `json:"block"`
	Target uint64  `json:"target"`
	Use    string  `json:"use"`
	Fields []Field `json:"fields"`
}

// A Field is a named run of an [Input]. A block's data has only its length, as
// it may be plaintext.
type Field struct {
	Name   string `json:"name"`
	Offset int64  `json:"offset"`
	Length int64  `json:"length"`
	Hex    string `json:"hex,omitempty"`
}

// inputs repeats a trial to trace it.
func (s *search) inputs(t *trial, under string) (inputs []Input) {
	sp := t.supposition
	sp.protocol = cmp.Or(t.report.Protocol, sp.protocol) // or inferring it would trace each candidate
	s.check(sp, func(traced protocol.Input) {
		if len(inputs) == maxInputs {
			return
		}
		in, offset := Input{Under: under, Block: traced.Block, Target: traced.Target, Use: traced.Use}, int64(0)
		for _, f := range traced.Fields {
			in.Fields = append(in.Fields, Field{f.Name, offset, f.Len, hex.EncodeToString(f.Bytes)})
			offset += f.Len
		}
		inputs = append(inputs, in)
	})
	return inputs
}
