package bpsec_test

import (
	"errors"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
)

// Anyone on the path can strip one signature of several, so each needs a rule.
func TestPolicyRequiresASetOfSignatures(t *testing.T) {
	var private []*keys.Key
	for _, algorithm := range []string{"ES384", "ML-DSA-65"} {
		key, err := keys.Generate(algorithm, algorithm, eid.Pattern{}, nil)
		succeed(t, err)
		private = append(private, boundTo("ipn:10.0", key)...)
	}
	public := keys.NewSet(private...).Public().All()
	for signers, want := range map[string]error{"[ES384, ML-DSA-65]": nil, "ES384": bpsec.ErrFailed, "ML-DSA-65": bpsec.ErrFailed} {
		for _, field := range []string{", algorithm: ", ", key: "} {
			b := securedBy(t)
			passes(t, ruled(t, "", private, addMAC+", suite: cose, key: "+signers), b, bpsec.Egress)
			both := ruled(t, "", public, checkMAC+field+"ES384", checkMAC+field+"ML-DSA-65")
			_, err := both.Process(overTheWire(t, b), bpsec.Ingress)
			expect(t, errors.Is(err, want), "signed by %s, required by%s: got %v", signers, field, err)
		}
	}
}
