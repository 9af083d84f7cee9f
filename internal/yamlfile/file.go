package yamlfile

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/bundleseal/bpsec/internal/quantity"
	"github.com/bundleseal/bpsec/internal/textfile"
)

// A File is a parsed file and what is wrong with it so far. Its methods take a
// nil Node for a field that is absent, which is no problem.
type File struct {
	Root     *Node
	Problems []Problem
}

// A Problem is an error at a place. Its text is safe to print.
type Problem struct {
	Position
	Text string
}

// Read returns a file's content, or as much as [Parse] needs to refuse its size.
func Read(path string) ([]byte, error) {
	f, err := os.Open(path) //nolint:gosec // the user names the file
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	return io.ReadAll(io.LimitReader(f, MaxSize+1))
}

// Errorf records a problem.
func (f *File) Errorf(at Position, format string, args ...any) {
	f.Problems = append(f.Problems, Problem{at, textfile.Escape(fmt.Sprintf(format, args...))})
}

func (f *File) is(n *Node, want kind) bool {
	switch {
	case n == nil:
		return false
	case n.kind == null:
		f.Errorf(n.Position, "the value is missing; give one, or remove the field")
	case n.kind != want:
		f.Errorf(n.Position, "expected %v, not %v", want, n.kind)
	}
	return n.kind == want
}

// Fields returns a mapping's values under the known names, which the file may
// spell in any way that [Fold] undoes. It returns nil if n is no mapping.
func (f *File) Fields(n *Node, known ...string) map[string]*Node {
	if !f.is(n, mapping) {
		return nil
	}
	values := make(map[string]*Node, len(n.fields))
	for _, field := range n.fields {
		if name := Fold(field.name.text); slices.Contains(known, name) {
			values[name] = field.value
		} else {
			f.Errorf(field.name.Position, "unknown field %.40q; %s", field.name.text, Suggest(name, known))
		}
	}
	return values
}

// List returns the items of a list.
func (f *File) List(n *Node) []*Node {
	if !f.is(n, list) {
		return nil
	}
	return n.items
}

// OneOrMore returns the items of a list, which must have some, or else n alone.
func (f *File) OneOrMore(n *Node) []*Node {
	switch {
	case n == nil:
		return nil
	case n.kind != list:
		return []*Node{n}
	case len(n.items) == 0:
		f.Errorf(n.Position, "the list is empty; give a value, or remove the field")
	}
	return n.items
}

// Text returns a single value that is not blank.
func (f *File) Text(n *Node) (string, bool) {
	if !f.is(n, scalar) {
		return "", false
	}
	text := strings.TrimSpace(n.text)
	if text == "" {
		f.Errorf(n.Position, "the value is empty; give one, or remove the field")
	}
	return text, text != ""
}

// Choice returns the place among names of a single value, in any spelling that
// [Fold] undoes. The message calls the value what.
func (f *File) Choice(n *Node, what string, names ...string) (int, bool) {
	text, ok := f.Text(n)
	if !ok {
		return 0, false
	}
	folded := Fold(text)
	i := slices.IndexFunc(names, func(name string) bool { return Fold(name) == folded })
	if i < 0 {
		f.Errorf(n.Position, "unknown %s %.40q; %s", what, text, Suggest(text, names))
	}
	return max(i, 0), i >= 0
}

// Bool reads true, yes or on, and false, no or off. All else gives false.
func (f *File) Bool(n *Node) bool {
	text, ok := f.Text(n)
	value, known := ParseBool(text)
	if ok && !known {
		f.Errorf(n.Position, "expected true or false, not %.40q", text)
	}
	return value
}

// Size returns a number of bytes, or 0.
func (f *File) Size(n *Node) int64 { return measure(f, n, quantity.Size) }

// Duration returns a length of time, or 0.
func (f *File) Duration(n *Node) time.Duration { return measure(f, n, quantity.Duration) }

func measure[T ~int64](f *File, n *Node, parse func(string) (T, error)) T {
	text, ok := f.Text(n)
	value, err := parse(text)
	if ok && err != nil {
		f.Errorf(n.Position, "%v, not %.40q", err, text)
	}
	return value
}

// ParseBool reads the words of [File.Bool].
func ParseBool(text string) (value, ok bool) {
	i := slices.Index([]string{"true", "yes", "on", "false", "no", "off"}, Fold(text))
	return i >= 0 && i < 3, i >= 0
}
