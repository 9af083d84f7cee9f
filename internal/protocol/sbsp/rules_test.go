package sbsp_test

import (
	"crypto/rand"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/sbsp"
	"github.com/bundleseal/bpsec/keys"
)

func processorFor(p bpsec.Protocol) protocol.Protocol {
	if p == bpsec.SBSP00 {
		return sbsp.Definition00.New("", nil)
	}
	return sbsp.Definition01.New("", nil)
}

// dropsTargets accepts every operation, and gives up only the target of one that fails.
type dropsTargets struct{}

func (dropsTargets) Approve(*protocol.Operation) error { return nil }

func (dropsTargets) Decide(_ *bundle.Bundle, op *protocol.Operation) {
	op.Decision.Role, op.Decision.OnFailure = protocol.Acceptor, protocol.DropTarget
}

func newJob() *protocol.Job {
	return &protocol.Job{
		Finder: keys.NewSet(macKey, encKey), Rand: rand.Reader, Judge: dropsTargets{},
		Limits: protocol.Limits{Targets: 16, TrialKeys: 4},
	}
}

func numberOf(b *bundle.Bundle, t bundle.BlockType) uint64 {
	return b.Blocks()[slices.IndexFunc(b.Blocks(), func(k bundle.Block) bool { return k.Type() == t })].Number()
}

func wantFinding(t *testing.T, report bpsec.Report, code string) {
	t.Helper()
	if !slices.ContainsFunc(report.Findings, func(f bundle.Finding) bool { return f.Code == code }) {
		t.Errorf("the findings are %v, want %s", report.Findings, code)
	}
}

// fragmentOf cuts as a node does that knows no security: the blocks before the
// payload go with its start, and those after it with its end.
func fragmentOf(whole *bundle.Bundle, from, to int) *bundle.Bundle {
	b := whole.Clone()
	fields := b.Primary()
	fields.Flags, fields.FragmentOffset, fields.TotalLength = fields.Flags|bundle.IsFragment, uint64(from), uint64(len(payload))
	if err := b.SetPrimary(fields); err != nil {
		panic(err)
	}
	b.Payload().SetData(bundle.Bytes(payload[from:to]))
	at := b.Index(b.Payload().Number())
	if to < len(payload) {
		b.Splice(at+1, len(b.Blocks()))
	}
	if from > 0 {
		b.Splice(0, at)
	}
	return reread(b)
}

func TestFragmentedAfterBAB(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		for _, key := range []*keys.Key{hopKey, macKey} {
			n, b := node(p, key), plain()
			must(n.Authenticate(b, nil))
			if _, err := b.Fragment(90); err == nil {
				t.Error("a bundle with a BAB was fragmented")
			}
			// Under -01 the BAB waits for the other fragments, and under -00 it fails.
			job := newJob()
			job.Finder, job.Gathering = keys.NewSet(key), true
			op := must(job.Receive(processorFor(p), fragmentOf(b, 0, 50)))[0]
			if p == bpsec.SBSP00 {
				wantErr(t, job.Refusal, bpsec.ErrFailed)
			} else if job.Refusal != nil || op.Needs.Length != 100 || !op.Remains() || op.Authentic {
				t.Errorf("the BAB does not wait: %+v", op)
			}

			altered := []*bundle.Bundle{fragmentOf(b, 0, 50), fragmentOf(b, 50, 100)}
			if _, _, err := n.AcceptFragments(altered, nil); (err == nil) != (p == bpsec.SBSP01) {
				t.Errorf("reassembling first: %v", err)
			}
			altered[1].Payload().SetData(bundle.Bytes(make([]byte, 50)))
			if _, _, err := n.AcceptFragments(altered, none); err == nil {
				t.Error("an altered fragment was accepted")
			}
		}
	})
}

func TestFragmentLongerThanItsWhole(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		b := plain()
		must(node(p).Sign(b, nil))
		b = fragmentOf(b, 0, 100)
		b.Payload().SetData(bundle.Bytes(cat(payload, []byte("unsigned"))))
		wantErr(t, errOf(node(p).Verify(b, nil)), bpsec.ErrFailed)
	})
}

func TestFailedTargetIsDiscarded(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		for _, damaged := range []bundle.BlockType{192, bundle.TypePayload} {
			b, job := extended(), newJob()
			must(node(p).Sign(b, on("2", bpsec.Payload)))
			must(node(p).Encrypt(b, on("2", bpsec.Payload)))
			k := b.Block(numberOf(b, damaged))
			k.SetData(bundle.Bytes(make([]byte, k.Data().Len())))
			must(job.Receive(processorFor(p), b))
			if damaged == bundle.TypePayload {
				wantErr(t, job.Refusal, bpsec.ErrFailed)
				continue
			}
			wantTypes(t, b, 192, 1)
			wantBytes(t, dataOf(b, 0), []byte("second"))
			wantPayload(t, b)
		}
	})
}

func TestDrop(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		n, b := node(p), extended()
		drop := func(number uint64) error { return processorFor(p).Drop(newJob(), b, number) }
		must(n.Sign(b, on("2")))
		must(n.Encrypt(b, on("3")))
		must(n.Authenticate(b, nil))
		wantErr(t, drop(2), bpsec.ErrConflict)
		wantErr(t, drop(numberOf(b, 2)), nil)
		wantErr(t, drop(numberOf(b, 4)), bpsec.ErrConflict)
		wantErr(t, drop(b.Payload().Number()), bpsec.ErrConfig)
		wantErr(t, drop(2), nil)
		wantErr(t, drop(3), nil)
		wantTypes(t, b, 1)

		// Nobody on the way can tell what an encrypted BIB is for.
		b = extended()
		must(n.Sign(b, on("2")))
		must(n.Encrypt(b, on("type:3")))
		wantErr(t, drop(2), bpsec.ErrConflict)
		wantErr(t, errOf(n.Sign(b, on("2"))), bpsec.ErrConflict)
	})
}

func TestBIBIsEncryptedWhole(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		b := plain()
		must(node(p).Sign(b, nil))
		options := on("type:3", bpsec.Payload)
		options.Range = bpsec.ContentRange{Length: 1}
		wantErr(t, errOf(node(p).Encrypt(b, options)), bpsec.ErrConfig)
	})
}

func TestLabelsStay(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		b := extended()
		must(node(p).Sign(b, on("2", "3")))
		first, second := slices.Clone(b.Block(2).Refs()), b.Block(3).Refs()
		if len(first) != 1 || slices.Equal(first, second) {
			t.Fatalf("the labels are %v and %v", first, second)
		}
		must(node(p).Encrypt(b, on("2")))
		if got := b.Block(2).Refs(); !slices.Equal(got, first) {
			t.Errorf("the label went from %v to %v", first, got)
		}
	})
}

func TestFindings(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		n, good, iv := node(p), signature(canonicalPayload), []byte("twelve bytes")
		wantFinding(t, must(n.Accept(assemble(block(3, 0, []byte{1, 0, 5, 9}, good), payloadBlock), nil)), "reserved-suite-flags")
		wantFinding(t, must(n.Sign(plain(), &bpsec.AddOptions{Range: bpsec.ContentRange{Length: 5}})), "range-not-signed")

		ciphertext, result := seal(iv)
		bcb := cat([]byte{1, 0, 0x81, 0x65, 3}, counted(tlv(1, iv)), result)
		wantFinding(t, must(n.Inspect(assemble(block(4, 0, bcb), block(1, 8, ciphertext)))), "bcb-not-replicated")
		b := assemble(block(3, 0, []byte{1, 0, 5, 1}, good), block(4, 1, bcb), block(1, 8, ciphertext))
		wantFinding(t, must(n.Accept(b, nil)), "bib-in-clear")
		wantPayload(t, b)
	})
}

func TestEmptyReferenceList(t *testing.T) {
	eachDraft(t, func(t *testing.T, p bpsec.Protocol) {
		b, err := bundle.Parse(cat(primary, []byte{3, 0x40, 0}, counted([]byte{1, 0, 5, 1}, signature(canonicalPayload)), payloadBlock))
		if err == nil {
			_, err = node(p).Accept(b, nil)
		}
		wantErr(t, err, bpsec.ErrMalformed)
	})
}
