package convert

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/suite"
)

// Options say how a converted bundle is secured.
type Options struct {
	// Node adds the operations. It is configured for Protocol, and is not strict.
	Node     *bpsec.Node
	Protocol bpsec.Protocol
	// A key's ID may be left out when one key fits.
	SignKeyID, EncryptKeyID, AuthenticateKeyID string
	// Destination is the security destination, in a protocol that has them.
	Destination eid.EID
}

// Secure converts b as [Bundle] does, and adds the services that checked shows
// it had. What was proven is proven again, by a signature where the new cipher
// does not do so. The report has the old operations, then the new.
func (o *Options) Secure(b *bundle.Bundle, checked bpsec.Report) (*bundle.Bundle, bpsec.Report, error) {
	converted, lost, err := Bundle(b, checked, o.Protocol.Format())
	if err != nil {
		return nil, checked, err
	}
	s := &securing{Options: o, old: b, new: converted, had: checked.Operations, lost: lost}
	if err := s.run(); err != nil {
		return nil, checked, fmt.Errorf("securing it under %s: %w", o.Protocol, err)
	}
	report := checked
	report.Protocol = o.Protocol
	report.Operations = slices.Concat(checked.Operations, s.added)
	report.Findings = slices.Concat(checked.Findings, s.lost)
	report.Encrypted = s.had.gave(suite.Confidentiality, b, b.Payload().Number())
	return converted, report, nil
}

type securing struct {
	*Options
	old, new   *bundle.Bundle
	had, added operations
	lost       findings
}

// A demand is the security that one block of the new bundle is owed.
type demand struct {
	number                    uint64
	signed, encrypted, proven bool
}

func (d demand) target() []bpsec.Target {
	return []bpsec.Target{bpsec.Target(strconv.FormatUint(d.number, 10))}
}

func (s *securing) run() error {
	hadBAB := slices.ContainsFunc(s.had, func(op bpsec.Operation) bool { return held(op) && !endToEnd(op) })
	keepsBAB := hadBAB && slices.Contains(catalog.All[catalog.Index(string(s.Protocol))].Services, suite.Authentication)
	if hadBAB && !keepsBAB {
		s.lost.add("bab-lost", "%s has no BAB, so no one operation covers the whole bundle", s.Protocol)
	}
	demands := s.demands(keepsBAB)
	ciphers, err := s.rehearse(demands)
	if err != nil {
		return err
	}
	for _, d := range demands {
		if d.signed || d.proven && !ciphers.proves(s.new, d.number) {
			if err := s.sign(d); err != nil {
				return err
			}
		}
	}
	owed := s.had.provesPrimary(s.old) || s.had.provesHop() && !keepsBAB
	if owed && !ciphers.provesPrimary(s.new) && !slices.ContainsFunc(s.added, func(op bpsec.Operation) bool { return op.Scope&suite.PrimaryBlock != 0 }) {
		options := &bpsec.AddOptions{Targets: []bpsec.Target{bpsec.Primary}, KeyID: s.SignKeyID, Destination: s.Destination}
		if err := s.record(s.Node.Sign(s.new, options)); err != nil {
			return err
		}
	}
	added, err := s.encrypt(s.new, demands)
	if s.added = append(s.added, added...); err != nil || !keepsBAB {
		return err
	}
	return s.record(s.Node.Authenticate(s.new, &bpsec.AddOptions{KeyID: s.AuthenticateKeyID}))
}

func (s *securing) record(report bpsec.Report, err error) error {
	for _, op := range report.Operations {
		if err == nil && op.Outcome == bpsec.Added {
			s.added = append(s.added, op)
		}
	}
	return err
}

func (s *securing) demands(keepsBAB bool) (all []demand) {
	for i := range s.new.Blocks() {
		k := &s.new.Blocks()[i]
		was := k.Number()
		if s.old.Format() != s.new.Format() {
			was = named(s.old, s.new.BlockName(k.Number()))[0].Number()
		}
		d := demand{number: k.Number(), proven: s.had.proves(s.old, was), encrypted: s.had.gave(suite.Confidentiality, s.old, was)}
		if k.Type() == bundle.TypePayload && !keepsBAB {
			d.proven = true // if not end to end, then by the BAB that is going
		}
		d.signed = d.proven && s.had.gave(suite.Integrity, s.old, was)
		all = append(all, d)
	}
	return all
}

// rehearse encrypts and checks a copy with a token payload, to learn what the
// new ciphers prove: that depends on the key, and signatures must come first.
func (s *securing) rehearse(demands []demand) (operations, error) {
	trial := s.new.Clone()
	trial.Payload().SetData(bundle.Bytes([]byte{0}))
	if added, err := s.encrypt(trial, demands); err != nil || len(added) == 0 {
		return nil, err
	}
	// A cipher that this node cannot open again counts as proving nothing.
	report, _ := s.Node.Inspect(trial)
	return report.Operations, nil
}

func (s *securing) sign(d demand) error {
	err := s.record(s.Node.Sign(s.new, &bpsec.AddOptions{Targets: d.target(), KeyID: s.SignKeyID, Destination: s.Destination}))
	switch {
	case errors.Is(err, bpsec.ErrConflict) && d.number != s.new.Payload().Number():
		s.lost.add("integrity-lost", "%s is no longer authenticated: %v", place(s.new, s.new.Block(d.number)), err)
		return nil
	case err != nil && !d.signed:
		return fmt.Errorf("only a signature can prove the sender of the %s as before: %w", s.new.BlockName(d.number), err)
	}
	return err
}

func (s *securing) encrypt(b *bundle.Bundle, demands []demand) (operations, error) {
	options := bpsec.AddOptions{KeyID: s.EncryptKeyID, Destination: s.Destination}
	for _, d := range demands {
		if d.encrypted {
			options.Targets = append(options.Targets, d.target()...)
		}
	}
	if options.Targets == nil {
		return nil, nil
	}
	report, err := s.Node.Encrypt(b, &options)
	return slices.DeleteFunc(report.Operations, func(op bpsec.Operation) bool { return op.Outcome != bpsec.Added }), err
}
