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

// A KeyChoice narrows the keys that may serve an operation. The zero value does not.
type KeyChoice struct {
	Named  []string // IDs of keys that may
	Others OtherKeys
}

// OtherKeys says which keys may serve without being named.
type OtherKeys uint8

// The choices.
const (
	AnyKeys OtherKeys = iota
	BoundKeys
	NoOtherKeys
)

// find appends to j.found the keys that may serve node for the operation at hand.
func (j *Job) find(node eid.EID, keep func(*keys.Key) bool) error {
	if j.Finder == nil {
		return nil
	}
	if node.IsZero() { // to a Finder that would mean any node
		node = eid.None()
	}
	start, named := len(j.found), j.choice.Named
	all, err := j.found, error(nil)
	for i, id := range named {
		if err == nil && !slices.Contains(named[:i], id) {
			all, err = j.Finder.Find(all, keys.Query{Node: node, ID: id})
		}
	}
	others := len(all)
	if err == nil && j.choice.Others != NoOtherKeys {
		all, err = j.Finder.Find(all, keys.Query{Node: node})
	}
	if err != nil {
		return fmt.Errorf("looking up keys: %w", err)
	}
	j.found = all[:start]
	for i := start; i < len(all); i++ {
		key := all[i]
		if i >= others && (j.choice.Others == BoundKeys && key.Node.IsZero() || slices.Contains(named, key.ID)) {
			continue
		}
		if keep(key) && !j.denies(key) {
			j.found = append(j.found, key)
		}
	}
	return nil
}

// Keys implements [suite.Host], for the operation that Begin saw last.
func (j *Job) Keys(node eid.EID, op keys.Op, algorithms ...string) ([]*keys.Key, error) {
	j.found, j.denied = j.found[:0], nil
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
	case j.denied != nil:
		return nil, fault.Errorf(fault.ErrFailed, "%w", Distrust(j.denied.String()+" is on the deny list"))
	case others > 0:
		return nil, fault.Errorf(fault.ErrNoKey, "no %s key to %s among those for %v", strings.Join(algorithms, " or "), op, node)
	case j.choice.Others == NoOtherKeys:
		return nil, fault.Errorf(fault.ErrNoKey, "no key %q for %v", strings.Join(j.choice.Named, " or "), node)
	case j.choice.Others == BoundKeys:
		return nil, fault.Errorf(fault.ErrNoKey, "no key that is bound to %v, or named by the rule", node)
	}
	return nil, fault.Errorf(fault.ErrNoKey, "no key for %v", node)
}

// ChooseKey returns the one key that best fits a request. A shared secret or a
// signing key is the security source's; a public key to encrypt to is the
// recipient's. Under one protocol, fit may depend only on the request's service,
// suite and algorithm.
func (j *Job) ChooseKey(req *Request, recipient eid.EID, fit func(*keys.Key) suite.Fit) (*keys.Key, error) {
	last := &j.chosen[req.Service%2]
	if last.key != nil && last.answers(j.adding, req) {
		return last.key, nil
	}
	key, err := j.chooseKey(req, recipient, fit)
	// A Set never changes, and a secret does not depend on the recipient.
	if _, fixed := j.Finder.(*keys.Set); fixed && err == nil && key.Secret != nil {
		*last = choice{key, j.adding, *req}
	}
	return key, err
}

// A choice is the key for an earlier request, as a node mostly repeats itself.
type choice struct {
	key      *keys.Key
	protocol Protocol
	req      Request
}

func (c *choice) answers(p Protocol, req *Request) bool {
	was := &c.req
	return c.protocol == p && was.Service == req.Service && was.Source == req.Source && was.KeyID == req.KeyID &&
		was.BoundKey == req.BoundKey && was.Suite == req.Suite && was.Algorithm == req.Algorithm
}

func (j *Job) chooseKey(req *Request, recipient eid.EID, fit func(*keys.Key) suite.Fit) (*keys.Key, error) {
	j.found, j.keyID[0], j.choice = j.found[:0], req.KeyID, KeyChoice{}
	j.denied = nil
	if req.KeyID != "" {
		j.choice = KeyChoice{j.keyID[:], NoOtherKeys}
	} else if req.BoundKey {
		j.choice.Others = BoundKeys
	}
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
	case j.denied != nil:
		return nil, errNoKeyToAdd("no key for %v from %v: %v is on the deny list", req.Service, req.Source, j.denied)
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
