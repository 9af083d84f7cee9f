package gateway

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
)

func TestCheck(t *testing.T) {
	const (
		key   = `{"keys":[{"kty":"oct","kid":"mac","alg":"HS256","eid":"ipn:15.0","k":"AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8"}]}`
		signs = "rules: [{at: egress, role: source, service: integrity, key: mac}]"
	)
	edit := func(old, replacement string) string { return strings.Replace(signs, old, replacement, 1) }
	for name, c := range map[string]struct{ old, new, policy, warning, fault string }{
		"sound":          {policy: signs},
		"broken policy":  {policy: "rulez: []", fault: "policy.yaml:1:1: unknown field"},
		"absent key":     {policy: edit("mac", "other"), fault: `"other"`},
		"another's":      {policy: "node: ipn:9.0\n" + signs, fault: "is the policy of ipn:9.0"},
		"misspelt link":  {policy: edit("key:", "link: grund, key:"), fault: `did you mean "ground"?`},
		"origin":         {policy: edit("egress", "origin"), warning: "applies at origin, but no link"},
		"origin, local":  {old: "name: lab", new: "local: true, name: lab", policy: edit("egress", "origin")},
		"once":           {policy: "at-most-once: true\n" + signs, warning: "at-most-once applies at delivery"},
		"dead route":     {old: "routes:", new: "routes:\n  - {destination: '*', link: ground}", policy: signs, warning: "route 2 (ipn:20.*) can never match"},
		"convert":        {old: "link: ground", new: "link: ground, convert: bsp", policy: signs, warning: "converts to bsp, but no egress rule"},
		"convert, fine":  {old: "link: ground", new: "link: ground, convert: bpsec", policy: signs},
		"exposed admin":  {old: "links:", new: "admin: 0.0.0.0:9556\nlinks:", policy: signs, warning: "admin listens on 0.0.0.0:9556"},
		"exposed link":   {old: `127.0.0.1:4556"`, new: `0.0.0.0:4556", local: true`, policy: signs, warning: "link lab is local and listens"},
		"own folder":     {old: "tcpcl3://127.0.0.1:4556", new: "dir://.", policy: signs, fault: "link lab takes every file"},
		"folder loop":    {old: "links:", new: "links:\n  - {name: i, listen: 'dir://x'}\n  - {name: o, connect: 'dir://x/'}", policy: signs, warning: "bundles come back"},
		"loopback admin": {old: "links:", new: "admin: '[::1]:9556'\nlinks:", policy: signs},
	} {
		t.Run(name, func(t *testing.T) {
			config := mustLoadConfig(t, map[string]string{
				"gateway.yaml": "keys: k.jwks\n" + strings.Replace(leastConfig, c.old, c.new, 1), "policy.yaml": c.policy, "k.jwks": key,
			})
			warnings, err := Check(config)
			if c.fault == "" && err != nil || c.fault != "" && (!errors.Is(err, fault.ErrConfig) || !strings.Contains(err.Error(), c.fault)) {
				t.Errorf("got the error %v, want %q", err, c.fault)
			}
			if got := strings.Join(warnings, "\n"); err == nil && (!strings.Contains(got, c.warning) || c.warning == "" && got != "") {
				t.Errorf("got the warnings %q, want %q", got, c.warning)
			}
			if files, _ := os.ReadDir(filepath.Dir(config.Store)); len(files) != 3 {
				t.Errorf("checking made files: %v", files)
			}
		})
	}
}

func TestShadowedRoutes(t *testing.T) {
	for patterns, want := range map[string]bool{
		"*":                                     false,
		"* *":                                   true,
		"ipn:** *":                              false,
		"ipn:** dtn:** *":                       false,
		"ipn:20.* ipn:20.1":                     true,
		"ipn:20.1 ipn:20.*":                     false,
		"ipn:[1-5].* ipn:[6-9].* ipn:[2-8].*":   true,
		"ipn:[1-4].* ipn:[6-9].* ipn:[2-8].*":   false,
		"ipn:1.[0-4] ipn:1.[6+] ipn:1.*":        false,
		"ipn:0.*.* ipn:*.7.*":                   false,
		"ipn:*.7.* ipn:977000.7.1":              true,
		"dtn://a/** dtn://a/b":                  true,
		"dtn://a/b dtn://a/**":                  false,
		"dtn://*.example/** dtn://a.example/**": true,
		"dtn://a.example/** dtn://*.example/**": false,
		"dtn://a/** dtn:**":                     false,
	} {
		var routes []Route
		for text := range strings.FieldsSeq(patterns) {
			p, err := eid.ParsePattern(text)
			if err != nil {
				t.Fatal(err)
			}
			routes = append(routes, Route{Destination: p})
		}
		if got := shadowed(routes); got != want {
			t.Errorf("%s: got %t", patterns, got)
		}
	}
}
