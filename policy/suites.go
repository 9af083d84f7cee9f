package policy

import (
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/cose"
	"github.com/bundleseal/bpsec/internal/yamlfile"
	"github.com/bundleseal/bpsec/suite"
)

// An offer is what can be known of a suite without a bundle.
type offer struct {
	name       string
	services   []suite.Service
	algorithms []string // that a rule may name
	carriers   []string // of keys that carry the operation's own key
	public     bool     // it encrypts to a public key, so it proves no sender
	open       bool     // its algorithms and keys are known only to itself
	onlyFor    string   // the peer whose private suite it is
}

var (
	signs    = []suite.Service{suite.Integrity}
	encrypts = []suite.Service{suite.Confidentiality}
	hops     = []suite.Service{suite.Authentication}
	macs     = []suite.Service{suite.Integrity, suite.Authentication}
	keyWrap  = []string{"A128KW", "A192KW", "A256KW"}
	aes128   = []string{"A128GCM"}
)

var builtIn = []offer{
	{name: "hmac-sha2", services: signs, algorithms: []string{"HS256", "HS384", "HS512"}, carriers: keyWrap},
	{name: "hmac-sha1", services: hops, algorithms: []string{"HS1"}},
	{name: "hmac-sha256", services: macs, algorithms: []string{"HS256"}, carriers: keyWrap},
	{name: "hmac-sha384", services: macs, algorithms: []string{"HS384"}, carriers: keyWrap},
	{name: "rsa-sha256", services: signs, algorithms: cms.SignAlgorithms},
	{name: "aes-gcm", services: encrypts, algorithms: []string{"A128GCM", "A256GCM"}, carriers: keyWrap},
	{name: "aes128-gcm", services: encrypts, algorithms: aes128, carriers: keyWrap},
	{name: "aes256-gcm", services: encrypts, algorithms: []string{"A256GCM"}, carriers: keyWrap},
	{
		name: "rsa-aes128", services: encrypts, algorithms: slices.Concat(aes128, cms.TransportAlgorithms),
		carriers: cms.TransportAlgorithms, public: true,
	},
	{name: "hmac-sha384-d1", services: signs, algorithms: []string{"HS384"}},
	{name: "ecdsa-sha256", services: signs, algorithms: []string{"ES256"}},
	{name: "ecdsa-sha384", services: signs, algorithms: []string{"ES384"}},
	{name: "aes128-ctr", services: encrypts, algorithms: aes128},
	{name: "aes256-ctr", services: encrypts, algorithms: []string{"A256GCM"}},
	{name: cose.Name, services: signs, algorithms: cose.IntegrityAlgorithms, carriers: cose.SecretCarriers},
	{name: cose.Name, services: encrypts, algorithms: cose.Ciphers, carriers: cose.Carriers},
	{name: "bab-hmac", services: hops, algorithms: []string{"HS1"}},
	{name: "pib-rsa-sha256", services: signs, algorithms: cms.SignAlgorithms},
	{name: "pib-hmac-sha256", services: signs, algorithms: []string{"HS256"}, onlyFor: "ion-3"},
	{name: "pcb-rsa-aes128-payload-pib-pcb", services: encrypts, algorithms: aes128, carriers: cms.TransportAlgorithms, public: true},
	{name: "esb-rsa-aes128-ext", services: encrypts, algorithms: aes128, carriers: cms.TransportAlgorithms, public: true},
}

// offers returns the suites of the rule's protocol that provide its service,
// narrowed to those that the rule names.
func (l *loader) offers(e *entry) (all []offer) {
	for _, name := range e.def.Suites {
		for _, o := range builtIn {
			if o.name == name && slices.Contains(o.services, e.Service) {
				all = append(all, o)
			}
		}
	}
	for _, s := range l.extra {
		if e.def == catalog.All[0] && s.Provides(e.Service) {
			all = append(all, offer{name: s.Name(), open: true})
		}
	}
	return slices.DeleteFunc(all, func(o offer) bool { return e.Suites != nil && !slices.Contains(e.Suites, o.name) })
}

func (l *loader) readSuites(e *entry) {
	var names []string
	for _, o := range l.offers(e) {
		names = append(names, o.name)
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
		algorithms, open = append(algorithms, o.algorithms...), open || o.open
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

	several := slices.Contains(e.Suites, cose.Name) || e.def.Name == bsp && e.Service != suite.Confidentiality
	if e.Role == Source && len(e.Keys) > 1 && !several {
		l.Errorf(e.place("key"), "%s adds %v under one key; name one%s", e.def.Name, e.Service, coseAdvice(e))
	}
	if e.Role == Source && len(e.Suites) > 1 {
		l.Errorf(e.place("suite"), "a source uses one suite; a list is for checks")
	}
	if e.Role == Source && len(e.Algorithms) > 1 {
		l.Errorf(e.place("algorithm"), "a source uses one algorithm; a list is for checks")
	}
}

func coseAdvice(e *entry) string {
	if slices.Contains(e.def.Suites, cose.Name) {
		return ", or set suite: cose"
	}
	return ""
}
