package contract

import (
	"go/ast"
	"go/token"
	"regexp"
	"testing"
)

var (
	aside    = regexp.MustCompile(`\(--[^)]*\)`)
	flagName = regexp.MustCompile(`[" (]--[a-z]`)
)

// A program that imports the library has no flags, so a message must be whole without them.
func TestLibraryNamesFlagsOnlyAside(t *testing.T) {
	t.Parallel()
	for _, p := range goList(t, append([]string{"-deps", "-json=ImportPath,Dir,GoFiles"}, public...)...) {
		if _, ours := folder(p.ImportPath); !ours {
			continue
		}
		positions, files := parse(t, p)
		for _, file := range files {
			for node := range ast.Preorder(file) {
				if text, ok := node.(*ast.BasicLit); ok && text.Kind == token.STRING && flagName.MatchString(aside.ReplaceAllString(text.Value, "")) {
					t.Errorf("%v: say it in words, and add the flag as (--flag)", positions.Position(text.Pos()))
				}
			}
		}
	}
}
