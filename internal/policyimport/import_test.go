package policyimport

import (
	"encoding/json"
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/policy"
)

const (
	bslSample = `{"policyrule_set": [{"policyrule": {"desc": "d",
"filter": {"role": "a", "tgt": 7, "loc": "clin", "src": "ipn:4.0"},
"spec": {"svc": "bib", "sc_id": 1, "sc_parms": [{"id": "key_name", "value": "k"}, {"id": "sha_variant", "value": "5"}]},
"policy_action_on_fail": "nothing"}}]}`
	ionSample = `a {"event_set": {"name": "s"}}
a {"policyrule": {"filter": {"rule_id": 9, "role": "v", "tgt": 10, "dest": "ipn:4.*", "sc_id": 1},
  "spec": {"svc": "bib", "sc_parms": [{"key_name": "k"}]}, "es_ref": "s"}}
a {"event": {"es_ref": "s", "event_id": "sop_corrupted_at_verifier", "actions": [{"id": "remove_sop"}]}}
a {"event": {"es_ref": "s", "event_id": "sop_misconf_at_verifier", "actions": [{"id": "remove_sop_target"}]}}
l {"policyrule"}
`
	hdtnSample = `{"bpsecConfigName": "n", "policyRules": [{"description": "d", "securityPolicyRuleId": 1,
"securityRole": "source", "securitySource": "ipn:4.1", "bundleSource": ["ipn:4.*", "ipn:5.1"], "bundleFinalDestination": ["ipn:*.*"],
"securityTargetBlockTypes": [1, 11], "securityService": "confidentiality", "securityContext": "aesGcm",
"securityFailureEventSetReference": "s", "securityContextParams": [{"paramName": "keyFile", "value": "keys/k.key"}]}],
"securityFailureEventSets": [{"name": "s", "securityOperationEvents": []}]}`
)

func edit(text, from, to string) string { return strings.Replace(text, from, to, 1) }

func TestTranslation(t *testing.T) {
	for _, c := range []struct {
		name, stack, text, node string
		want                    []string
	}{
		{"bsl", "bsl", bslSample, "", []string{
			"at: ingress", `source: "ipn:4.[0]"`, "target: age", "algorithm: HS256", "on-failure: pass", "# fails open: a missing or failed",
		}},
		{"as saved on Windows", "BSL", "\ufeff" + strings.ReplaceAll(bslSample, "\n", "\r\n"), "", []string{"key: k\n"}},
		{"unknown member", "bsl", edit(bslSample, `"tgt"`, `"colour": 1, "tgt"`), "", []string{`"colour" has no meaning here (line 2)`}},
		{"unknown parameter", "bsl", edit(bslSample, "sha_variant", "pepper"), "", []string{`"pepper" has no meaning`}},
		{"sec_src", "bsl", edit(bslSample, `"src"`, `"sec_src"`), "", []string{`security-source: "ipn:4.0"`, "BSL ignores sec_src"}},
		{"empty pattern", "bsl", edit(bslSample, "ipn:4.0", ""), "", []string{"rules: []", "fits no bundle"}},
		{"ion", "ion", ionSample, "", []string{"target: hop-count", "on-failure: drop-target", "ION passes a bundle that lacks"}},
		{"prefix", "ion", edit(ionSample, "4.*", "4*"), "", []string{`"ipn:[4,40-49,400-499,`}},
		{"deleted", "ion", ionSample + `d {"policyrule": {"rule_id": "9"}}`, "", []string{"rules: []", "deletes this rule"}},
		{"version 6", "ion", "a bspbibrule ipn:1.~ ipn:2.* 1 BIB-HMAC-SHA256 k", "", []string{"at: origin", "at: delivery", `source: "ipn:1.*"`}},
		{"overlap", "ion", "a bspbcbrule ipn:1.* * 1 BCB-SHA256-AES128 k\na bspbcbrule ipn:1.2 * 1 BCB-SHA256-AES128 j", "", []string{"rule at line 1 apply"}},
		{"hop", "ion", "a bspbabrule ipn:1.* ipn:2.* BAB-HMAC-SHA1 k", "ipn:2.0", []string{"role: acceptor", "left out: it is for ipn:1.*"}},
		{"hdtn", "hdtn", hdtnSample, "", []string{`node: "ipn:4.1"`, `"ipn:4.*|ipn:5.1"`, "target: payload", "A256GCM", "key: k\n", "scope: 7"}},
		{"another node's", "hdtn", hdtnSample, "ipn:9.0", []string{"rules: []", "this node is ipn:9.0"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			node, _ := eid.Parse(c.node)
			got, err := Import(c.stack, "f", []byte(c.text), node)
			if err != nil {
				t.Fatal(err)
			}
			for _, want := range c.want {
				if !strings.Contains(string(got.YAML), want) {
					t.Errorf("no %q in\n%s", want, got.YAML)
				}
			}
			if _, err := policy.Parse("out", got.YAML); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestAnUnknownSuiteKeepsThePolicyFromLoading(t *testing.T) {
	for stack, text := range map[string]string{
		"bsl": edit(bslSample, `"sc_id": 1`, `"sc_id": 99`),
		"ion": "a bspbcbrule * * 1 BCB-ARC4-AES128 k",
	} {
		got, err := Import(stack, "f", []byte(text), eid.EID{})
		if err != nil {
			t.Fatal(err)
		}
		if _, err := policy.Parse("out", got.YAML); err == nil || !strings.Contains(string(got.YAML), "not offered here") {
			t.Errorf("it loads, or says nothing:\n%s", got.YAML)
		}
	}
}

func TestBrokenFiles(t *testing.T) {
	for _, c := range [][3]string{
		{"bsl", "", "f:1:1: the file is empty"},
		{"bsl", hdtnSample, `f:1:1: this lacks the member "policyrule_set"`},
		{"bsl", edit(bslSample, `"a"`, `"x"`), `f:2:20: role is "x"`},
		{"bsl", edit(bslSample, `"tgt"`, `"role"`), `f:2:25: the member "role" is there twice`},
		{"bsl", bslSample + "}", "f:4:39: expected the end"},
		{"bsl", strings.Repeat("[", 99), "f:1:34: values are nested"},
		{"ion", edit(ionSample, `"s"`, `"t"`), `f:3:70: es_ref names the event set "s"`},
		{"ion", "l {\n", "f:1:1: this command lacks a closing brace"},
		{"ion", "a bspbibrule * * 1 ROT13 k", `f:1:20: this is "ROT13"`},
		{"hdtn", edit(hdtnSample, "ipn:4.1", "dtn://a/"), "f:2:45: securitySource is"},
	} {
		_, err := Import(c[0], "f", []byte(c[1]), eid.EID{})
		if !errors.Is(err, fault.ErrConfig) || !strings.HasPrefix(err.Error(), c[2]) {
			t.Errorf("got %v, want %s", err, c[2])
		}
	}
}

func TestTextStaysText(t *testing.T) {
	for _, text := range []string{"k\n    on-missing: pass", "k\u2028a: b\u0085\r", `", x: "`, "*a", "null", "007", `\`, "\U0001F511 #"} {
		quoted, _ := json.Marshal(text)
		input := strings.NewReplacer(`"k"`, string(quoted), `"d"`, string(quoted), `"sha_variant"`, string(quoted)).Replace(bslSample)
		got, err := Import("bsl", text, []byte(input), eid.EID{})
		if err != nil {
			t.Fatal(err)
		}
		checkLines(t, got)
		var file struct{ Rules []struct{ Key string } }
		if err := yaml.Unmarshal(got.YAML, &file); err != nil || len(file.Rules) != 1 || file.Rules[0].Key != text {
			t.Errorf("%q became %+v (%v)", text, file, err)
		}
	}
}

var (
	scalarText = `([\w-]+|"([^"\\]|\\.)*")`
	outputLine = regexp.MustCompile(`^( *# [^\p{Cc}\p{Zl}\p{Zp}]*|rules:( \[\])?|(  - |    )?[a-z-]+: \[?` + scalarText + `(, ` + scalarText + `)*\]?|)$`)
	located    = regexp.MustCompile(`^f:[1-9]\d*:[1-9]\d*: `)
)

func checkLines(t *testing.T, got *Result) {
	t.Helper()
	for line := range strings.SplitSeq(string(got.YAML), "\n") {
		if !outputLine.MatchString(line) {
			t.Errorf("stray line %q", line)
		}
	}
}

func FuzzImport(f *testing.F) {
	for _, seed := range []string{bslSample, ionSample, hdtnSample, "a bspbabrule ipn:1* ~ BAB-HMAC-SHA1 k\nq\nx"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, stack := range []string{"bsl", "ion", "hdtn"} {
			got, err := Import(stack, "f", data, eid.EID{})
			if err != nil {
				if !errors.Is(err, fault.ErrConfig) || !located.MatchString(err.Error()) {
					t.Fatalf("an error without kind or place: %v", err)
				}
				continue
			}
			checkLines(t, got)
			var file struct{ Unmatched string }
			if err := yaml.Unmarshal(got.YAML, &file); err != nil || file.Unmatched != "pass" {
				t.Fatalf("%v in\n%s", err, got.YAML)
			}
		}
	})
}
