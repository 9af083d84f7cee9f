package policy

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec/internal/protocol/catalog"
)

type schema struct {
	Properties, Definitions map[string]schema
	Enum                    []any
	AnyOf                   []schema
	AllOf                   []struct {
		If struct {
			Properties map[string]struct{ Const string }
		}
		Then struct{ Properties map[string]bool }
	}
}

func (s schema) values() (all []string) {
	if s.AnyOf != nil {
		return s.AnyOf[0].values()
	}
	for _, v := range s.Enum {
		all = append(all, fmt.Sprint(v))
	}
	return all
}

func TestSchemaAgreesWithLoader(t *testing.T) {
	data, err := os.ReadFile("../docs/policy.schema.json")
	if err != nil {
		t.Fatal(err)
	}
	var top schema
	if err := json.Unmarshal(data, &top); err != nil {
		t.Fatal(err)
	}
	same := func(what string, got, want []string) {
		got, want = slices.Sorted(slices.Values(got)), slices.Compact(slices.Sorted(slices.Values(want)))
		if !slices.Equal(got, want) {
			t.Errorf("%s: the schema has %q, the loader %q", what, got, want)
		}
	}
	rule := top.Definitions["rule"]
	same("fields", slices.Collect(maps.Keys(top.Properties)), topFields)
	same("rule fields", slices.Collect(maps.Keys(rule.Properties)), ruleFields)
	for field, want := range map[string][]string{
		"version": {fmt.Sprint(version)}, "unmatched": unmatchedNames, "at-most-once": onceNames, "preset": {presetName},
	} {
		same(field, top.Properties[field].values(), want)
	}
	var suites, algorithms []string
	for _, def := range catalog.All {
		suites = append(suites, def.Suites...)
		for _, service := range def.Services {
			for _, s := range catalog.Suites(def, service, nil) {
				algorithms = append(algorithms, s.Algorithms...)
			}
		}
	}
	for field, want := range map[string][]string{
		"at": pointNames[1:], "role": roleNames[1:], "service": serviceNames[1:], "protocol": protocolNames(), "scope": scopeNames,
		"suite": suites, "algorithm": algorithms, "on-missing": actionNames, "on-failure": actionNames, "if-present": presenceNames,
		"no-clock": noClockNames,
	} {
		same(field, rule.Properties[field].values(), want)
	}
	for _, target := range rule.Properties["target"].values() {
		mustParse(t, file(check+"target: "+target))
	}
	for _, c := range rule.AllOf {
		role := c.If.Properties["role"].Const
		same("fields refused for "+role, slices.Collect(maps.Keys(c.Then.Properties)), foreignFields[slices.Index(roleNames, role)])
	}
}
