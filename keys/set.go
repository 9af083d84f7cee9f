package keys

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/eid"
)

// A Set is a fixed group of keys, safe for concurrent use. Keys that are bound
// to single nodes or unbound are indexed; wider patterns are tried in turn.
// A nil Set is empty.
type Set struct {
	all     []*Key
	index   map[slot][]*Key
	skipped []string
}

// A slot is one list of the index. Each key is in its slots twice: with its
// ID, and with none.
type slot struct {
	tier tier
	node nodeName
	id   string
}

type tier uint8

const (
	everyKey tier = iota
	byNode
	byPattern
	unbound
)

// nodeName stands in for EID.Node, which has to allocate for dtn://host.
type nodeName struct {
	scheme, host string
	number       uint64
}

func nameOf(e eid.EID) nodeName {
	if node, _, ok := e.Numbers(); ok {
		return nodeName{number: node}
	}
	host := e.SSP()
	if rest, ok := strings.CutPrefix(host, "//"); ok {
		if end := strings.IndexByte(rest, '/'); end >= 0 {
			host = host[:len("//")+end]
		}
	}
	return nodeName{scheme: e.Scheme(), host: host}
}

// NewSet returns a set of keys, which keep their order. Nil keys are left out.
func NewSet(keys ...*Key) *Set {
	s := &Set{index: make(map[slot][]*Key)}
	for _, k := range keys {
		if k == nil {
			continue
		}
		s.all = append(s.all, k)
		s.add(slot{tier: everyKey}, k)
		nodes, few := k.Node.Nodes()
		switch {
		case k.Node.IsZero():
			s.add(slot{tier: unbound}, k)
		case !few:
			s.add(slot{tier: byPattern}, k)
		}
		for _, node := range nodes {
			s.add(slot{tier: byNode, node: nameOf(node)}, k)
		}
	}
	return s
}

func (s *Set) add(at slot, k *Key) {
	s.index[at] = append(s.index[at], k)
	if at.id = k.ID; at.id != "" {
		s.index[at] = append(s.index[at], k)
	}
}

// Find implements [Finder]. It never fails, and allocates only to grow dst.
func (s *Set) Find(dst []*Key, q Query) ([]*Key, error) {
	if s == nil {
		return dst, nil
	}
	if q.Node.IsZero() {
		return append(dst, s.index[slot{tier: everyKey, id: q.ID}]...), nil
	}
	dst = append(dst, s.index[slot{tier: byNode, node: nameOf(q.Node), id: q.ID}]...)
	for _, k := range s.index[slot{tier: byPattern, id: q.ID}] {
		if k.Node.MatchNode(q.Node) {
			dst = append(dst, k)
		}
	}
	return append(dst, s.index[slot{tier: unbound, id: q.ID}]...), nil
}

// All returns the keys in the order they were given.
func (s *Set) All() []*Key {
	if s == nil {
		return nil
	}
	return slices.Clone(s.all)
}

// Skipped describes each key that was passed over on loading because its type
// is not supported.
func (s *Set) Skipped() []string {
	if s == nil {
		return nil
	}
	return slices.Clone(s.skipped)
}

// Public returns what may be handed to others: the public half of each key
// pair, and no shared secret.
func (s *Set) Public() *Set {
	var keys []*Key
	for _, k := range s.All() {
		if k.public() == nil {
			continue
		}
		half := *k
		half.Public, half.Private, half.Secret, half.BaseIV, half.Ops = k.public(), nil, nil, nil, nil
		for _, op := range k.Ops {
			if op = op.publicSide(); !slices.Contains(half.Ops, op) {
				half.Ops = append(half.Ops, op)
			}
		}
		keys = append(keys, &half)
	}
	return NewSet(keys...)
}

// publicSide returns what the other party does when a key's owner does op.
func (op Op) publicSide() Op {
	switch op {
	case Sign:
		return Verify
	case Decrypt:
		return Encrypt
	case Unwrap:
		return Wrap
	default:
		return op
	}
}

// Format writes the number of keys whatever the verb: fmt would otherwise
// reach their secrets through the unexported fields.
func (s Set) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "set of %d keys", len(s.all)) }
