package bpsec

import (
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/suite"
)

// AddOptions say how to add an operation. Nil means the defaults.
type AddOptions struct {
	// Targets are the blocks to protect: the payload by default.
	Targets []Target
	// KeyID may be left out when one key fits.
	KeyID string
	// Suite names one of the protocol's suites. By default the key decides.
	Suite string
	// Algorithm is the JOSE name of the MAC or cipher, for a key that leaves it
	// open, as a wrapping key does.
	Algorithm string
	// Scope is what a BPSec operation binds besides its target: everything by default.
	Scope *suite.Scope
	// Bind are further blocks whose header and data a COSE operation binds. They
	// cannot change, or be encrypted, while the operation is in the bundle.
	Bind []Target

	// ExtraKeyIDs add the operation under further keys, side by side: COSE's
	// signers or recipients, or BSP's key rollover and parallel signatures.
	ExtraKeyIDs []string
	// Destination is BSP's security destination: the node that is to accept the
	// operation, if that is not the bundle's destination.
	Destination eid.EID
	// Range is SBSP's content range: the part of the target's data to protect.
	// The zero value is all of it.
	Range ContentRange
}

// A ContentRange is a part of a target's data, in bytes.
type ContentRange struct{ Offset, Length uint64 }

// Sign adds integrity. Sign before encrypting.
func (n *Node) Sign(b *bundle.Bundle, opts *AddOptions) (Report, error) {
	return n.add(b, suite.Integrity, opts)
}

// Encrypt adds confidentiality. A signature on a target is hidden with it.
func (n *Node) Encrypt(b *bundle.Bundle, opts *AddOptions) (Report, error) {
	return n.add(b, suite.Confidentiality, opts)
}

// Authenticate adds a BAB, which protects the whole of a version 6 bundle for one
// hop. It comes last: after every other operation, and after fragmenting.
func (n *Node) Authenticate(b *bundle.Bundle, opts *AddOptions) (Report, error) {
	return n.add(b, suite.Authentication, opts)
}

func (n *Node) add(b *bundle.Bundle, service suite.Service, opts *AddOptions) (Report, error) {
	if opts == nil {
		opts = new(AddOptions)
	}
	w := n.start()
	return w.finish(w.edit(b, toAdd, func(p protocol.Protocol) error {
		w.noteBundle(b)
		w.numberBlocks(b)
		req, err := w.newRequest(b, service, opts)
		if err != nil {
			return err
		}
		return w.add(p, b, req)
	}))
}

func (w *worker) newRequest(b *bundle.Bundle, service suite.Service, opts *AddOptions) (*protocol.Request, error) {
	req := &w.request
	*req = protocol.Request{
		Service: service, Targets: req.Targets[:0], Source: w.securitySource(b),
		KeyID: opts.KeyID, Suite: strings.ToLower(opts.Suite), Algorithm: opts.Algorithm, Scope: suite.FullScope,
		ExtraKeyIDs: opts.ExtraKeyIDs, Destination: opts.Destination, Range: protocol.Extent(opts.Range),
	}
	switch def := w.def; {
	case opts.Scope != nil && !def.Scopes:
		return nil, fault.Errorf(ErrConfig, "%s has no scope to choose", def.Name)
	case len(opts.Bind) > 0 && !def.Binds:
		return nil, fault.Errorf(ErrConfig, "%s cannot bind further blocks; that takes the suite cose of bpsec", def.Name)
	case opts.Range != ContentRange{} && !def.Ranges:
		return nil, fault.Errorf(ErrConfig, "%s has no content ranges", def.Name)
	case opts.Range.Length == 0 && opts.Range.Offset != 0:
		return nil, fault.Errorf(ErrConfig, "the content range is empty")
	}
	if opts.Scope != nil {
		if req.Scope = *opts.Scope; req.Scope > suite.FullScope {
			return nil, fault.Errorf(ErrConfig, "scope %d is not defined; it is a sum of 1 (primary block), "+
				"2 (target header) and 4 (security header)", req.Scope)
		}
	}
	for _, target := range orPayload(opts.Targets) {
		var found bool
		if req.Targets, found = protocol.AppendTargets(req.Targets, b, string(target)); !found {
			return nil, fault.Errorf(ErrConfig, "the bundle has no block %q to protect; inspect lists its blocks", target)
		}
	}
	for _, target := range opts.Bind {
		var found bool
		if req.Bind, found = protocol.AppendTargets(req.Bind, b, string(target)); !found {
			return nil, fault.Errorf(ErrConfig, "the bundle has no block %q to bind; inspect lists its blocks", target)
		}
	}
	return req, nil
}

// securitySource is the node that adds an operation to b.
func (w *worker) securitySource(b *bundle.Bundle) eid.EID {
	if id := w.config.ID; !id.IsZero() {
		return id
	}
	return b.Source().Node()
}

func (w *worker) add(p protocol.Protocol, b *bundle.Bundle, req *protocol.Request) error {
	if !slices.Contains(w.def.Services, req.Service) {
		return fault.Errorf(ErrConfig, "%s has no %v service", w.def.Name, req.Service)
	}
	if !req.Destination.IsZero() && !w.def.Destinations {
		return fault.Errorf(ErrConfig, "%s has no security destinations; policy decides who accepts an operation", w.def.Name)
	}
	if req.Source.IsNull() || req.Source.IsZero() {
		return fault.Errorf(ErrConfig, "the bundle is anonymous, so say which node adds its security (--node)")
	}
	if req.Suite != "" {
		if err := w.resolveSuite(req); err != nil {
			return err
		}
	}
	if err := w.job.Add(p, b, req); err != nil {
		return err
	}
	return w.config.Limits.Check(b)
}

// resolveSuite gives the request the exact name of its suite.
func (w *worker) resolveSuite(req *protocol.Request) error {
	if slices.Contains(w.def.Suites, req.Suite) {
		return nil
	}
	names := slices.Clone(w.def.Suites)
	for _, s := range w.config.Suites {
		if !w.def.CustomSuites {
			break
		}
		if strings.EqualFold(s.Name(), req.Suite) {
			req.Suite = s.Name()
			return nil
		}
		names = append(names, s.Name())
	}
	return fault.Errorf(ErrConfig, "%w", fault.Errorf(ErrUnknownSuite,
		"%s has no suite %q; it has %s", w.def.Name, req.Suite, strings.Join(names, ", ")))
}
