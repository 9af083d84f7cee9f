package contract

import (
	"go/ast"
	"go/token"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/internal/protocol/catalog"
)

// layers has every package, from the top down. A package may import those in a
// later row, and those under its own folder's name; never a neighbour in its row.
var layers = [][]string{
	{"cmd", "internal/release", "internal/bench", "internal/contract"},
	{"internal/cli"},
	{"internal/gateway", "internal/bundleio", "internal/diagnose", "internal/policyimport"},
	{"internal/capture", "internal/store", "internal/convert", "internal/reactive"},
	{"internal/link"},
	{"."},
	{"internal/transit", "internal/replay"},
	{"policy"},
	{"internal/protocol"},
	{"internal/suite"},
	{"suite"},
	{"keys"},
	{"bundle", "internal/certs", "internal/yamlfile"},
	{"internal/wire"},
	{"eid", "internal/textfile"},
	{"internal/atomicfile", "internal/fault", "internal/outline", "internal/quantity", "internal/steady", "internal/testenv"},
}

// layerOf returns the row of a package and its entry there, or -1.
func layerOf(dir string) (row int, entry string) {
	for row, entries := range layers {
		if i := slices.IndexFunc(entries, func(top string) bool { return under(dir, top) }); i >= 0 {
			return row, entries[i]
		}
	}
	return -1, ""
}

func TestImportsPointDown(t *testing.T) {
	t.Parallel()
	for _, p := range goList(t, "-json=ImportPath,Imports", "./...") {
		from, _ := folder(p.ImportPath)
		row, entry := layerOf(from)
		if row < 0 {
			t.Errorf("%s has no place in layers; give it one", from)
			continue
		}
		for _, path := range p.Imports {
			to, ours := folder(path)
			if toRow, toEntry := layerOf(to); ours && toRow >= 0 && toRow <= row && toEntry != entry {
				t.Errorf("%s imports %s, which is not below it", from, to)
			}
			if ours && entry != "internal/protocol" && strings.HasPrefix(to, "internal/protocol/") && to != "internal/protocol/catalog" {
				t.Errorf("%s imports %s; above the protocols, go through the catalog", from, to)
			}
		}
	}
}

// libraryModules are all that a program links by importing the public packages.
var libraryModules = []string{
	module,
	"github.com/cloudflare/circl",
	"github.com/fxamacker/cbor/v2",
	"github.com/go-jose/go-jose/v4",
	"github.com/goccy/go-yaml",
	"github.com/x448/float16",
	"golang.org/x/crypto",
	"golang.org/x/sys",
}

func TestLibraryLinksLittle(t *testing.T) {
	t.Parallel()
	for _, p := range goList(t, append([]string{"-deps", "-json=ImportPath,Standard,Module"}, public...)...) {
		if !p.Standard && !slices.Contains(libraryModules, p.Module.Path) || slices.Contains([]string{"net/http", "os/exec", "testing"}, p.ImportPath) {
			t.Errorf("the library links %s; go mod why tells how", p.ImportPath)
		}
	}
}

// Above the protocol packages a protocol or peer may be named as data, such as
// a row in a table. What code does must follow from a protocol.Definition.
func TestNothingAboveSwitchesOnProtocol(t *testing.T) {
	t.Parallel()
	names := []string{"BPSec", "BPSec06", "SBSP01", "SBSP00", "BSP"}
	for _, def := range catalog.All {
		for _, name := range append([]string{def.Name}, def.Peers...) {
			names = append(names, strconv.Quote(name))
		}
	}
	protocols, _ := layerOf("internal/protocol")
	for _, p := range goList(t, "-json=ImportPath,Dir,GoFiles", "./...") {
		dir, _ := folder(p.ImportPath)
		if row, _ := layerOf(dir); row >= protocols {
			continue
		}
		positions, files := parse(t, p)
		known := withAliases(names, files)
		for _, file := range files {
			for node := range ast.Preorder(file) {
				if slices.ContainsFunc(compared(node), func(e ast.Expr) bool { return slices.Contains(known, word(e)) }) {
					t.Errorf("%v: this asks which protocol or peer it is; put the fact in protocol.Definition", positions.Position(node.Pos()))
				}
			}
		}
	}
}

// withAliases adds the constants and variables that are declared as one of the names.
func withAliases(names []string, files []*ast.File) []string {
	all := slices.Clone(names)
	for _, file := range files {
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.ValueSpec); ok {
				for i, value := range spec.Values {
					if slices.Contains(names, word(value)) {
						all = append(all, spec.Names[i].Name)
					}
				}
			}
		}
	}
	return all
}

func compared(node ast.Node) []ast.Expr {
	switch node := node.(type) {
	case *ast.CaseClause:
		return node.List
	case *ast.BinaryExpr:
		if node.Op == token.EQL || node.Op == token.NEQ {
			return []ast.Expr{node.X, node.Y}
		}
	}
	return nil
}

// word returns a literal or a name, less any package.
func word(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.BasicLit:
		return e.Value
	case *ast.Ident:
		return e.Name
	case *ast.SelectorExpr:
		return e.Sel.Name
	}
	return ""
}
