// Package yamlfile reads a YAML file strictly, but as people save it, and knows
// the line and column of every value.
//
// [Parse] gives a tree in which every scalar is the text that was written, so
// that 007 and "no" stay what they are. The methods of [File] take values from
// the tree and collect what is wrong with them, so that one run reports it all.
package yamlfile

import (
	"errors"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/bundleseal/bpsec/internal/textfile"
)

// MaxSize is the most bytes in a file.
const MaxSize = 16 << 20

const (
	maxDepth   = 32
	maxAliased = 1 << 20 // values that aliases stand for, in all
)

var start = Position{1, 1}

// Parse reads one YAML document. If it cannot, Root is nil and Problems says why.
func Parse(data []byte) *File {
	f := new(File)
	if len(data) > MaxSize {
		f.Errorf(start, "the file is larger than %d MiB", MaxSize>>20)
		return f
	}
	text, err := textfile.Decode(data)
	if err != nil {
		f.Errorf(start, "%v", err)
		return f
	}
	b := builder{file: f, lines: strings.Split(string(text), "\n"), anchors: map[string]*Node{}, quoted: map[int][]int{}}
	if !b.prepare() {
		return f
	}
	if body := b.document(); body != nil {
		if root := b.build(body, 0); !b.broken {
			f.Root = root
		}
	}
	return f
}

// Endpoint patterns use YAML's marks for aliases and lists. These find the ones
// that are a field's value, on a line of its own and between braces.
var (
	blockPattern = regexp.MustCompile(`^[ -]*[\w-]+:[ \t]+(\*|(?:\*|\[[\w,]+\]):\*\*[^#]*?)(?:[ \t]+#.*|[ \t]*)$`)
	flowPattern  = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|'[^']*'|[{,] *[\w-]+: +` +
		`((?:\*|(?:\*|\[[\w,]+\]):\*\*|(?i:ipn|dtn):)(?:[^\s,{}\[\]"'\\]|\[[\w,+-]+\])*)`)
	flowLine = regexp.MustCompile(`^[ -]*(?:[\w-]+: +)?[\[ ]*\{`)
	alias    = regexp.MustCompile(`^\*[^:|]`)
)

var noBreakAfterField = regexp.MustCompile(`^[ {-]*[\w-]+:\x{a0}`)

// prepare puts quotes around bare patterns, and names the marks that pasting leaves.
func (b *builder) prepare() bool {
	json := strings.HasPrefix(strings.TrimSpace(b.lines[0]), "{")
	for i, line := range b.lines {
		rest := strings.TrimLeft(line, " \t")
		indent := line[:len(line)-len(rest)]
		if tab := strings.IndexByte(indent, '\t'); tab >= 0 {
			if !json && rest != "" && rest[0] != '#' {
				b.fail(Position{i + 1, tab + 1}, "this line is indented with a tab; YAML takes only spaces")
				return false
			}
			line = strings.Repeat(" ", len(indent)) + rest
		}
		if strings.HasPrefix(rest, "\u00a0") {
			b.fail(Position{i + 1, len(indent) + 1}, "this line is indented with no-break spaces, as from a web page; use plain ones")
			return false
		}
		if field := noBreakAfterField.FindString(line); field != "" {
			b.fail(Position{i + 1, utf8.RuneCountInString(field)}, "a no-break space follows the colon, as from a web page; use a plain one")
			return false
		}
		if strings.HasPrefix(line, "```") {
			b.fail(Position{i + 1, 1}, "this is a Markdown fence; remove the lines that start with ```")
			return false
		}
		b.lines[i] = b.quote(i+1, line)
	}
	return true
}

func (b *builder) quote(number int, line string) string {
	if !strings.ContainsAny(line, "*[") {
		return line
	}
	matches := blockPattern.FindAllStringSubmatchIndex(line, 1)
	if matches == nil && flowLine.MatchString(line) {
		matches = flowPattern.FindAllStringSubmatchIndex(line, -1)
	}
	var out strings.Builder
	done, column := 0, 0
	for _, m := range matches {
		from, to := m[2], m[3]
		if from < 0 || alias.MatchString(line[from:to]) {
			continue
		}
		out.WriteString(line[done:from] + "'" + line[from:to] + "'")
		column += utf8.RuneCountInString(line[done:to]) + 2
		b.quoted[number] = append(b.quoted[number], column)
		done = to
	}
	return out.String() + line[done:]
}

func (b *builder) document() (body ast.Node) {
	// The parser is not ours, and a damaged file must not end a running gateway.
	defer func() {
		if recover() != nil {
			b.fail(start, "this is not YAML")
			body = nil
		}
	}()
	tokens := lexer.Tokenize(strings.Join(b.lines, "\n"))
	if !b.screen(tokens) {
		return nil
	}
	parsed, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		b.syntaxError(err)
		return nil
	}
	for _, doc := range parsed.Docs {
		if doc.Body != nil && doc.Body.Type() != ast.DirectiveType {
			if body != nil {
				b.fail(b.place(doc.Body.GetToken()), secondDocument)
				return nil
			}
			body = doc.Body
		}
	}
	if body == nil {
		b.fail(start, "the file is empty")
	}
	return body
}

const secondDocument = "a second document starts here; join the two, and remove the --- or ... between them"

// screen refuses what the parser would drop without a word, or spend long on.
func (b *builder) screen(tokens token.Tokens) bool {
	var depth, dashes, directive int
	var begun, ended bool
	for _, t := range tokens {
		if t.Type == token.DirectiveType {
			directive = t.Position.Line
		}
		if t.Type == token.CommentType || t.Position.Line == directive {
			continue
		}
		if t.Type == token.DocumentHeaderType || t.Type == token.DocumentEndType {
			ended = begun
			continue
		}
		if begun = true; ended {
			b.fail(b.place(t), secondDocument)
			return false
		}
		if dashes++; t.Type != token.SequenceEntryType || t.Prev != nil && t.Prev.Position.Line != t.Position.Line {
			dashes = 0
		}
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			depth++
		case token.SequenceEndType, token.MappingEndType:
			depth--
		}
		if depth+dashes > maxDepth {
			b.fail(b.place(t), "values are nested more than %d deep", maxDepth)
			return false
		}
	}
	return true
}

func (b *builder) syntaxError(err error) {
	at, text := start, "it cannot be read"
	if e, ok := errors.AsType[yaml.Error](err); ok {
		at, text = b.place(e.GetToken()), e.GetMessage()
	}
	hint := "check the indentation, and put quotes around text that has a colon"
	if at.Line <= len(b.lines) && strings.ContainsAny(b.lines[at.Line-1], "*[") {
		hint = `if the line has a pattern, put it in quotes, as in "ipn:[1-5].*"`
	}
	b.fail(at, "this is not YAML: %.120s; %s", text, hint)
}

// place returns where a token stood before any quotes were added.
func (b *builder) place(t *token.Token) Position {
	if t == nil || t.Position == nil {
		return start
	}
	at := Position{max(1, t.Position.Line), t.Position.Column}
	for _, end := range b.quoted[at.Line] {
		if end >= t.Position.Column {
			break
		}
		at.Column -= 2
	}
	at.Column = max(1, at.Column)
	return at
}
