package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"
)

// listed is a package as "go list -json" describes it.
type listed struct {
	ImportPath, Dir string
	GoFiles         []string
	ImportMap       map[string]string
	Module          *struct{ Main bool }
}

// A checker type-checks from source, and reads only the declarations of what
// the module imports. That takes seconds for a target, where "go vet" first
// compiles the standard library and every dependency for it.
type checker struct {
	positions *token.FileSet
	parsed    map[string]*ast.File
}

// typeCheck reports what would not compile, tests included, in the module at dir.
func typeCheck(dir string, targets []target) error {
	c := checker{token.NewFileSet(), map[string]*ast.File{}}
	var failures []error
	for _, t := range targets {
		if err := c.check(dir, t); err != nil {
			failures = append(failures, fmt.Errorf("for %s:\n%w", t, err))
		}
	}
	return errors.Join(failures...)
}

func (c checker) check(dir string, t target) error {
	list := t.goCommand("list", "-buildvcs=false", "-deps", "-test", "-json=ImportPath,Dir,GoFiles,ImportMap,Module", "./...")
	list.Dir = dir
	out, err := list.Output()
	if err != nil {
		return fmt.Errorf("go list: %w", err)
	}
	var failures []error
	checked := map[string]*types.Package{"unsafe": types.Unsafe}
	// A package is listed after all that it imports.
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var p listed
		if err := decoder.Decode(&p); err != nil {
			return err
		}
		if p.ImportPath == "unsafe" || strings.HasSuffix(p.ImportPath, ".test") { // a generated main
			continue
		}
		files, err := c.parse(p)
		if err != nil {
			return err
		}
		config := types.Config{
			Importer:         imports{checked, p.ImportMap},
			Sizes:            types.SizesFor("gc", t.arch),
			IgnoreFuncBodies: p.Module == nil || !p.Module.Main,
			Error:            func(err error) { failures = append(failures, err) },
		}
		path, _, _ := strings.Cut(p.ImportPath, " ") // "p [p.test]" is p with its tests
		checked[p.ImportPath], _ = config.Check(path, c.positions, files, nil)
	}
	return errors.Join(failures...)
}

func (c checker) parse(p listed) ([]*ast.File, error) {
	var files []*ast.File
	for _, name := range p.GoFiles {
		path := filepath.Join(p.Dir, name)
		if c.parsed[path] == nil {
			f, err := parser.ParseFile(c.positions, path, nil, parser.SkipObjectResolution)
			if err != nil {
				return nil, err
			}
			c.parsed[path] = f
		}
		files = append(files, c.parsed[path])
	}
	return files, nil
}

// imports resolves one package's import paths.
type imports struct {
	checked map[string]*types.Package
	renamed map[string]string
}

func (i imports) Import(path string) (*types.Package, error) {
	if renamed, ok := i.renamed[path]; ok {
		path = renamed
	}
	if p := i.checked[path]; p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("go list did not give %s", path)
}
