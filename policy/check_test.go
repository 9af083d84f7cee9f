package policy

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

func mustParse(t interface{ Fatal(...any) }, text string) *Policy {
	p, err := Parse("p", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func file(rules ...string) string { return "rules:\n- {" + strings.Join(rules, "}\n- {") + "}\n" }

const (
	check = "at: ingress, role: acceptor, service: integrity, "
	sign  = "at: egress, role: source, service: integrity, "
	hide  = "at: egress, role: source, service: confidentiality, "
	open  = "at: ingress, role: acceptor, service: confidentiality, "
)

var cases = []struct{ text, want string }{
	{"version: 2\nnovel: 1", "p:1:10: the policy is of version 2"},
	{file("at: ingress, role: verifier"), `needs "service"`},
	{file(check + "source: ipn:1.x"), "p:2:61: \"ipn:1.x\" is not an endpoint pattern"},
	{file(check + "source: null"), "the value is missing"},
	{file(check + "key: []"), "the list is empty"},
	{file(check + "suite: aes-gcm"), "unknown bpsec integrity suite"},
	{file(check + "scope: 8"), "unknown scope"},
	{file(sign + "on-missing: pass"), "means nothing for the role source"},
	{file(hide + "target: primary"), "cannot be encrypted"},
	{file("at: egress, role: source, service: authentication"), "bpsec has no authentication"},
	{"RULES:\r\n- AT: Ingress\r\n  Source: *\r\n  role: VERIFIER\r\n  service: Integrity\r\n  On_Missing: DROP_TARGET\r\n", ""},
	{"unmatched: pass", "p:1:12: warning: this fails open"},
	{file(check + "on-missing: pass"), "fails open"},
	{file(check + "on-failure: drop-operation"), "fails open"},
	{file(hide + "if-present: keep"), "fails open"},
	{"node: ipn:2.0\n" + file(strings.Replace(check, "ingress", "delivery", 1)+"destination: ipn:3.*"), "never matches"},
	{file(sign+"source: ipn:1.*, scope: 1", sign+"destination: ipn:2.*"), "p:3:4: warning: the rule conflicts with the one at line 2"},
	{file(sign+"source: ipn:1.*, scope: 1", sign+"source: ipn:2.*"), ""},
	{file(check+"source: ipn:[1-5].7, algorithm: hs256", check+"source: ipn:3.*, algorithm: HS384"), "conflicts"},
	{file(check+"name: a", check+"name: b"), "repeats"},
	{file(open + "protocol: bsp"), "no proven sender"},
	{file(hide + "protocol: bsp"), "no proven sender"},
	{file(open+"protocol: bsp", check+"protocol: bsp"), ""},
	{file(check + "target: age"), "no proven sender"},
	{"at-most-once: true\n" + file(check+"scope: 0"), "no rule authenticates"},
	{"at-most-once: true\n" + file(check+"scope: primary"), ""},
	{"preset: rfc6257\nat-most-once: ingress", ""},
}

func wantProblem(t *testing.T, text, want string, set keys.Finder) {
	t.Helper()
	got := Check("p", []byte(text), &CheckOptions{Keys: set})
	if len(got) != min(1, len(want)) || want != "" && !strings.Contains(got[0].String(), want) {
		t.Errorf("%.300s\ngot %v, want %q", text, got, want)
	}
}

func TestCheck(t *testing.T) {
	for _, c := range cases {
		wantProblem(t, c.text, c.want, nil)
	}
	wantProblem(t, manyRules("source: ipn:#.*", 2*allPairs)+"- {"+check+"source: ipn:10400.3, key: other}", "conflicts with the one at line 402", nil)
}

func TestCheckKeys(t *testing.T) {
	node, _ := eid.ParsePattern("ipn:1.0")
	set := keys.NewSet(&keys.Key{ID: "mac", Algorithm: "HS256", Secret: make([]byte, 32), Node: node})
	for rule, want := range map[string]string{
		check + "source: ipn:1.*, key: mac": "", check + "source: ipn:1.*": "", check + "key: gone": `no key "gone"`,
		check + "source: ipn:2.*, key: mac": "bound to ipn:1.0", check + "source: ipn:2.*": "warning: no key",
		open + "key: mac, suite: aes-gcm": "wrong kind", check + "source: ipn:2.*, security-source: ipn:1.0, key: mac": "",
	} {
		wantProblem(t, file(rule), want, set)
	}
}

func TestPresetYields(t *testing.T) {
	p := mustParse(t, "preset: rfc6257\n"+file(check+"name: own, protocol: bsp, source: ipn:1.0"))
	for node, want := range map[uint64]string{1: "own", 2: "rfc6257: check signatures"} {
		q := Query{At: Ingress, Source: eid.IPN(node, 5), Destination: eid.IPN(9, 1)}
		var names []string
		for _, r := range p.Match(nil, q) {
			names = append(names, r.Name)
		}
		if !slices.Equal(names, []string{"rfc6257: check the hop", "rfc6257: decrypt", want}) {
			t.Errorf("from node %d: %q", node, names)
		}
		if v := p.Explain(q); len(v) != 5 || strings.Contains(fmt.Sprint(v), "yields") != (node == 1) {
			t.Errorf("from node %d: %v", node, v)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range cases {
		f.Add([]byte(c.text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Parse("p", data)
		faulty := slices.ContainsFunc(Check("p", data, nil), func(p Problem) bool { return !p.Warning })
		if faulty != (p == nil) || faulty != errors.Is(err, fault.ErrConfig) {
			t.Fatalf("Check finds errors: %v; Parse gives %v, %v", faulty, p, err)
		}
		if p != nil && len(p.Explain(Query{At: Ingress, Source: eid.IPN(1, 1)})) != len(p.rules) {
			t.Fatal("a rule has no verdict")
		}
	})
}
