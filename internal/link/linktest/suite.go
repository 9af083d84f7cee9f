package linktest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"testing"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
)

// Run checks a layer against the contract of package link. Address returns a fresh place to listen.
func Run(t *testing.T, layer link.Layer, address func(*testing.T) string) {
	var checks sync.WaitGroup // They mostly wait, so all run at once, whatever the number of cores.
	defer checks.Wait()
	for name, check := range map[string]func(rig){
		"sizes":                   rig.sizes,
		"order":                   rig.order,
		"two senders":             rig.twoSenders,
		"refusal":                 rig.refusal,
		"later":                   rig.later,
		"size limit":              rig.sizeLimit,
		"unreadable bundle":       func(r rig) { r.tornBundle(io.ErrNoProgress) },
		"bundle under its size":   func(r rig) { r.tornBundle(nil) },
		"cancelled send":          rig.cancelledSend,
		"close":                   rig.close,
		"stop with open transfer": rig.stopWithOpenTransfer,
		"way back":                rig.wayBack,
	} {
		if name == "way back" && !layer.TwoWay {
			continue
		}
		checks.Go(func() { t.Run(name, func(t *testing.T) { check(rig{t, layer, address(t)}) }) })
	}
}

type rig struct {
	t       *testing.T
	layer   link.Layer
	address string
}

func (r rig) node(text string) eid.EID {
	id, err := eid.Parse(text)
	if err != nil {
		r.t.Fatal(err)
	}
	return id
}

func (r rig) serve(maxBundle int64) *Server {
	return Serve(r.t, r.layer, link.Config{Address: r.address, Node: r.node("ipn:20.0"), MaxBundle: maxBundle, SpoolDir: r.t.TempDir()})
}

func (r rig) dial(s *Server) Client {
	return Dial(r.t, r.layer, link.Config{Address: s.Address, Node: r.node("ipn:10.0")})
}

// pass sends one bundle, which must be the next to arrive.
func (r rig) pass(c link.Session, to Inbox, wire []byte) Arrival {
	r.t.Helper()
	outcome := Send(c, wire)
	a := to.Expect(r.t, wire, nil)
	Sent(r.t, outcome)
	return a
}

func (r rig) sizes() {
	s := r.serve(0)
	c := r.dial(s)
	for _, size := range []int{0, 300, 65000, 3 << 20} {
		wire := Bundle(1, size)
		if most := c.MaxSize(); most > 0 && int64(len(wire)) > most {
			if err := Await(r.t, Send(c, wire)); !errors.Is(err, link.ErrRefused) {
				r.t.Errorf("over MaxSize: %v, want a refusal", err)
			}
		} else if r.pass(c, s.Inbox, wire).Address == "" {
			r.t.Error("the transfer has no address")
		}
	}
}

func (r rig) order() {
	s := r.serve(0)
	c := r.dial(s)
	var outcomes []<-chan error
	for i := range uint32(8) {
		outcomes = append(outcomes, Send(c, Bundle(i, 100)))
	}
	for i := range uint32(8) {
		s.Expect(r.t, Bundle(i, 100), nil)
	}
	for _, outcome := range outcomes {
		Sent(r.t, outcome)
	}
}

func (r rig) twoSenders() {
	s := r.serve(0)
	first, second := r.dial(s), r.dial(s)
	r.pass(second, s.Inbox, Bundle(1, 10))
	r.pass(first, s.Inbox, Bundle(2, 10))
}

func (r rig) refusal() {
	s := r.serve(0)
	c := r.dial(s)
	outcome := Send(c, Bundle(1, 10))
	s.Expect(r.t, Bundle(1, 10), link.ErrRefused)
	if err := Await(r.t, outcome); link.Later(err) || r.layer.TwoWay && err == nil {
		r.t.Errorf("outcome of a refused bundle: %v", err)
	}
	r.pass(c, s.Inbox, Bundle(2, 10))
}

// later: either the sender hears that the bundle was not taken, or it is offered again.
func (r rig) later() {
	s := r.serve(0)
	wire := Bundle(1, 10)
	outcome := Send(r.dial(s), wire)
	s.Expect(r.t, wire, errors.New("the store is full"))
	select {
	case again := <-s.Inbox:
		if again.Answer(nil); !bytes.Equal(again.Wire, wire) {
			r.t.Error("other bytes were offered the second time")
		}
	case err := <-outcome:
		if err == nil {
			s.Expect(r.t, wire, nil)
		}
	}
}

func (r rig) sizeLimit() {
	fits := Bundle(1, 1000)
	s := r.serve(int64(len(fits)))
	if err := Await(r.t, Send(r.dial(s), Bundle(2, 1001))); r.layer.TwoWay && err == nil {
		r.t.Error("a bundle over the limit was acknowledged")
	}
	r.pass(r.dial(s), s.Inbox, fits)
}

func (r rig) tornBundle(cause error) {
	s := r.serve(0)
	if Await(r.t, send(r.t.Context(), r.dial(s), torn{Bundle(1, 1000), cause})) == nil {
		r.t.Fatal("half a bundle counts as sent")
	}
	r.pass(r.dial(s), s.Inbox, Bundle(2, 10))
}

func (r rig) cancelledSend() {
	c := r.dial(r.serve(0))
	ctx, cancel := context.WithCancel(r.t.Context())
	cancel()
	if err := Await(r.t, send(ctx, c, bytes.NewReader(Bundle(1, 10)))); !link.Later(err) {
		r.t.Fatalf("outcome %v, want a failure", err)
	}
	Await(r.t, c.Ended())
}

func (r rig) close() {
	s := r.serve(0)
	c := r.dial(s)
	outcome := Send(c, Bundle(1, 10))
	closed := make(chan error, 1)
	go func() { closed <- errors.Join(c.Close(r.t.Context()), c.Close(r.t.Context())) }()
	s.Expect(r.t, Bundle(1, 10), nil)
	if err := Await(r.t, closed); err != nil {
		r.t.Error("Close:", err)
	}
	if len(outcome) == 0 {
		r.t.Error("Close returned before the callback")
	}
	Sent(r.t, outcome)
	Await(r.t, c.Ended())
	if err := Await(r.t, Send(c, Bundle(2, 10))); !link.Later(err) {
		r.t.Errorf("Send after Close: %v, want a failure", err)
	}
}

func (r rig) stopWithOpenTransfer() {
	s := r.serve(0)
	outcome := Send(r.dial(s), Bundle(1, 10))
	Await(r.t, s.Inbox)
	s.Stop()
	if err := Await(r.t, outcome); r.layer.TwoWay && err == nil {
		r.t.Error("a bundle that was never taken was acknowledged")
	}
}

func (r rig) wayBack() {
	s := r.serve(0)
	c := r.dial(s)
	back := Await(r.t, s.Opened)
	from := r.pass(back, c.Inbox, Bundle(1, 10)).From
	if server := r.node("ipn:20.0"); !from.SameNode(server) || !c.Peer().SameNode(server) || !back.Peer().SameNode(r.node("ipn:10.0")) {
		r.t.Errorf("from %v, peers %v and %v", from, c.Peer(), back.Peer())
	}
}
