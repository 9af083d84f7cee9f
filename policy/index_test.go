package policy

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bundleseal/bpsec/eid"
)

// spell fills each # of a form with a small number, so that patterns and endpoints often meet.
func spell(t *rapid.T, forms ...string) string {
	s := rapid.SampledFrom(forms).Draw(t, "form")
	for strings.Contains(s, "#") {
		s = strings.Replace(s, "#", fmt.Sprint(rapid.IntRange(1, 12).Draw(t, "n")), 1)
	}
	return s
}

func TestMatchEqualsLinearInAnyOrder(t *testing.T) {
	patterns := []string{
		"*", "ipn:**", "ipn:#.#", "ipn:#.0", "ipn:[#-#].*", "ipn:[#,#+].[#-#]", "ipn:*.#", "ipn:#.#.*", "ipn:*.#.*", "ipn:[#-#].[#,#].*",
		"dtn://h#", "dtn://h#*", "dtn://*#/a#", "dtn://h*#/a/*", "dtn://h#/a*#", "dtn:none", "x:y#", "ipn:#.*|dtn://h#/*|ipn:[#-#].#",
	}
	endpoints := []string{"ipn:#.#", "ipn:#.0", "ipn:#.#.#", "dtn://h#/", "dtn://h#/a#", "dtn://h#/a/#", "dtn:none", "x:y#"}
	rapid.Check(t, func(t *rapid.T) {
		var lines []string
		for range rapid.IntRange(1, 60).Draw(t, "rules") {
			lines = append(lines, fmt.Sprintf("- {name: r, at: [ingress, %s], source: %q, destination: %q, %s}\n",
				spell(t, "egress", "origin"), spell(t, patterns...), spell(t, patterns...),
				spell(t, "role: relay", "role: relay, link: l#", "role: source, service: integrity", "role: acceptor, service: integrity, key: k#")))
		}
		p := mustParse(t, "rules:\n"+strings.Join(lines, ""))
		shuffled := mustParse(t, "rules:\n"+strings.Join(rapid.Permutation(lines).Draw(t, "order"), ""))
		for range 100 {
			q := Query{
				rapid.SampledFrom([]Point{0, Ingress, Ingress, Egress, 9}).Draw(t, "at"),
				eid.MustParse(spell(t, endpoints...)), eid.MustParse(spell(t, endpoints...)), spell(t, "", "l#"),
			}
			got, want := p.Match(nil, q), slices.DeleteFunc(slices.Clone(p.rules), func(r *Rule) bool { return r.whyNot(q) != "" })
			if !slices.Equal(got, want) {
				t.Fatalf("%v: %d rules, want %d", q, len(got), len(want))
			}
			if !slices.EqualFunc(got, shuffled.Match(nil, q), func(a, b *Rule) bool { return a.content() == b.content() }) {
				t.Fatalf("%v: the file's order shows", q)
			}
		}
	})
}

// In a shape, # is the rule's number.
var shapes = []struct{ name, fields, source, destination string }{
	{"source", "source: ipn:#.*", "ipn:#.1", "ipn:1.1"},
	{"destination", "source: ipn:1.*, destination: ipn:#.*", "ipn:1.1", "ipn:#.1"},
	{"service", "destination: ipn:1.#", "ipn:1.1", "ipn:1.#"},
	{"range", "source: 'ipn:[#000-#999].*'", "ipn:#500.1", "ipn:1.1"},
	{"host", "source: dtn://n#/*", "dtn://n#/a", "ipn:1.1"},
	{"wildcard", "source: dtn://*.site#.example/*", "dtn://a.site#.example/a", "ipn:1.1"},
}

func numbered(form string, i int) string { return strings.ReplaceAll(form, "#", fmt.Sprint(10000+i)) }

func manyRules(fields string, n int) string {
	var text strings.Builder
	text.WriteString("rules:\n")
	for i := range n {
		text.WriteString(numbered("- {at: ingress, role: acceptor, service: integrity, key: k#, "+fields+"}\n", i))
	}
	return text.String()
}

func TestIndexNarrowsWithoutAllocating(t *testing.T) {
	for _, s := range shapes {
		p := mustParse(t, manyRules(s.fields, 300))
		q := Query{Ingress, eid.MustParse(numbered(s.source, 7)), eid.MustParse(numbered(s.destination, 7)), "l"}
		dst := make([]*Rule, 0, 1)
		if n := testing.AllocsPerRun(10, func() { dst = p.Match(dst[:0], q) }); n != 0 || len(dst) != 1 {
			t.Errorf("%s: %v allocations, %d rules", s.name, n, len(dst))
		}
		if tried := p.trees[Ingress].near(nil, &q, 300); len(tried) > 3 {
			t.Errorf("%s: %d rules tried", s.name, len(tried))
		}
	}
}

// BenchmarkMatch asks for ten rules in turn, among 10 and among 10,000.
func BenchmarkMatch(b *testing.B) {
	for _, s := range shapes {
		b.Run(s.name, func(b *testing.B) {
			policies := []*Policy{mustParse(b, manyRules(s.fields, 10)), mustParse(b, manyRules(s.fields, 10000))}
			var queries [10]Query
			for i := range queries {
				queries[i] = Query{At: Ingress, Source: eid.MustParse(numbered(s.source, i)), Destination: eid.MustParse(numbered(s.destination, i))}
			}
			const batch = 1000
			var spent [2]time.Duration
			dst := make([]*Rule, 0, 4)
			for b.Loop() {
				for which, p := range policies {
					begin := time.Now()
					for i := range batch {
						dst = p.Match(dst[:0], queries[i%len(queries)])
					}
					spent[which] += time.Since(begin)
				}
			}
			b.ReportMetric(float64(spent[1])/float64(b.N*batch), "ns/op")
			b.ReportMetric(float64(spent[1])/float64(spent[0]), "10000-rules/10")
		})
	}
}

func BenchmarkCheck(b *testing.B) {
	for _, n := range []int{1000, 10000} {
		data := []byte(manyRules(shapes[0].fields, n))
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				Check("p", data, nil)
			}
		})
	}
}
