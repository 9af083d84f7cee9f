package yamlfile

import (
	"strings"

	"github.com/bundleseal/bpsec/eid"
)

// NodeID reads an endpoint that stands for its node. It is zero if it is absent or wrong.
func (f *File) NodeID(n *Node) eid.EID {
	text, ok := f.Text(n)
	if !ok {
		return eid.EID{}
	}
	switch id, err := eid.Parse(text); {
	case strings.ContainsAny(text, "*|"):
		f.Errorf(n.Position, "expected one node, such as ipn:20.0, not a pattern")
	case err != nil:
		f.Errorf(n.Position, "%v", err)
	case id.IsNull():
		f.Errorf(n.Position, "%v is no node; give an ID such as ipn:20.0", id)
	default:
		return id
	}
	return eid.EID{}
}

// Pattern reads a pattern as it is written.
func (f *File) Pattern(n *Node) eid.Pattern {
	text, ok := f.Text(n)
	if !ok {
		return eid.Pattern{}
	}
	return f.parsePattern(n, text)
}

// Endpoints reads a pattern in which a bare node ID stands for all the node's endpoints.
func (f *File) Endpoints(n *Node) eid.Pattern {
	p := f.Pattern(n)
	if wide := widen(p.String()); wide != p.String() {
		return f.parsePattern(n, wide)
	}
	return p
}

func (f *File) parsePattern(n *Node, text string) eid.Pattern {
	p, err := eid.ParsePattern(text)
	if err != nil {
		f.Errorf(n.Position, "%v", err)
	}
	return p
}

func widen(pattern string) string {
	parts := strings.Split(pattern, "|")
	for i, part := range parts {
		bare := strings.TrimSuffix(part, "/")
		if host, ok := strings.CutPrefix(strings.ToLower(bare), "dtn://"); ok && !strings.Contains(host, "/") {
			parts[i] = bare + "/*"
		} else if id, err := eid.Parse(part); err == nil && id.Scheme() == "ipn" && id == id.Node() && !id.IsNull() {
			parts[i] = strings.TrimSuffix(part, "0") + "*"
		}
	}
	return strings.Join(parts, "|")
}
