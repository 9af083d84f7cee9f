package contract

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestAPI(t *testing.T) {
	t.Parallel()
	packages := goList(t, append([]string{"-export", "-json=ImportPath,Export"}, public...)...)
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(packages[slices.IndexFunc(packages, func(p listed) bool { return p.ImportPath == path })].Export)
	})
	var lines []string
	for _, p := range packages {
		pkg, err := compiled.Import(p.ImportPath)
		if err != nil {
			t.Fatal(err)
		}
		d := describer{pkg: pkg}
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				d.object(pkg.Scope().Lookup(name))
			}
		}
		lines = append(lines, d.lines...)
	}
	for _, line := range lines {
		if strings.Contains(line, "/internal/") {
			t.Errorf("a user cannot name this type: %s", line)
		}
	}
	holdTo(t, "testdata/api.txt", lines)
}

// A describer writes one line for each thing that a user's code can depend on.
type describer struct {
	pkg   *types.Package
	lines []string
}

func (d *describer) printf(format string, args ...any) {
	d.lines = append(d.lines, d.pkg.Name()+": "+fmt.Sprintf(format, args...))
}

func (d *describer) spell(t types.Type) string {
	return types.TypeString(t, func(p *types.Package) string {
		switch {
		case p == d.pkg:
			return ""
		case strings.Contains(p.Path(), "/internal/"):
			return p.Path()
		}
		return p.Name()
	})
}

// signature leaves out the names of parameters, which are free to change.
func (d *describer) signature(t types.Type) string {
	bare := func(list *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range list.Variables() {
			vars = append(vars, types.NewParam(token.NoPos, nil, "", v.Type()))
		}
		return types.NewTuple(vars...)
	}
	s := t.(*types.Signature)
	return strings.TrimPrefix(d.spell(types.NewSignatureType(nil, nil, nil, bare(s.Params()), bare(s.Results()), s.Variadic())), "func")
}

func (d *describer) object(o types.Object) {
	switch o := o.(type) {
	case *types.Const:
		d.printf("const %s %s = %s", o.Name(), d.spell(o.Type()), o.Val().ExactString())
	case *types.Var:
		d.printf("var %s %s", o.Name(), d.spell(o.Type()))
	case *types.Func:
		d.printf("func %s%s", o.Name(), d.signature(o.Type()))
	case *types.TypeName:
		d.typ(o.Name(), o.Type())
	}
}

func (d *describer) typ(name string, t types.Type) {
	switch u := t.Underlying().(type) {
	case *types.Interface: // on one line, as a new method breaks those who implement it
		var methods []string
		for m := range u.Methods() {
			methods = append(methods, m.Name()+d.signature(m.Type()))
		}
		d.printf("type %s interface { %s }", name, strings.Join(methods, "; "))
		return
	case *types.Struct:
		d.printf("type %s struct", name)
		d.fields(name, u)
		if types.Comparable(t) {
			d.printf("type %s is comparable", name)
		}
	default:
		d.printf("type %s %s", name, d.spell(u))
	}
	onValue := types.NewMethodSet(t)
	for selection := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		m, receiver := selection.Obj(), name
		if onValue.Lookup(m.Pkg(), m.Name()) == nil {
			receiver = "*" + name
		}
		if m.Exported() {
			d.printf("method (%s) %s%s", receiver, m.Name(), d.signature(m.Type()))
		}
	}
}

// fields gives the tags too, as they spell the JSON of reports.
func (d *describer) fields(name string, s *types.Struct) {
	for i := range s.NumFields() {
		f, kind := s.Field(i), "field"
		if f.Embedded() {
			kind = "embedded"
		}
		if f.Exported() {
			d.printf("%s %s.%s %s", kind, name, f.Name(), strings.TrimSpace(d.spell(f.Type())+" "+s.Tag(i)))
		}
	}
}
