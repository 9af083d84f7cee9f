package gateway

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link/scheme"
	"github.com/bundleseal/bpsec/internal/textfile"
	"github.com/bundleseal/bpsec/internal/yamlfile"
	"github.com/bundleseal/bpsec/policy"
)

// Check loads the keys and the policy, and tries them against each other and
// against the configuration. It binds and creates nothing. The error has a line
// for each fault; the warnings tell of what works but was likely not meant.
func Check(c *Config) (warnings []string, err error) {
	s, err := loadSecurity(c)
	if err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "%w", err)
	}
	return check(c, s)
}

func check(c *Config, s *security) (warnings []string, err error) {
	data, err := yamlfile.Read(c.Policy)
	if err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "reading the policy: %w", err)
	}
	// Explain has a verdict on every rule, whatever the query.
	k := &checker{Config: c, rules: s.policy.Explain(policy.Query{})}
	for _, skipped := range s.keys.Skipped() {
		k.warnf("skipped: %s", skipped)
	}
	for _, p := range policy.Check(c.Policy, data, &policy.CheckOptions{Keys: s.keys, Trust: s.trust}) {
		if p.Warning {
			k.warnf("%s:%d:%d: %s", p.File, p.Line, p.Column, p.Text)
		} else {
			k.faults = append(k.faults, p.String())
		}
	}
	k.checkLinkNames()
	k.checkPoints(s.policy.AtMostOnce)
	k.checkRoutes()
	k.checkExposure()
	k.checkFolders()
	if len(k.faults) > 0 {
		return k.warnings, fault.Errorf(fault.ErrConfig, "%s", strings.Join(k.faults, "\n"))
	}
	return k.warnings, nil
}

type checker struct {
	*Config
	rules            []policy.Verdict
	faults, warnings []string
}

func (k *checker) warnf(format string, args ...any) {
	k.warnings = append(k.warnings, textfile.Escape(fmt.Sprintf(format, args...)))
}

// checkLinkNames makes a misspelt link an error, as its rule would silently not apply.
func (k *checker) checkLinkNames() {
	var names []string
	for _, l := range k.Links {
		names = append(names, l.Name)
	}
	for _, v := range k.rules {
		for _, name := range v.Rule.Links {
			if !slices.Contains(names, name) {
				k.faults = append(k.faults, textfile.Escape(fmt.Sprintf("%s:%d: rule %q names the link %.40q, which the gateway does not have; %s",
					k.Policy, v.Line, v.Rule.Name, name, yamlfile.Suggest(name, names))))
			}
		}
	}
}

func (k *checker) checkPoints(atMostOnce policy.Point) {
	in := slices.ContainsFunc(k.Links, func(l Link) bool { return l.Local && (l.Listens || l.Layer.TwoWay) })
	out := slices.ContainsFunc(k.Routes, func(r Route) bool { return k.isLocal(r.Link) })
	reached := func(at policy.Point) bool { return (at != policy.Origin || in) && (at != policy.Delivery || out) }
	why := map[policy.Point]string{
		policy.Origin:   `no link with "local: true" receives`,
		policy.Delivery: `no route leads to a link with "local: true"`,
	}
	for _, v := range k.rules {
		if at := v.Rule.At; !slices.ContainsFunc(at, reached) {
			k.warnf("%s:%d: rule %q applies at %v, but %s", k.Policy, v.Line, v.Rule.Name, at[0], why[at[0]])
		}
	}
	if !reached(atMostOnce) {
		k.warnf("%s: at-most-once applies at %v, but %s; to refuse replays here, write at-most-once: ingress", k.Policy, atMostOnce, why[atMostOnce])
	}
}

func (k *checker) isLocal(name string) bool {
	return slices.ContainsFunc(k.Links, func(l Link) bool { return l.Name == name && l.Local })
}

func (k *checker) checkRoutes() {
	for i, r := range k.Routes {
		if shadowed(k.Routes[:i+1]) {
			k.warnf("route %d (%v) can never match, as the routes above it take all its destinations; move it up", i+1, r.Destination)
		}
		secures := func(v policy.Verdict) bool {
			return v.Rule.Role == policy.Source && v.Rule.Protocol == string(r.Convert) && slices.Contains(v.Rule.At, policy.Egress) &&
				(len(v.Rule.Links) == 0 || slices.Contains(v.Rule.Links, r.Link))
		}
		if r.Convert != "" && !k.isLocal(r.Link) && !slices.ContainsFunc(k.rules, secures) {
			k.warnf("route %d (%v) converts to %s, but no egress rule adds security under that protocol on link %s, so its bundles are refused",
				i+1, r.Destination, r.Convert, r.Link)
		}
	}
}

func (k *checker) checkExposure() {
	for _, l := range k.Links {
		if l.Local && l.Listens && l.TLS == nil && !scheme.IsDir(l.URL) && !isLoopback(l.Address) {
			k.warnf("link %s is local and listens on %s, beyond loopback and without TLS: whoever reaches it has bundles secured as this node's", l.Name, l.Address)
		}
	}
	if k.Admin != "" && !isLoopback(k.Admin) {
		k.warnf("admin listens on %s, beyond loopback: whoever reaches it can list the queue", k.Admin)
	}
}

// checkFolders guards what lies in a folder that a link listens on, as the link
// takes every file there for a bundle, and moves it away.
func (k *checker) checkFolders() {
	for _, l := range k.Links {
		if !l.Listens || !scheme.IsDir(l.URL) {
			continue
		}
		holds := func(file string) bool { return file != "" && samePath(filepath.Dir(file), l.Address) }
		if samePath(k.Store, l.Address) || holds(k.Policy) || holds(k.StoreKey) || slices.ContainsFunc(slices.Concat(k.Keys, k.Trust, k.Deny), holds) {
			k.faults = append(k.faults, textfile.Escape(fmt.Sprintf(
				"link %s takes every file in %s, which has the gateway's own; give it a folder to itself", l.Name, l.Address)))
		}
		for _, out := range k.Links {
			if !out.Listens && scheme.IsDir(out.URL) && samePath(out.Address, l.Address) {
				k.warnf("link %s reads the folder that link %s writes, so bundles come back", l.Name, out.Name)
			}
		}
	}
}

func samePath(a, b string) bool {
	a, errA := filepath.Abs(a)
	b, errB := filepath.Abs(b)
	return errA == nil && errB == nil && a == b
}

// isLoopback looks up no name.
func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}
