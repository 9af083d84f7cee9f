package bpsec

import (
	"cmp"
	"slices"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/transit"
	"github.com/bundleseal/bpsec/policy"
)

// The points at which [Node.Process] applies a policy. A bundle passes one of
// the first two, then one of the others.
const (
	Origin   = policy.Origin
	Ingress  = policy.Ingress
	Egress   = policy.Egress
	Delivery = policy.Delivery
)

// A Way is what the caller knows of a bundle's way through the node. Every
// field may be left zero.
type Way struct {
	// Entry is Origin or Ingress, and Exit is Egress or Delivery. By default the
	// bundle's source and destination decide.
	Entry, Exit policy.Point
	// In and Out name the links that it came by and leaves by.
	In, Out string
	// From is the node at the other end of In.
	From eid.EID
	// Peer is the stack at the other end of the link at hand, for rules that name none.
	Peer  string
	Stage Stage
}

// A Stage is a part of the work at one point. A node that stores bundles does
// [BeforeHop] when it stores one, and [HopOnly] when it has made its last change.
type Stage uint8

// The stages.
const (
	AllStages Stage = iota
	BeforeHop       // all but adding BABs
	HopOnly         // only that
)

// Process does what the policy asks at one point: it checks, then adds. A bundle
// that no rule fits on its way is refused, unless the policy passes it.
func (n *Node) Process(b *bundle.Bundle, at policy.Point) (Report, error) {
	return n.ProcessOn(b, at, Way{})
}

// ProcessOn is [Node.Process] for a caller that knows the bundle's way.
func (n *Node) ProcessOn(b *bundle.Bundle, at policy.Point, way Way) (Report, error) {
	w := n.start()
	p, err := w.plan(b, at, &way)
	if err == nil {
		w.backup.Set(b)
		if err = w.process(p, part{Bundle: b}); err != nil {
			b.Set(&w.backup)
		}
	}
	return w.finishProcess(b, err)
}

// ProcessFragments reassembles the fragments of one bundle, as
// [Node.AcceptFragments] does, and processes it. It is for fragments that
// [Node.ProcessOn] has answered with [ErrFragment].
func (n *Node) ProcessFragments(fragments []*bundle.Bundle, at policy.Point, way Way) (*bundle.Bundle, Report, error) {
	w := n.start()
	if err := checkFragments(fragments); err != nil {
		report, _ := w.finish(err)
		return nil, report, err
	}
	var whole part
	p, err := w.plan(mostBlocks(fragments), at, &way)
	if err == nil {
		whole, err = w.gather(p, fragments, &w.rules)
		err = w.rules.blame(w.verdict(err))
	}
	if err == nil {
		err = w.process(p, whole)
	}
	report, err := w.finishProcess(fragments[0], err)
	if err != nil {
		return nil, report, err
	}
	return whole.Bundle, report, nil
}

// plan finds the rules for b, and returns the protocol that it is received under.
func (w *worker) plan(b *bundle.Bundle, at policy.Point, way *Way) (protocol.Protocol, error) {
	if b == nil || b.Payload() == nil {
		return nil, errNoPayload
	}
	rules := w.config.Policy
	if rules == nil {
		return nil, fault.Errorf(ErrConfig, "the node has no policy to process by")
	}
	if err := w.completeWay(b, at, way); err != nil {
		return nil, err
	}
	r := &w.rules
	r.reset(&w.job, at, way)
	w.job.Node, w.job.AtDestination, w.job.Hop = w.identity(b), way.Exit == Delivery, way.From

	if r.fitting = rules.Match(r.fitting, way.query(b, at)); len(r.fitting) == 0 && way.Stage != HopOnly {
		if r.untouched = len(rules.Match(r.fitting, way.query(b, way.other(at)))) == 0; r.untouched && !rules.PassUnmatched {
			return nil, fault.Errorf(ErrUnmatched, "no rule fits a bundle from %v to %v at %v or %v; see bpsec policy explain",
				b.Source(), b.Destination(), way.Entry, way.Exit)
		}
	}
	if err := r.sort(b); err != nil {
		return nil, err
	}
	switch {
	case len(r.demands) > 0:
		p := w.protocolOf(r.demands[0].Rule)
		r.addressing = w.def.Destinations
		return p, nil
	case len(r.sources) > 0:
		return w.protocolOf(r.sources[0]), nil
	case len(r.fitting) > 0 && r.fitting[0].Protocol != "":
		return w.protocolOf(r.fitting[0]), nil
	}
	return w.use(w.fitting(b, "")[0], r.peer, w.config.Peer), nil
}

func (w *worker) protocolOf(rule *policy.Rule) protocol.Protocol {
	return w.use(Protocol(rule.Protocol).index(), rule.Peer, w.rules.peer, w.config.Peer)
}

func (w *worker) completeWay(b *bundle.Bundle, at policy.Point, way *Way) error {
	if at == Origin || at == Ingress {
		way.Entry = cmp.Or(way.Entry, at)
	} else {
		way.Exit = cmp.Or(way.Exit, at)
	}
	way.Entry, way.Exit = transit.Complete(way.Entry, way.Exit, w.config.ID, b.Source(), b.Destination())
	if way.Entry > Ingress || way.Exit != Egress && way.Exit != Delivery || at != way.Entry && at != way.Exit {
		return fault.Errorf(ErrConfig, "%q is not a point on a way from origin or ingress to egress or delivery", at)
	}
	return nil
}

func (way *Way) other(at policy.Point) policy.Point {
	if at == way.Entry {
		return way.Exit
	}
	return way.Entry
}

func (way *Way) query(b *bundle.Bundle, at policy.Point) policy.Query {
	q := policy.Query{At: at, Source: b.Source(), Destination: b.Destination(), Link: way.Out}
	if at == way.Entry {
		q.Link = way.In
	}
	return q
}

// process carries out the plan. After an error the bundle may be half edited.
func (w *worker) process(p protocol.Protocol, pt part) error {
	r, b := &w.rules, pt.Bundle
	ops, err := w.receive(p, b, r)
	if err = r.blame(w.verdict(err)); err != nil {
		return w.blame(&w.backup, err)
	}
	if err := w.enforce(p, pt, ops); err != nil {
		return err
	}
	ops = w.job.Received()
	w.authentic = pt.provenBy(ops)
	if !r.untouched && r.at == Delivery {
		if err := refuseCiphertext(ops); err != nil {
			return err
		}
	}
	if !r.untouched && (r.at == Ingress || r.at == Delivery) {
		if err := w.obeyUnknownBlocks(b, ops); err != nil {
			return err
		}
	}
	if err := w.verdict(w.applySources(b, len(ops))); err != nil {
		return err
	}
	return w.recordOnce(b)
}

// refuseCiphertext keeps an application from taking ciphertext for its data,
// unless a rule has had its say on it.
func refuseCiphertext(ops []protocol.Operation) error {
	i := slices.IndexFunc(ops, func(op protocol.Operation) bool {
		return op.EncryptsPayload() && op.Remains() && op.Decision.Rule == ""
	})
	if i < 0 {
		return nil
	}
	return ops[i].Wrap(errUnexpectedCipher)
}

var errUnexpectedCipher = fault.Errorf(ErrRefused, "the payload would be delivered as ciphertext, since no rule accepts its encryption")
