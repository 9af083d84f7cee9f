package gateway

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
)

const leastConfig = `node: ipn:15.0
policy: policy.yaml
store: queue
links:
  - {name: lab, listen: "tcpcl3://127.0.0.1:4556"}
  - {name: ground, connect: "stcp://127.0.0.1:4557"}
routes:
  - {destination: "ipn:20.*", link: ground}
`

// configFolder writes the files, and returns the path of gateway.yaml among them.
func configFolder(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, "gateway.yaml")
}

func mustLoadConfig(t *testing.T, files map[string]string) *Config {
	t.Helper()
	c, err := LoadConfig(configFolder(t, files))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func selfSignedPEM(t *testing.T) (cert, key string) {
	t.Helper()
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	pkcs8, keyErr := x509.MarshalPKCS8PrivateKey(private)
	if err := errors.Join(err, keyErr); err != nil {
		t.Fatal(err)
	}
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: pkcs8}))
}

func TestConfigVersion1(t *testing.T) {
	sample, err := os.ReadFile("testdata/config-v1.yaml")
	if err != nil {
		t.Fatal(err)
	}
	cert, key := selfSignedPEM(t)
	c := mustLoadConfig(t, map[string]string{"gateway.yaml": string(sample), "node.pem": cert, "node.key": key, "ca.pem": cert})
	in := func(name string) string { return filepath.Join(filepath.Dir(c.Policy), name) }
	lab, ground := c.Links[0], c.Links[1]
	for what, pair := range map[string][2]any{
		"node":      {c.Node, eid.IPN(15, 0)},
		"keys":      {c.Keys, []string{in("keys.jwks"), in("more/keys.pem")}},
		"trust":     {c.Trust, []string{in("ca.pem"), in("more/ca.der")}},
		"deny":      {c.Deny, []string{in("revoked.crl")}},
		"peer":      {c.Links[3].Peer, "ion-4"},
		"paths":     {[]string{c.Store, c.StoreKey, c.Links[2].Address}, []string{in("queue"), in("secrets/store.key"), in("media/out")}},
		"addresses": {[]string{c.Admin, lab.Address, ground.Address}, []string{"127.0.0.1:9556", "127.0.0.1:4556", "127.0.0.1:4557"}},
		"set":       {[]bool{c.Strict, lab.Listens, lab.Local, ground.TLS != nil}, []bool{true, true, true, true}},
		"not set":   {[]bool{ground.Listens, ground.Local, lab.TLS != nil}, []bool{false, false, false}},
		"peer node": {ground.PeerNode, eid.IPN(25, 0)},
		"sizes":     {[]int64{ground.MaxSize, c.Links[5].MaxSize, lab.MaxBundle}, []int64{64 << 20, 1400, 2e9}},
		"idle":      {lab.Idle, 90 * time.Second},
		"conns":     {lab.MaxConnections, 8},
		"convert":   {c.Routes[1].Convert, bpsec.BPSec},
		"ipn node":  {c.Routes[0].Destination.Match(eid.IPN(10, 7)), true},
		"dtn node":  {c.Routes[2].Destination.Match(eid.MustParse("dtn://archive/in/box")), true},
		"limits": {c.Limits, Limits{
			Limits: bpsec.Limits{
				Limits:  bundle.Limits{Blocks: 32, BlockSize: 64 << 10, BundleSize: 2e9, Fragments: 1000},
				Targets: 12, Nesting: 4, TrialKeys: 3, Recipients: 5, Unstreamed: 2 << 20,
			},
			Store: 1 << 40, Reassembly: 32 << 20, Remembered: 5000, MinRetry: 100 * time.Millisecond, MaxRetry: 24 * time.Hour,
		}},
	} {
		if !reflect.DeepEqual(pair[0], pair[1]) {
			t.Errorf("%s: got %v, want %v", what, pair[0], pair[1])
		}
	}
}

// A field that comes after version 1 needs a sample of its own, to be added to those read here.
func TestConfigSamplesHaveEveryField(t *testing.T) {
	sample, err := os.ReadFile("testdata/config-v1.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for _, field := range slices.Concat(topFields, linkFields, tlsFields, routeFields, limitFields) {
		if !regexp.MustCompile(`[\s{]` + field + `:`).Match(sample) {
			t.Errorf("no sample has the field %s", field)
		}
	}
}

func TestConfigFieldsAreDocumented(t *testing.T) {
	// The limits that the command has too are described once, under its flags.
	page := string(sure(os.ReadFile("../../docs/gateway.md"))) + strings.ReplaceAll(string(sure(os.ReadFile("../../SECURITY.md"))), "--max-", "")
	names := slices.Concat(topFields, linkFields, tlsFields, routeFields, limitFields)
	for _, r := range refusalOutcomes {
		names = append(names, r.outcome)
	}
	for _, name := range names {
		if !strings.Contains(page, "`"+name+"`") {
			t.Errorf("docs/gateway.md does not describe %s", name)
		}
	}
}

func TestConfigDefaults(t *testing.T) {
	got := mustLoadConfig(t, map[string]string{"gateway.yaml": leastConfig}).Limits
	if got.Store != 16<<30 || got.Reassembly != 256<<20 || got.MinRetry != 250*time.Millisecond || got.MaxRetry != 30*time.Second {
		t.Errorf("got %+v", got)
	}
	for _, limit := range []string{"min-retry: 1m", "max-retry: 10ms"} {
		got := mustLoadConfig(t, map[string]string{"gateway.yaml": leastConfig + "limits: {" + limit + "}"}).Limits
		if got.MinRetry != got.MaxRetry {
			t.Errorf("%s: the wait is from %v to %v", limit, got.MinRetry, got.MaxRetry)
		}
	}
}

func TestConfigAsPeopleSaveIt(t *testing.T) {
	utf16 := "\xff\xfe" + strings.Join(strings.Split(leastConfig, ""), "\x00") + "\x00"
	for name, text := range map[string]string{
		"BOM and CRLF": "\ufeff" + strings.ReplaceAll(leastConfig, "\n", "\r\n"),
		"UTF-16":       utf16,
		"letter case":  strings.NewReplacer("links", "Links", "link: ground", "LINK: Ground", "stcp", "STCP").Replace(leastConfig),
		"no quotes":    strings.ReplaceAll(leastConfig, `"`, ""),
	} {
		t.Run(name, func(t *testing.T) {
			c := mustLoadConfig(t, map[string]string{"gateway.yaml": text})
			if r := c.Routes[0]; r.Link != "ground" || !r.Destination.Match(eid.IPN(20, 1)) || c.Links[1].Address != "127.0.0.1:4557" {
				t.Errorf("got %+v", c)
			}
		})
	}
}

func TestConfigErrors(t *testing.T) {
	const end = "link: ground}\n"
	for _, c := range []struct{ old, new, want string }{
		{"store: queue", "store: queue\nadmn: x", `:4:1: unknown field "admn"; did you mean "admin"?`},
		{"store: queue\n", "", `:1:1: the configuration needs the field "store"`},
		{"store: queue", "version: 2\nreplicas: 3", ":3:10: the configuration is of version 2"},
		{"store: queue", "store: ~/queue", ":3:8: ~ means nothing"},
		{"store: queue", "store: queue\nadmin: 9556", ":4:8: expected a host and a port"},
		{"ipn:15.0", "ipn:15.1", ":1:7: ipn:15.1 is an endpoint; the ID of its node is ipn:15.0"},
		{"name: lab", "name: a/b", ":5:12: a link's name has"},
		{"routes:", "  - {name: Lab, listen: 'dir://in'}\nroutes:", `:7:12: the link on line 5 is named "lab" too`},
		{"name: lab,", "name: lab, peer: nobody,", ":5:23: unknown peer"},
		{"name: lab,", `name: lab, connect: "udp://127.0.0.1:1",`, ":5:26: a link either listens or connects"},
		{`, listen: "tcpcl3://127.0.0.1:4556"`, "", `:5:6: a link needs "listen" or "connect"`},
		{"tcpcl3:", "http:", `:5:25: link "http:`},
		{"name: lab,", "name: lab, tls: {cert: a, key: b, trust: c},", ":5:23: tcpcl3://127.0.0.1:4556 has no TLS"},
		{`listen: "tcpcl3`, `tls: {cert: a, key: b}, listen: "tcpcl4`, `:5:23: tls needs the field "trust"`},
		{`listen: "tcpcl3`, `tls: {cert: a, key: b, trust: c}, listen: "tcpcl4`, ":5:23: cannot read a TLS file"},
		{`listen: "tcpcl3`, `max-size: 1k, listen: "stcp`, ":5:27: max-size bounds what is sent"},
		{"connect:", "listen:", ":8:37: link ground only receives"},
		{end, "link: lab}\n", ":8:37: link lab listens, so whoever connects"},
		{end, "link: grund}\n", `:8:37: unknown link "grund"; did you mean "ground"?`},
		{end, "link: ground, convert: bpsek}\n", `:8:54: unknown protocol "bpsek"; did you mean "bpsec"?`},
		{end, end + "limits: {store: 9999999TiB}", ":9:17: expected a size"},
		{end, end + "limits: {idle: 30}", ":9:16: expected a time"},
		{end, end + "limits: {connections: 0}", ":9:23: expected a whole number"},
		{end, end + "limits: {min-retry: 2s, max-retry: 1s}", ":9:21: min-retry is longer"},
	} {
		_, err := LoadConfig(configFolder(t, map[string]string{"gateway.yaml": strings.Replace(leastConfig, c.old, c.new, 1)}))
		if !errors.Is(err, fault.ErrConfig) || !strings.Contains(err.Error(), "gateway.yaml"+c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q: got %v, want only %s", c.new, err, c.want)
		}
	}
}
