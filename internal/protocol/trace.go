package protocol

// An Input is the canonical input of one check, field by field, for a developer
// to compare with another stack's.
type Input struct {
	Block, Target uint64
	// Use says what the bytes are: "MAC input", "signed data" or "additional data".
	Use    string
	Fields []Field
}

// A Field is a named run of an [Input].
type Field struct {
	Name string
	// Bytes is nil for a block's data, which may be large or plaintext.
	Bytes []byte
	Len   int64
}

// Add appends a field with a copy of p.
func (in *Input) Add(name string, p []byte) {
	in.Fields = append(in.Fields, Field{name, append([]byte{}, p...), int64(len(p))})
}

// AddData appends a field of which only the length may be shown.
func (in *Input) AddData(name string, n int64) {
	in.Fields = append(in.Fields, Field{Name: name, Len: n})
}
