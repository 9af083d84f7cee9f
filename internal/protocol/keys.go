package protocol

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// find appends to j.found the keys that may serve node for the operation at hand.
func (j *Job) find(node eid.EID, keep func(*keys.Key) bool) error {
	if j.Finder == nil {
		return nil
	}
	if node.IsZero() { // to a Finder that would mean any node
		node = eid.None()
	}
	start := len(j.found)
	all, err := j.Finder.Find(j.found, keys.Query{Node: node, ID: j.keyID})
	if err != nil {
		return fmt.Errorf("looking up keys: %w", err)
	}
	j.found = all[:start]
	for _, key := range all[start:] {
		if keep(key) && (!j.boundKey || j.keyID != "" || !key.Node.IsZero()) {
			j.found = append(j.found, key)
		}
	}
	return nil
}

// Keys implements [suite.Host], for the operation that Begin saw last.
func (j *Job) Keys(node eid.EID, op keys.Op, algorithms ...string) ([]*keys.Key, error) {
	j.found = j.found[:0]
	others := 0
	err := j.find(node, func(key *keys.Key) bool {
		for _, alg := range algorithms {
			if key.Permits(alg, op) {
				return true
			}
		}
		others++
		return false
	})
	switch {
	case err != nil:
		return nil, err
	case len(j.found) > 0:
		j.untried = max(0, len(j.found)-j.Limits.TrialKeys)
		return j.found[:min(len(j.found), j.Limits.TrialKeys)], nil
	case others > 0:
		return nil, fault.Errorf(fault.ErrNoKey, "no %s key to %s among those for %v", strings.Join(algorithms, " or "), op, node)
	case j.keyID != "":
		return nil, fault.Errorf(fault.ErrNoKey, "no key %q for %v", j.keyID, node)
	}
	return nil, fault.Errorf(fault.ErrNoKey, "no key for %v", node)
}

// ChooseKey returns the one key that best fits a request. A shared secret or a
// signing key is the security source's; a public key to encrypt to is the
// recipient's.
func (j *Job) ChooseKey(req *Request, recipient eid.EID, fit func(*keys.Key) suite.Fit) (*keys.Key, error) {
	j.found, j.keyID, j.boundKey = j.found[:0], req.KeyID, req.BoundKey
	encrypting := req.Service == suite.Confidentiality
	err := j.find(req.Source, func(key *keys.Key) bool { return !encrypting || key.Secret != nil })
	if err != nil {
		return nil, err
	}
	key, rivals := bestFit(j.found, fit)
	if key == nil && encrypting {
		if err := j.find(recipient, func(key *keys.Key) bool { return key.Secret == nil }); err != nil {
			return nil, err
		}
		key, rivals = bestFit(j.found, fit)
	}
	switch {
	case rivals:
		best := fit(key)
		j.found = slices.DeleteFunc(j.found, func(k *keys.Key) bool { return fit(k) != best })
		return nil, fault.Errorf(fault.ErrConfig, "several keys fit %v from %v (%s); pick one by its ID (--kid)",
			req.Service, req.Source, describeKeys(j.found))
	case key != nil:
		return key, nil
	case len(j.found) > 0:
		return nil, errNoKeyToAdd("no key for %v from %v among %s", req.Service, req.Source, describeKeys(j.found))
	case req.KeyID != "":
		return nil, errNoKeyToAdd("no key %q that serves %v from %v", req.KeyID, req.Service, req.Source)
	}
	return nil, errNoKeyToAdd("no key for %v from %v", req.Service, req.Source)
}

// A missing key on the adding side is the caller's mistake, not a bundle's fault.
func errNoKeyToAdd(format string, args ...any) error {
	return fault.Errorf(fault.ErrConfig, "%w", fault.Errorf(fault.ErrNoKey, format, args...))
}

// bestFit prefers, among equal fits, a key that is bound to one that is not.
func bestFit(candidates []*keys.Key, fit func(*keys.Key) suite.Fit) (best *keys.Key, rivals bool) {
	top := 0
	for _, key := range candidates {
		rank := 2 * int(fit(key))
		if rank == 0 {
			continue
		}
		if !key.Node.IsZero() {
			rank++
		}
		if rank > top {
			best, top, rivals = key, rank, false
		} else if rank == top {
			rivals = true
		}
	}
	return best, rivals
}

func describeKeys(list []*keys.Key) string {
	const most = 5
	var names []string
	for _, key := range list[:min(len(list), most)] {
		name := strconv.Quote(key.ID)
		if key.Algorithm != "" {
			name += " for " + key.Algorithm
		} else if key.Secret != nil {
			name += fmt.Sprintf(" of %d bytes", len(key.Secret))
		}
		names = append(names, name)
	}
	if len(list) > most {
		names = append(names, fmt.Sprintf("%d more", len(list)-most))
	}
	return strings.Join(names, ", ")
}
