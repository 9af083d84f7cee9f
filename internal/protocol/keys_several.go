package protocol

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// KeysMatching is [Job.Keys] for an operation that identifies its key. Only the
// keys that match count against the limit, and there may be none.
func (j *Job) KeysMatching(node eid.EID, op keys.Op, algorithm string, match func(*keys.Key) bool) ([]*keys.Key, error) {
	j.found = j.found[:0]
	err := j.find(node, func(key *keys.Key) bool { return match(key) && key.Permits(algorithm, op) })
	j.untried = max(0, len(j.found)-j.Limits.TrialKeys)
	return j.found[:len(j.found)-j.untried], err
}

// KeysBound is KeysMatching for the other party to a key agreement: any key that
// is bound to node serves, and no other. The result is the caller's to keep.
func (j *Job) KeysBound(node eid.EID, op keys.Op, algorithm string, match func(*keys.Key) bool) ([]*keys.Key, error) {
	choice := j.choice
	j.choice = KeyChoice{Others: BoundKeys}
	found, err := j.KeysMatching(node, op, algorithm, match)
	j.choice = choice
	return slices.Clone(found), err
}

// ChooseExtraKey is [Job.ChooseKey] for one of the request's ExtraKeyIDs. A
// further recipient may be any node, such as a relay that is to verify.
func (j *Job) ChooseExtraKey(req *Request, id string, recipient eid.EID, fit func(*keys.Key) suite.Fit) (*keys.Key, error) {
	one := *req
	one.KeyID = id
	key, err := j.chooseKey(&one, recipient, fit)
	if !errors.Is(err, fault.ErrNoKey) || req.Service != suite.Confidentiality || id == "" || j.Finder == nil {
		return key, err
	}
	named, lookUpErr := j.Finder.Find(nil, keys.Query{ID: id})
	if lookUpErr != nil {
		return nil, fmt.Errorf("looking up keys: %w", lookUpErr)
	}
	named = slices.DeleteFunc(named, func(key *keys.Key) bool { return key.Secret != nil || fit(key) == suite.Unfit || j.denies(key) })
	switch len(named) {
	case 0:
		return nil, err
	case 1:
		return named[0], nil
	}
	return nil, fault.Errorf(fault.ErrConfig, "several nodes have a key %q to encrypt to; give each its own ID", id)
}
