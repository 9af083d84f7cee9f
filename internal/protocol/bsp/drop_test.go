package bsp_test

import (
	"errors"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/bsp"
)

func TestDrop(t *testing.T) {
	original := withExtension(plain())
	expect(t, nil)(node(a).Encrypt(original, nil))
	expect(t, nil)(node(a).Sign(original, nil))
	expect(t, nil)(node(g1).Sign(original, nil))
	expect(t, nil)(node(g1).Authenticate(original, nil))
	wantLayout(t, original, "BAB PIB PIB PCB 200 payload BAB")
	if !bsp.Definition.Recognize(original) {
		t.Error("the bundle is not recognized")
	}
	job := protocol.Job{Limits: protocol.Limits{Targets: 8}}
	for i, want := range []string{"PIB PIB PCB 200 payload", "PIB PCB 200 payload", "", "", "PIB PIB PCB payload"} {
		b := original.Clone()
		err := bsp.Definition.New("", nil).Drop(&job, b, b.Blocks()[i].Number())
		if want != "" {
			wantLayout(t, b, want)
			expect(t, nil)(node(z).Accept(b, nil))
		} else if !errors.Is(err, bpsec.ErrConflict) {
			t.Errorf("dropping block %d: %v", i, err)
		}
	}
}
