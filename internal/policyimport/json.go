package policyimport

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"
)

// maxDepth is far beyond what any of the formats needs.
const maxDepth = 32

// A scanner reads JSON and keeps the place of every value, which encoding/json does not.
type scanner struct {
	*problem
	text string // what is left
	here place
	// loose allows what ION does: comments, and line breaks within strings.
	loose bool
}

// peek returns the next byte, or zero at the end and after a problem.
func (s *scanner) peek() byte {
	if s.done() {
		return 0
	}
	return s.text[0]
}

func (s *scanner) done() bool { return s.text == "" || s.err != "" }

func (s *scanner) take(n int) string {
	taken := s.text[:n]
	s.text = s.text[n:]
	for _, c := range taken {
		if s.here.column++; c == '\n' {
			s.here = place{s.here.line + 1, 1}
		}
	}
	return taken
}

// until takes the text before the first of the characters.
func (s *scanner) until(chars string) string {
	if n := strings.IndexAny(s.text, chars); n >= 0 {
		return s.take(n)
	}
	return s.take(len(s.text))
}

func (s *scanner) skip(chars string) { s.take(len(s.text) - len(strings.TrimLeft(s.text, chars))) }

func (s *scanner) skipSpace() {
	for s.skip(" \t\r\n"); s.loose && s.peek() == '#'; s.skip(" \t\r\n") {
		s.until("\n")
	}
}

func (s *scanner) accept(c byte) bool {
	if s.skipSpace(); s.peek() != c {
		return false
	}
	s.take(1)
	return true
}

func (s *scanner) expected(what string) {
	found := "the end of the file"
	if c, size := utf8.DecodeRuneInString(s.text); size > 0 {
		found = fmt.Sprintf("%q", c)
	}
	s.fail(s.here, "expected %s, but found %s", what, found)
}

// document reads a file that is one value.
func (s *scanner) document() *value {
	v := s.value(0)
	if s.skipSpace(); !s.done() {
		s.expected("the end of the file")
	}
	return v
}

func (s *scanner) value(depth int) *value {
	s.skipSpace()
	v := &value{problem: s.problem, at: s.here}
	switch {
	case depth > maxDepth:
		s.fail(s.here, "values are nested more than %d deep", maxDepth)
	case s.accept('{'):
		v.kind = object
		seen := map[string]bool{}
		s.sequence('}', func() {
			s.skipSpace()
			at := s.here
			name := s.quoted()
			if seen[name] {
				s.fail(at, "the member %.64q is there twice; remove one", name)
			}
			if seen[name] = true; !s.accept(':') {
				s.expected("':' and a value")
			}
			child := s.value(depth + 1)
			child.name = name
			v.children = append(v.children, child)
		})
	case s.accept('['):
		v.kind = list
		s.sequence(']', func() { v.children = append(v.children, s.value(depth+1)) })
	case s.peek() == '"':
		v.literal = s.quoted()
	default:
		if v.literal = s.until(" \t\r\n,:]}"); !json.Valid([]byte(v.literal)) {
			s.fail(v.at, "expected a JSON value: a string in double quotes, a number, a list or an object")
		}
		if v.literal == "null" {
			v.kind = null
		}
	}
	return v
}

func (s *scanner) sequence(end byte, element func()) {
	for first := true; s.err == "" && !s.accept(end); first = false {
		if !first && !s.accept(',') {
			s.expected(fmt.Sprintf("',' or %q", end))
		}
		element()
	}
}

var looseSpace = strings.NewReplacer("\n", " ", "\t", " ")

func (s *scanner) quoted() (text string) {
	if s.peek() != '"' {
		s.expected("a name in double quotes")
		return ""
	}
	at, end := s.here, 1
	for ; end < len(s.text) && s.text[end] != '"'; end++ {
		if s.text[end] == '\\' {
			end++
		}
	}
	raw := s.take(min(end+1, len(s.text)))
	if s.loose {
		raw = looseSpace.Replace(raw)
	}
	if json.Unmarshal([]byte(raw), &text) != nil {
		s.fail(at, "this string lacks its closing quote or has a bad escape")
	}
	return text
}
