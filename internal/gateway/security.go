package gateway

import (
	"crypto/x509"
	"slices"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// A security is the keys and the policy, which are loaded together so that no
// bundle meets a mix of old and new.
type security struct {
	*bpsec.Node
	policy *policy.Policy
	keys   *keys.Set
	trust  *keys.Trust
}

func loadSecurity(c *Config) (*security, error) {
	set, err := keys.Load(c.Keys...)
	if err != nil {
		return nil, err
	}
	trust, err := keys.LoadTrust(c.Trust, c.Deny)
	if err != nil {
		return nil, err
	}
	rules, err := policy.Load(c.Policy)
	if err != nil {
		return nil, err
	}
	if !rules.Node.IsZero() && !rules.Node.SameNode(c.Node) {
		return nil, fault.Errorf(fault.ErrConfig, "%s is the policy of %v, but this gateway is %v", c.Policy, rules.Node, c.Node)
	}
	node, err := bpsec.New(bpsec.Config{
		ID: c.Node, Keys: set, Trust: trust, Policy: rules, Record: keptByStore{}, Strict: c.Strict, Limits: c.Limits.Limits,
	})
	return &security{node, rules, set, trust}, err
}

// addsBABs reports whether a rule has work to do on a bundle as it leaves the store.
func (s *security) addsBABs(b *bundle.Bundle, way bpsec.Way) bool {
	var room [8]*policy.Rule
	fitting := s.policy.Match(room[:0], policy.Query{At: way.Exit, Source: b.Source(), Destination: b.Destination(), Link: way.Out})
	return slices.ContainsFunc(fitting, func(r *policy.Rule) bool {
		return r.Role == policy.Source && r.Service == suite.Authentication
	})
}

// keptByStore leaves the at-most-once record to the store, where a bundle and
// its entry are committed together or not at all.
type keptByStore struct{}

func (keptByStore) Add(bundle.ID, time.Time) (bool, error) { return true, nil }

// denies holds a TLS peer's path against the deny list that is in force.
func (g *Gateway) denies(path []*x509.Certificate) bool {
	return (*certs.Store)(g.security.Load().trust).DeniesKey(path[0].PublicKey, path)
}

// Reload reads the keys, the trust and the policy again, and checks them as a
// start does. After an error the old ones stay in force.
func (g *Gateway) Reload() error {
	s, err := loadSecurity(g.config)
	if err == nil {
		_, err = check(g.config, s)
	}
	if g.metrics.reloaded(err); err != nil {
		g.log.Error("reload failed; the old keys and policy stay in force", "error", err)
	} else {
		g.security.Store(s)
		g.log.Info("reloaded keys and policy")
	}
	return err
}
