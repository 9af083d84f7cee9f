package rfc9172

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/keywrap"
	"github.com/bundleseal/bpsec/internal/testenv"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

type acceptor struct{}

func (acceptor) Decide(_ *bundle.Bundle, op *protocol.Operation) {
	op.Decision.Role = protocol.Acceptor
}
func (acceptor) Approve(*protocol.Operation) error { return nil }

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSameResultsAsION(t *testing.T) {
	ran := 0
	for _, pattern := range []string{"b[ic]b-*", "frag-b*"} {
		files, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "ion7", pattern, "bundle*.bin"))
		for _, file := range files {
			// One does not hold, and the other is what RFC 9172 forbids us to write.
			if name := filepath.Base(filepath.Dir(file)); name != "bcb-aes256-scope7-altered" && name != "bcb-over-bib-only" {
				ran++
				t.Run(name+"/"+filepath.Base(file), func(t *testing.T) { redoION(t, file) })
			}
		}
	}
	if ran == 0 {
		t.Error("the corpus has no case to run")
	}
}

// redoION takes the one operation off a bundle, and adds it with ION's random values.
func redoION(t *testing.T, file string) {
	wire, err := os.ReadFile(file)
	succeed(t, err)
	theirs, err := bundle.Parse(wire)
	succeed(t, err)
	set, err := keys.Load(filepath.Join(filepath.Dir(file), "keys.jwks"))
	succeed(t, err)
	j := &protocol.Job{Finder: set, Judge: acceptor{}, AtDestination: true, Limits: protocol.Limits{Targets: 8, Nesting: 8, TrialKeys: 8}}
	reader, writer, ours := Definition.New(ion4Name, nil).(*processor), Definition.New(ion4Name, nil).(*processor), theirs.Clone()
	ops, err := j.Receive(reader, ours)
	succeed(t, err)
	succeed(t, j.Refusal)
	op, want := ops[0], reader.blocks[0]

	parameter := func(id uint64) []byte {
		p, _ := want.Parameters[slices.IndexFunc(want.Parameters, func(f suite.Field) bool { return f.ID == id })].Bytes()
		return p
	}
	var wrapped, iv []byte
	if op.Service == suite.Integrity {
		wrapped = parameter(2)
	} else {
		wrapped, iv = parameter(3), parameter(1)
	}
	secret, _ := keywrap.Unwrap(op.Key.Secret, wrapped)
	j.Rand = bytes.NewReader(slices.Concat(secret, iv))
	j.Finder = keys.NewSet(&keys.Key{ID: "wrapping", Algorithm: "A256KW", Secret: op.Key.Secret})
	ours.Splice(0, 0, bundle.NewBlock(200, op.Block-1, 0, bundle.Data{})) // so that the new block gets ION's number
	req := &protocol.Request{
		Service: op.Service, Targets: []uint64{op.Target}, Source: op.Source, Algorithm: op.Algorithm, Scope: want.scope(),
	}
	if op.Service == suite.Integrity {
		succeed(t, j.Add(writer, ours, req))
	} else { // the tag covers ION's flags, which break RFC 9172 and which Add does not write
		succeed(t, writer.scan(j, ours))
		a, err := writer.choose(req)
		succeed(t, err)
		succeed(t, writer.protect(&a, want.Type, want.Flags, req.Targets))
	}

	if got, want := writer.blocks[0].Targets[0].Results, want.Targets[0].Results; !reflect.DeepEqual(got, want) {
		t.Errorf("results %x, want %x", got, want)
	}
	got, _ := writer.dataOf(op.Target).Bytes()
	if reader.bundle = theirs; !reflect.DeepEqual(bundle.Bytes(got), reader.dataOf(op.Target)) {
		t.Errorf("the target's data differs from ION's: %x", got)
	}
}
