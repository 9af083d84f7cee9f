package yamlfile

import (
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// A Position is a place in a file. Lines and columns count from 1.
type Position struct{ Line, Column int }

// A Node is a value in a file. The methods of [File] read it.
type Node struct {
	Position
	kind   kind
	text   string
	items  []*Node
	fields []field
	size   int // values in the node, with aliases written out
}

type kind uint8

const (
	null kind = iota
	scalar
	list
	mapping
)

func (k kind) String() string {
	return [...]string{"nothing", "a single value", "a list", "fields (name: value)"}[k]
}

type field struct{ name, value *Node }

// A builder turns the parser's tree into Nodes.
type builder struct {
	file    *File
	lines   []string
	quoted  map[int][]int // by line, the columns of the closing quotes that were added
	anchors map[string]*Node
	aliased int
	broken  bool
}

func (b *builder) fail(at Position, format string, args ...any) {
	if !b.broken {
		b.file.Errorf(at, format, args...)
	}
	b.broken = true
}

func (b *builder) build(from ast.Node, depth int) *Node {
	n := &Node{Position: start, size: 1}
	if from == nil || b.broken {
		return n
	}
	if n.Position = b.place(from.GetToken()); depth > maxDepth {
		b.fail(n.Position, "values are nested more than %d deep", maxDepth)
		return n
	}
	switch from := from.(type) {
	case *ast.NullNode:
	case *ast.AnchorNode:
		n = b.build(from.Value, depth+1)
		b.anchors[from.Name.GetToken().Value] = n
	case *ast.AliasNode:
		b.resolve(n, from.Value.GetToken().Value)
	case *ast.TagNode:
		if from.Start.Value != "!!str" {
			b.fail(n.Position, "tags such as %.40q mean nothing here; put text that starts with ! in quotes", from.Start.Value)
		}
		return b.build(from.Value, depth+1)
	case *ast.LiteralNode:
		n.kind, n.text = scalar, from.Value.Value
	case *ast.StringNode:
		n.kind, n.text = scalar, from.Value
	case *ast.SequenceNode:
		n.kind = list
		for _, value := range from.Values {
			item := b.build(value, depth+1)
			n.items, n.size = append(n.items, item), n.size+item.size
		}
	case *ast.MappingNode:
		b.fill(n, from.Values, depth)
	case *ast.MappingValueNode:
		b.fill(n, []*ast.MappingValueNode{from}, depth)
	case ast.ScalarNode:
		n.kind, n.text = scalar, from.GetToken().Value
	default:
		b.fail(n.Position, "expected a value, a list, or fields (name: value)")
	}
	return n
}

// resolve shares the anchor's content, but counts it as its reader will meet it.
func (b *builder) resolve(n *Node, name string) {
	target := b.anchors[name]
	if target == nil {
		b.fail(n.Position, "YAML takes %.40q for an alias, and no anchor above has that name; put a pattern in quotes", "*"+name)
		return
	}
	if b.aliased += target.size + len(target.text)/64; b.aliased > maxAliased {
		b.fail(n.Position, "aliases stand for more than %d values", maxAliased)
	}
	at := n.Position
	*n = *target
	n.Position = at
}

func (b *builder) fill(n *Node, pairs []*ast.MappingValueNode, depth int) {
	n.kind = mapping
	seen := make(map[string]int, len(pairs))
	var merged []*Node
	for i, pair := range pairs {
		name, value := b.build(pair.Key, depth+1), b.build(pair.Value, depth+1)
		if b.broken {
			return
		}
		if n.size += value.size + len(value.text)/64; i == 0 {
			n.Position = name.Position
		}
		if value.kind == null {
			value = &Node{Position: name.Position}
		}
		if line, twice := seen[Fold(name.text)]; twice {
			b.file.Errorf(name.Position, "%.40q is given twice, first on line %d; keep one", name.text, line)
			continue
		}
		seen[Fold(name.text)] = name.Line
		switch {
		case name.kind != scalar:
			b.fail(name.Position, "expected a field's name, not %v", name.kind)
		case !pair.Key.IsMergeKey():
			n.fields = append(n.fields, field{name, value})
		case value.kind == list:
			merged = value.items
		default:
			merged = []*Node{value}
		}
	}
	for _, from := range merged {
		if from.kind != mapping {
			b.fail(from.Position, "<< takes fields, not %v", from.kind)
		}
		for _, f := range from.fields {
			if _, overridden := seen[Fold(f.name.text)]; !overridden {
				seen[Fold(f.name.text)] = f.name.Line
				n.fields = append(n.fields, f)
			}
		}
	}
}

// Fold returns a name in lower case, with hyphens for underscores.
func Fold(name string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "_", "-")
}
