// Package policyimport turns the policy files of other stacks into ours, with a
// note wherever the original fails open or the two do not mean the same.
package policyimport

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/textfile"
)

// MaxSize bounds an input file, in bytes.
const MaxSize = 4 << 20

// A Result is a translated policy.
type Result struct {
	YAML []byte
	// Notes are the comments in YAML, as "file:line:column: kind: text". They are safe to show.
	Notes []string
}

// Import translates a file of the stack "bsl", "ion" or "hdtn" for a node, which
// may be zero. Errors are of the kind [fault.ErrConfig].
func Import(stack, name string, data []byte, node eid.EID) (*Result, error) {
	im := &importer{name: name, node: node, stack: strings.ToUpper(stack)}
	read := map[string]func(){"BSL": im.readBSL, "ION": im.readION, "HDTN": im.readHDTN}[im.stack]
	if read == nil {
		return nil, fault.Errorf(fault.ErrConfig, "unknown stack %q; there are bsl, ion and hdtn", stack)
	}
	if len(data) > MaxSize {
		return nil, fault.Errorf(fault.ErrConfig, "%s is over %d MiB, too large for a policy", textfile.Escape(name), MaxSize>>20)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "%s:1:1: %w", textfile.Escape(name), err)
	}
	im.in = scanner{text: string(text), here: place{1, 1}, problem: &im.problem}
	if strings.TrimSpace(im.in.text) == "" {
		im.fail(im.in.here, "the file is empty")
	}
	im.notes.add(im.in.here, failsOpen, "%s passes a bundle that no rule fits; so does this policy until you remove `unmatched: pass`", im.stack)
	read()
	if im.err != "" {
		return nil, fault.Errorf(fault.ErrConfig, "%s", im.locate(im.errAt, im.err))
	}
	return im.write(), nil
}

// An importer holds one translation. Reading goes on with zero values after
// the first problem, which is the one reported.
type importer struct {
	problem
	stack, name string
	node        eid.EID
	in          scanner
	notes       notes // about the whole file
	rules       []*rule
}

func (im *importer) locate(at place, text string) string {
	return textfile.Escape(fmt.Sprintf("%s:%d:%d: %s", im.name, at.line, at.column, text))
}

type place struct{ line, column int }

type problem struct {
	errAt place
	err   string
}

func (p *problem) fail(at place, format string, args ...any) {
	if p.err == "" {
		p.errAt, p.err = at, fmt.Sprintf(format, args...)
	}
}

// A noteKind says how the translation stands to the original.
type noteKind string

const (
	failsOpen noteKind = "fails open" // as the original does
	stricter  noteKind = "stricter"   // where the original fails open
	noEqual   noteKind = "no equal"
	leftOut   noteKind = "left out"
	toDo      noteKind = "to do"
)

type note struct {
	at   place
	text string
}

type notes []note

func (n *notes) add(at place, kind noteKind, format string, args ...any) {
	*n = append(*n, note{at, string(kind) + ": " + fmt.Sprintf(format, args...)})
}

// addUnread notes every member under v that nothing asked for, so that none is
// lost in silence. It leaves out their values, which may be secret.
func (n *notes) addUnread(v *value) {
	if v == nil || v.noted {
		return
	}
	v.noted = true
	for _, child := range v.children {
		if v.kind == object && !child.read {
			n.add(child.at, leftOut, "the member %.64q has no meaning here", child.name)
		} else {
			n.addUnread(child)
		}
	}
}

// shorten cuts a text that is only a label.
func shorten(s string) string {
	if s = strings.TrimSpace(s); utf8.RuneCountInString(s) > 60 {
		return string([]rune(s)[:60]) + "..."
	}
	return s
}
