package policy

import (
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/internal/yamlfile"
)

// offers returns the suites of the rule's protocol that provide its service,
// narrowed to those that the rule names.
func (l *loader) offers(e *entry) []catalog.Suite {
	return slices.DeleteFunc(catalog.Suites(e.def, e.Service, l.extra), func(o catalog.Suite) bool {
		return e.Suites != nil && !slices.Contains(e.Suites, o.Name)
	})
}

func (l *loader) readSuites(e *entry) {
	var names []string
	for _, o := range l.offers(e) {
		names = append(names, o.Name)
	}
	e.Suites = each(l, e.fields["suite"], func(n *yamlfile.Node) (string, bool) {
		i, ok := l.Choice(n, e.def.Name+" "+e.Service.String()+" suite", names...)
		if !ok {
			return "", false
		}
		return names[i], true
	})

	var algorithms []string
	open := false
	for _, o := range l.offers(e) {
		algorithms, open = append(algorithms, o.Algorithms...), open || o.Custom
	}
	slices.Sort(algorithms)
	algorithms = slices.Compact(algorithms)
	e.Algorithms = each(l, e.fields["algorithm"], func(n *yamlfile.Node) (string, bool) {
		text, ok := l.Text(n)
		if i := slices.IndexFunc(algorithms, func(name string) bool { return strings.EqualFold(name, text) }); i >= 0 {
			return algorithms[i], true
		}
		if ok && !open {
			l.Errorf(n.Position, "the rule's suites have no algorithm %.40q; they have %s", text, strings.Join(algorithms, ", "))
		}
		return text, ok && open
	})

	oneKey := slices.ContainsFunc(l.offers(e), func(o catalog.Suite) bool { return !o.SeveralKeys })
	if e.Role == Source && len(e.Keys) > 1 && oneKey {
		l.Errorf(e.place("key"), "%s adds %v under one key; name one%s", e.def.Name, e.Service, severalKeysAdvice(e))
	}
	if e.Role == Source && len(e.Suites) > 1 {
		l.Errorf(e.place("suite"), "a source uses one suite; a list is for checks")
	}
	if e.Role == Source && len(e.Algorithms) > 1 {
		l.Errorf(e.place("algorithm"), "a source uses one algorithm; a list is for checks")
	}
}

func severalKeysAdvice(e *entry) string {
	for _, o := range catalog.Suites(e.def, e.Service, nil) {
		if o.SeveralKeys {
			return ", or set suite: " + o.Name
		}
	}
	return ""
}
