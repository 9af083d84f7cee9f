package catalog

import (
	"slices"

	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/cose"
	"github.com/bundleseal/bpsec/suite"
)

// A Suite is what can be known of a suite without a bundle.
type Suite struct {
	Name        string
	Services    []suite.Service
	Algorithms  []string // that a rule may name
	Carriers    []string // of keys that carry the operation's own key
	Public      bool     // it encrypts to a public key, so it proves no sender
	SeveralKeys bool     // a source may use more than one key, side by side
	Custom      bool     // a program's own: only it knows its algorithms and keys
}

// Suites returns the protocol's suites for a service: those that are built in,
// then those of extra if the protocol takes them.
func Suites(def *protocol.Definition, service suite.Service, extra []suite.Suite) (all []Suite) {
	for _, name := range def.Suites {
		for _, s := range suites {
			if s.Name == name && slices.Contains(s.Services, service) {
				all = append(all, s)
			}
		}
	}
	for _, s := range extra {
		if def.CustomSuites && s.Provides(service) {
			all = append(all, Suite{Name: s.Name(), Custom: true})
		}
	}
	return all
}

var (
	signs    = []suite.Service{suite.Integrity}
	encrypts = []suite.Service{suite.Confidentiality}
	hops     = []suite.Service{suite.Authentication}
	macs     = []suite.Service{suite.Integrity, suite.Authentication}
	keyWrap  = []string{"A128KW", "A192KW", "A256KW"}
	aes128   = []string{"A128GCM"}
)

var suites = []Suite{
	{Name: "hmac-sha2", Services: signs, Algorithms: []string{"HS256", "HS384", "HS512"}, Carriers: keyWrap},
	{Name: "hmac-sha1", Services: hops, Algorithms: []string{"HS1"}},
	{Name: "hmac-sha256", Services: macs, Algorithms: []string{"HS256"}, Carriers: keyWrap},
	{Name: "hmac-sha384", Services: macs, Algorithms: []string{"HS384"}, Carriers: keyWrap},
	{Name: "rsa-sha256", Services: signs, Algorithms: cms.SignAlgorithms},
	{Name: "aes-gcm", Services: encrypts, Algorithms: []string{"A128GCM", "A256GCM"}, Carriers: keyWrap},
	{Name: "aes128-gcm", Services: encrypts, Algorithms: aes128, Carriers: keyWrap},
	{Name: "aes256-gcm", Services: encrypts, Algorithms: []string{"A256GCM"}, Carriers: keyWrap},
	{
		Name: "rsa-aes128", Services: encrypts, Algorithms: slices.Concat(aes128, cms.TransportAlgorithms),
		Carriers: cms.TransportAlgorithms, Public: true,
	},
	{Name: "hmac-sha384-d1", Services: signs, Algorithms: []string{"HS384"}},
	{Name: "ecdsa-sha256", Services: signs, Algorithms: []string{"ES256"}},
	{Name: "ecdsa-sha384", Services: signs, Algorithms: []string{"ES384"}},
	{Name: "aes128-ctr", Services: encrypts, Algorithms: aes128},
	{Name: "aes256-ctr", Services: encrypts, Algorithms: []string{"A256GCM"}},
	{Name: cose.Name, Services: signs, Algorithms: cose.IntegrityAlgorithms, Carriers: cose.SecretCarriers, SeveralKeys: true},
	{Name: cose.Name, Services: encrypts, Algorithms: cose.Ciphers, Carriers: cose.Carriers, SeveralKeys: true},
	{Name: "bab-hmac", Services: hops, Algorithms: []string{"HS1"}, SeveralKeys: true},
	{Name: "pib-rsa-sha256", Services: signs, Algorithms: cms.SignAlgorithms, SeveralKeys: true},
	{Name: "pib-hmac-sha256", Services: signs, Algorithms: []string{"HS256"}, SeveralKeys: true},
	{Name: "pcb-rsa-aes128-payload-pib-pcb", Services: encrypts, Algorithms: aes128, Carriers: cms.TransportAlgorithms, Public: true},
	{Name: "esb-rsa-aes128-ext", Services: encrypts, Algorithms: aes128, Carriers: cms.TransportAlgorithms, Public: true},
}
