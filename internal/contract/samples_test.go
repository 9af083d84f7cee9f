package contract

import (
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// The samples are never edited: a new field gets a new file. Those of the
// gateway's configuration and queue are in internal/gateway and internal/store/bolt.

// The keys of the sample were made for it, and protect nothing.
func TestKeyFileVersion1(t *testing.T) {
	t.Parallel()
	const file = "testdata/keys-v1.jwks"
	set, err := keys.Load(file)
	if err != nil {
		t.Fatal(err)
	}
	if skipped := set.Skipped(); len(skipped) > 0 {
		t.Fatalf("skipped: %q", skipped)
	}
	stored, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	written, err := set.MarshalJWKS()
	if err != nil {
		t.Fatal(err)
	}
	var want, got struct{ Keys []map[string]any }
	if json.Unmarshal(stored, &want) != nil || json.Unmarshal(written, &got) != nil || len(got.Keys) != len(want.Keys) {
		t.Fatalf("%d keys are left of %d", len(got.Keys), len(want.Keys))
	}

	// What a key may not do under a name matters as much as what it may.
	limits := map[string]struct {
		alg      string
		may, not keys.Op
	}{
		"by-use":   {"HS256", keys.Sign, keys.Derive},
		"by-ops":   {"HS256", keys.Verify, keys.Sign},
		"ff00":     {"A256GCM", keys.Encrypt, keys.Wrap},
		"public":   {"ES256", keys.Verify, keys.Sign},
		"x25519":   {"ECDH-ES+A128KW", keys.Derive, keys.Sign},
		"own-name": {"example-mac", keys.Sign, keys.Verify},
	}
	for i, key := range set.All() {
		for member, value := range want.Keys[i] {
			if member != "use" && !reflect.DeepEqual(got.Keys[i][member], value) { // use is written as key_ops
				t.Errorf("%s: %s is lost or changed", key.ID, member)
			}
		}
		if l, limited := limits[key.ID]; limited {
			if !key.Permits(l.alg, l.may) || key.Permits(l.alg, l.not) {
				t.Errorf("%s: under %s it must %s and not %s", key.ID, l.alg, l.may, l.not)
			}
			continue
		}
		// Each other key is named for its algorithm, and is of node 10.
		needPrivate := []keys.Op{keys.Sign, keys.Decrypt, keys.Unwrap, keys.Derive}
		if !slices.ContainsFunc(needPrivate, func(op keys.Op) bool { return key.Permits(key.ID, op) }) {
			t.Errorf("%s serves nothing", key.ID)
		}
		if !key.Node.MatchNode(eid.IPN(10, 7)) || key.Node.MatchNode(eid.IPN(11, 0)) {
			t.Errorf("%s is bound to %v", key.ID, key.Node)
		}
	}
}

func TestPolicyVersion1(t *testing.T) {
	t.Parallel()
	p, err := policy.Load("testdata/policy-v1.yaml")
	if err != nil {
		t.Fatal(err)
	}
	if p.Node != eid.IPN(20, 0) || !p.PassUnmatched || !p.StatusReports || p.AtMostOnce != policy.Ingress || !p.ReactiveFragments {
		t.Errorf("the settings are %+v", p)
	}
	got := map[string]*policy.Rule{}
	for _, v := range p.Explain(policy.Query{}) {
		got[v.Rule.Name] = v.Rule
	}
	if got["rfc6257: check the hop"] == nil {
		t.Error("the preset is lost")
	}

	pattern := func(text string) eid.Pattern {
		p, err := eid.ParsePattern(text)
		if err != nil {
			t.Fatal(err)
		}
		return p
	}
	payload, egress := []string{"payload"}, []policy.Point{policy.Egress}
	for _, want := range []policy.Rule{
		{
			Name: "check", At: []policy.Point{policy.Ingress, policy.Delivery}, Source: pattern("ipn:[10-14].*"), Destination: pattern("ipn:20.*"),
			Links: []string{"relay", "ground"}, Role: policy.Verifier, Service: suite.Integrity,
			Targets:  []string{"payload", "primary", "age", "hop-count", "previous-node", "7", "type:192"},
			Protocol: "bpsec", Peer: "ion-4", Suites: []string{"hmac-sha2", "cose"}, Algorithms: []string{"HS384", "ES384"},
			Keys: []string{"old", "new"}, Scope: new(suite.FullScope), SecuritySource: pattern("ipn:15.0"), NeedsSender: true,
			MaxAge: 30 * 24 * time.Hour, LocalTime: true, OnMissing: policy.DropTarget, OnFailure: policy.DropOperation,
		},
		{
			Name: "accept", At: []policy.Point{policy.Ingress}, Role: policy.Acceptor, Service: suite.Confidentiality,
			Targets: []string{policy.AnyTarget}, Protocol: "bpsec-06", OnMissing: policy.Pass, OnFailure: policy.DropBundle,
		},
		{
			Name: "seal", At: []policy.Point{policy.Origin}, Role: policy.Source, Service: suite.Confidentiality, Targets: payload,
			Protocol: "bpsec", Suites: []string{"aes-gcm"}, Scope: new(suite.PrimaryBlock | suite.SecurityHeader), IfPresent: policy.Replace,
		},
		{
			Name: "sign", At: egress, Destination: pattern("dtn://archive/*"), Role: policy.Source, Service: suite.Integrity, Targets: payload,
			Protocol: "bsp", Peer: "ibrdtn", SecurityDestination: eid.MustParse("dtn://gate/"), IfPresent: policy.Keep,
		},
		{Name: "hop", At: egress, Role: policy.Source, Service: suite.Authentication, Targets: payload, Protocol: "sbsp-01", Peer: "ion-3"},
		{Name: "forward", At: egress, Role: policy.Relay, Protocol: "sbsp-00"},
	} {
		rule := got[want.Name]
		if rule == nil {
			t.Fatalf("the rule %q is lost", want.Name)
		}
		for field, value := range reflect.ValueOf(want).Fields() {
			if !field.IsExported() {
				continue
			}
			if read := reflect.ValueOf(*rule).FieldByIndex(field.Index); show(read) != show(value) {
				t.Errorf("%s: %s is %s, want %s", want.Name, field.Name, show(read), show(value))
			}
		}
	}
}

func show(v reflect.Value) string { return fmt.Sprint(reflect.Indirect(v)) }
