package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/convert"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/reactive"
	"github.com/bundleseal/bpsec/internal/store"
)

// A passage is one bundle on its way from a link to a queue.
type passage struct {
	*port // that it came by
	*security
	id      bundle.ID
	address string
	joining bool // it came as fragments, which have waited for each other
	meta    store.Meta
	route   *Route
	out     *port
	rule    string // that decided
	reason  bundle.Reason
	answer  *bundle.Bundle // the status report for a refusal
}

func (p *port) newPassage(id bundle.ID, from eid.EID, address string) *passage {
	return &passage{
		port: p, security: p.security.Load(), id: id, address: address,
		meta: store.Meta{Arrived: time.Now(), Link: p.Name, From: from, Local: p.Local},
	}
}

// spareBundles lend their memory to the bundles that are decoded next.
var spareBundles = sync.Pool{New: func() any { return new(bundle.Bundle) }}

// receive is the [link.Receiver] of the port.
func (p *port) receive(ctx context.Context, t link.Transfer, done func(error)) {
	w := p.newPassage(bundle.ID{}, t.From, t.Address)
	b, err := w.decode(t)
	if err != nil {
		done(w.refuse(ctx, err))
		return
	}
	w.id = b.ID()
	var fragment *bundle.Bundle
	if b.IsFragment() {
		fragment = b.Clone()
	}
	switch b, err = w.secure(b); {
	case errors.Is(err, bpsec.ErrFragment) && fragment != nil:
		w.hold(ctx, fragment, done)
	case err != nil:
		done(w.refuse(ctx, err))
	default:
		p.store.Apply(ctx, w.change(b), func(err error) { done(w.stored(err)) })
		spareBundles.Put(b)
	}
}

func (w *passage) decode(t link.Transfer) (*bundle.Bundle, error) {
	limits := w.config.Limits.Limits.Limits
	switch {
	case !t.Partial:
		return decode(t.Data, limits)
	case !w.policy.ReactiveFragments:
		return nil, errBrokenOff
	}
	return reactive.Fragment(t.Data, limits)
}

func decode(data bundle.Data, limits bundle.Limits) (b *bundle.Bundle, err error) {
	b, decoder, n := spareBundles.Get().(*bundle.Bundle), bundle.Decoder{Limits: limits}, int64(0)
	if data.InMemory() {
		wire, _ := data.Bytes()
		var read int
		read, err = decoder.Decode(b, wire)
		n = int64(read)
	} else {
		n, err = decoder.DecodeAt(b, data, 0, data.Len())
	}
	if err == nil && n < data.Len() {
		err = fault.Errorf(fault.ErrMalformed, "%d stray bytes after the end of the bundle", data.Len()-n)
	}
	return b, err
}

// secure takes a bundle, or all the fragments of one, through both points of its way.
func (w *passage) secure(parts ...*bundle.Bundle) (b *bundle.Bundle, err error) {
	if err := w.findRoute(parts[0].Destination()); err != nil {
		return nil, err
	}
	way := w.out.way(w.meta)
	way.Peer = w.peerAt(way.Entry, parts[0])
	var entered bpsec.Report
	if b = parts[0]; !w.joining {
		entered, err = w.ProcessOn(b, way.Entry, way)
	} else {
		b, entered, err = w.ProcessFragments(parts, way.Entry, way)
		entered = convert.Reassembled(parts, entered)
	}
	if w.note(entered, err); err != nil {
		return nil, err
	}
	old, standing := b, entered
	if w.route.Convert != "" {
		if b, err = w.convert(old, entered); err != nil {
			return nil, err
		}
		standing = bpsec.Report{}
	}
	if err := w.relay(b, standing); err != nil {
		return nil, err
	}
	way.Peer, way.Stage = w.peerAt(way.Exit, b), bpsec.BeforeHop
	left, err := w.ProcessOn(b, way.Exit, way)
	if w.note(left, err); err != nil {
		return nil, err
	}
	if w.route.Convert != "" && !w.out.Local {
		if err := convert.CheckSecured(old, entered, left); err != nil {
			return nil, err
		}
	}
	w.meta.Frozen = covered(b, left, "age")
	return b, w.checkSize(b, way, entered, left)
}

func (w *passage) findRoute(destination eid.EID) error {
	for i := range w.config.Routes {
		if w.route = &w.config.Routes[i]; w.route.Destination.Match(destination) {
			w.out = w.ports[w.route.Link]
			return nil
		}
	}
	return fault.Errorf(errNoRoute, "no route fits the destination %v", destination)
}

// way describes the way of a bundle that leaves by the port.
func (p *port) way(m store.Meta) bpsec.Way {
	way := bpsec.Way{Entry: bpsec.Ingress, Exit: bpsec.Egress, In: m.Link, Out: p.Name, From: m.From, Peer: p.Peer}
	if m.Local {
		way.Entry = bpsec.Origin
	}
	if p.Local {
		way.Exit = bpsec.Delivery
	}
	return way
}

func (w *passage) note(report bpsec.Report, err error) {
	if w.reason, w.answer = report.Reason, report.StatusReport; err != nil {
		w.rule = report.Rule
	} else {
		w.rule = cmp.Or(w.rule, report.Rule)
	}
}

// convert changes the bundle's format, which ends all its security. So that
// nothing is vouched for anew that nobody had vouched for, it must have been checked.
func (w *passage) convert(b *bundle.Bundle, checked bpsec.Report) (*bundle.Bundle, error) {
	converted, lost, err := convert.Bundle(b, checked, w.route.Convert.Format())
	for _, f := range lost {
		w.refusals.write(w.Log, noticeLevel, "not carried over", "bundle", w.id.String(), "code", f.Code, "detail", f.Text)
	}
	return converted, err
}

// checkSize refuses now what could never be sent, rather than acknowledge it.
func (w *passage) checkSize(b *bundle.Bundle, way bpsec.Way, entered, left bpsec.Report) error {
	limit := w.out.sizeLimit(0)
	if limit > 0 && b.Primary().Flags&bundle.NoFragment != 0 && w.addsBABs(b, way) {
		b, way.Stage = b.Clone(), bpsec.HopOnly
		if _, err := w.ProcessOn(b, way.Exit, way); err != nil {
			return err
		}
	}
	if limit == 0 || b.Size() <= limit {
		return nil
	}
	_, err := b.FragmentSeq(limit)
	if peer := cmp.Or(w.fragmentPeer(way.Entry, b, entered), w.fragmentPeer(way.Exit, b, left)); peer != "" {
		err = fmt.Errorf("%s cannot check a bundle that is cut after it was secured, so its sender must fragment it", peer)
	}
	if err != nil {
		return fault.Errorf(fault.ErrLimit, "it is too large for link %s: %s", w.out.Name, err.Error())
	}
	return nil
}

func (w *passage) change(b *bundle.Bundle) store.Change {
	c := store.Change{Queue: w.out.Name, Put: b, Meta: w.meta}
	way := w.out.way(w.meta)
	if at := w.policy.AtMostOnce; (at == way.Entry || at == way.Exit) && !w.id.Source.IsNull() {
		c.Once = &w.id
	}
	return c
}

// stored returns the link's answer, given the store's.
func (w *passage) stored(err error) error {
	if !errors.Is(err, context.Canceled) { // a sender that left says nothing about the store
		w.stalled.Store(err != nil && !errors.Is(err, store.ErrDuplicate) && !errors.Is(err, store.ErrTooLarge))
	}
	if err == nil {
		w.metrics.count(w.Name, w.rule, outcomeQueued, 1)
		nudge(w.out.wake)
		return nil
	}
	if answer := w.report(err); !errors.Is(err, store.ErrDuplicate) {
		return answer
	}
	return nil // the sender need not try again
}

// refuse reports a refusal, sends its status report, and returns the link's answer.
func (w *passage) refuse(ctx context.Context, err error) error {
	if b := w.answer; b != nil {
		own := w.newPassage(b.ID(), eid.EID{}, "")
		own.meta.Link, own.meta.Local = "", true
		if b, err := own.secure(b); err != nil {
			_ = own.report(err)
		} else {
			w.store.Apply(ctx, own.change(b), func(err error) { _ = own.stored(err) })
		}
	}
	return w.report(err)
}
