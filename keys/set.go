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
	all, patterned, unbound group
	byNumber                map[uint64]*group // ipn nodes
	byName                  map[nodeName]*group
	skipped                 []string
}

// A group is some keys in their order, and by their IDs.
type group struct {
	keys []*Key
	byID map[string][]*Key // only once there are more than fewKeys
}

const fewKeys = 4

func (g *group) add(k *Key) {
	if g.keys = append(g.keys, k); len(g.keys) <= fewKeys {
		return
	}
	if g.byID == nil {
		g.byID = map[string][]*Key{}
		for _, k := range g.keys[:fewKeys] {
			g.byID[k.ID] = append(g.byID[k.ID], k)
		}
	}
	g.byID[k.ID] = append(g.byID[k.ID], k)
}

// appendTo appends the keys with the ID, or all of them if it is empty.
func (g *group) appendTo(dst []*Key, id string) []*Key {
	if g == nil {
		return dst
	}
	keys := g.keys
	if id != "" && g.byID != nil {
		keys = g.byID[id]
	}
	for _, k := range keys {
		if id == "" || k.ID == id {
			dst = append(dst, k)
		}
	}
	return dst
}

// nodeName stands in for EID.Node, which has to allocate for dtn://host.
type nodeName struct{ scheme, host string }

func nameOf(e eid.EID) nodeName {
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
	s := &Set{byNumber: map[uint64]*group{}, byName: map[nodeName]*group{}}
	for _, k := range keys {
		if k == nil {
			continue
		}
		s.all.add(k)
		nodes, few := k.Node.Nodes()
		switch {
		case k.Node.IsZero():
			s.unbound.add(k)
		case !few:
			s.patterned.add(k)
		}
		for _, node := range nodes {
			if number, _, ok := node.Numbers(); ok {
				addTo(s.byNumber, number, k)
			} else {
				addTo(s.byName, nameOf(node), k)
			}
		}
	}
	return s
}

func addTo[Node comparable](index map[Node]*group, node Node, k *Key) {
	if index[node] == nil {
		index[node] = new(group)
	}
	index[node].add(k)
}

// Find implements [Finder]. It never fails, and allocates only to grow dst.
func (s *Set) Find(dst []*Key, q Query) ([]*Key, error) {
	if s == nil {
		return dst, nil
	}
	if number, _, ok := q.Node.Numbers(); ok {
		dst = s.byNumber[number].appendTo(dst, q.ID)
	} else if q.Node.IsZero() {
		return s.all.appendTo(dst, q.ID), nil
	} else {
		dst = s.byName[nameOf(q.Node)].appendTo(dst, q.ID)
	}
	if len(s.patterned.keys) > 0 {
		wider := len(dst)
		dst = s.patterned.appendTo(dst, q.ID)
		dst = dst[:wider+len(slices.DeleteFunc(dst[wider:], func(k *Key) bool { return !k.Node.MatchNode(q.Node) }))]
	}
	return s.unbound.appendTo(dst, q.ID), nil
}

// All returns the keys in the order they were given.
func (s *Set) All() []*Key {
	if s == nil {
		return nil
	}
	return slices.Clone(s.all.keys)
}

// Skipped describes each key that was passed over on loading because its type
// is not supported, and each COSE_Key that had parameters which were not read.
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
func (s Set) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "set of %d keys", len(s.all.keys)) }
