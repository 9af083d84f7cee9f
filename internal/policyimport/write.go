package policyimport

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/internal/textfile"
	"github.com/bundleseal/bpsec/policy"
)

// A writer makes YAML. Text from the input reaches it only through comment and
// quote, neither of which lets a line end.
type writer struct {
	bytes.Buffer
	im    *importer
	notes []string
}

func (im *importer) write() *Result {
	w := &writer{im: im}
	w.comment("", fmt.Sprintf("Imported from %s, a policy of %s.", im.name, im.stack))
	w.writeNotes("", "", im.notes)
	w.WriteString("version: 1\n")
	if !im.node.IsZero() {
		fmt.Fprintf(w, "node: %s\n", quote(im.node.String()))
	}
	w.WriteString("unmatched: pass\nrules:")
	if !slices.ContainsFunc(im.rules, func(r *rule) bool { return !r.omitted }) {
		w.WriteString(" []")
	}
	for _, r := range im.rules {
		w.WriteByte('\n')
		w.writeRule(r)
	}
	if len(im.rules) == 0 {
		w.WriteByte('\n')
	}
	return &Result{YAML: w.Bytes(), Notes: w.notes}
}

func (w *writer) writeRule(r *rule) {
	if r.omitted {
		w.comment("  ", r.name)
	}
	w.writeNotes("  ", r.name+": ", r.notes)
	if r.omitted {
		return
	}
	fmt.Fprintf(w, "  - name: %s\n", quote(textfile.Escape(r.name)))
	w.field("at", r.at.String())
	w.field("source", r.source)
	w.field("destination", r.destination)
	w.field("role", r.role.String())
	w.field("service", r.service)
	w.field("target", r.targets...)
	w.field("protocol", r.protocol)
	w.field("peer", r.peer)
	w.field("suite", r.suite)
	w.field("algorithm", r.algorithm)
	w.field("key", r.key)
	if r.scope != "" {
		fmt.Fprintf(w, "    scope: %s\n", r.scope)
	}
	w.field("security-source", r.securitySource)
	if r.checks() && r.onMissing != policy.DropBundle {
		w.field("on-missing", r.onMissing.String())
	}
	if r.checks() && r.onFailure != policy.DropBundle {
		w.field("on-failure", r.onFailure.String())
	}
}

func (w *writer) field(name string, values ...string) {
	if len(values) == 0 || values[0] == "" {
		return
	}
	quoted := make([]string, len(values))
	for i, v := range values {
		quoted[i] = quote(v)
	}
	text := strings.Join(quoted, ", ")
	if len(values) > 1 {
		text = "[" + text + "]"
	}
	fmt.Fprintf(w, "    %s: %s\n", name, text)
}

func (w *writer) writeNotes(indent, about string, all notes) {
	for _, n := range all {
		w.comment(indent, fmt.Sprintf("%s (line %d)", n.text, n.at.line))
		w.notes = append(w.notes, w.im.locate(n.at, about+n.text))
	}
}

func (w *writer) comment(indent, text string) {
	fmt.Fprintf(w, "%s# %s\n", indent, textfile.Escape(text))
}

var (
	plainWord = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]*$`)
	yamlWord  = regexp.MustCompile(`^(?i:y|n|yes|no|on|off|true|false|null|nan|inf)$`)
)

// quote relies on Go's escapes being YAML's too.
func quote(s string) string {
	if plainWord.MatchString(s) && !yamlWord.MatchString(s) {
		return s
	}
	return strconv.QuoteToASCII(s)
}
