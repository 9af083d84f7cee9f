package cose

import (
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// minDerivationKey is the size below which a secret is too weak for HKDF.
const minDerivationKey = 16

// A party is a signer or a recipient of a new message.
type party struct {
	key       *keys.Key
	algorithm *algorithm
}

// A plan is the message to make with some keys.
type plan struct {
	service suite.Service
	asked   string

	form    *form      // nil while the plan is not valid
	content *algorithm // the MAC or cipher, unless the parties sign
	parties []party
}

// IsMarked reports whether a key has a member that only COSE gives a meaning to.
func IsMarked(key *keys.Key) bool { return key.COSEAlgorithm != 0 || key.BaseIV != nil }

// Fit implements [suite.Suite].
func (*Suite) Fit(service suite.Service, key *keys.Key) suite.Fit {
	switch a := choose(service, key, func(*algorithm) bool { return true }); {
	case a == nil:
		return suite.Unfit
	case a.carries():
		return suite.Suitable
	}
	return suite.Preferred
}

// serves reports whether key can add the service under the algorithm.
func (a *algorithm) serves(service suite.Service, key *keys.Key) bool {
	encrypting := service == suite.Confidentiality
	switch a.family {
	case directFamily:
		return false
	case gcmFamily:
		return encrypting && key.Permits(a.name, keys.Encrypt)
	case hkdfFamily:
		return key.Permits(a.name, keys.Derive)
	case wrapFamily:
		return key.Permits(a.name, keys.Wrap)
	case oaepFamily:
		return encrypting && key.Permits(a.name, keys.Wrap)
	case ephemeralFamily, staticFamily:
		return encrypting && key.Permits(a.name, keys.Derive)
	default:
		return !encrypting && key.Permits(a.name, keys.Sign)
	}
}

// choose returns the best of the allowed algorithms for a key, or nil.
func choose(service suite.Service, key *keys.Key, allowed func(*algorithm) bool) (first *algorithm) {
	for _, a := range algorithms {
		if !allowed(a) || !a.serves(service, key) {
			continue
		}
		if a.id == key.COSEAlgorithm || a.family == hmacFamily && a.size == len(key.Secret) {
			return a
		}
		if first == nil {
			first = a
		}
	}
	return first
}

// prepare makes p the plan for a request, unless it is so already.
func (p *plan) prepare(service suite.Service, asked string, list []*keys.Key) error {
	if p.form != nil && p.service == service && p.asked == asked &&
		slices.EqualFunc(p.parties, list, func(pt party, key *keys.Key) bool { return pt.key == key }) {
		return nil
	}
	*p = plan{service: service, asked: asked, content: hs384, parties: p.parties[:0]}
	if service == suite.Confidentiality {
		p.content = a256GCM
	}
	wanted := algorithmNamed(asked)
	if asked != "" && wanted == nil {
		return misuse("the COSE context has no algorithm %.40q; it has %s", asked,
			strings.Join(slices.Concat(IntegrityAlgorithms, Ciphers, Carriers), ", "))
	}
	forContent := wanted != nil && wanted.family == p.content.family
	if forContent {
		p.content = wanted
	}
	for _, key := range list {
		a := choose(service, key, func(a *algorithm) bool {
			return (wanted == nil || a == wanted || forContent && a.carries()) && (len(list) == 1 || a.signs() || a.transports())
		})
		if err := p.admit(party{key, a}, len(list)); err != nil {
			return err
		}
	}
	switch first := p.parties[0].algorithm; {
	case first.signs() && len(list) == 1:
		p.form = sign1
	case first.signs():
		p.form = signMany
	case first.family == hmacFamily:
		p.form, p.content = mac0, first
	case first.family == gcmFamily:
		p.form, p.content = encrypt0, first
	case service == suite.Integrity:
		p.form = macMany
	default:
		p.form = encryptMany
	}
	return nil
}

// admit adds one of count parties, if its key is fit to protect anything.
func (p *plan) admit(pt party, count int) error {
	key, a := pt.key, pt.algorithm
	switch {
	case a == nil && p.asked != "" && count == 1:
		return misuse("%v cannot provide %v with %s", key, p.service, p.asked)
	case a == nil:
		return misuse("%v cannot provide %v beside other keys; each must sign, or each must wrap a key "+
			"(AES key wrap, RSA-OAEP, or ECDH with key wrap), under the algorithm if one is given", key, p.service)
	case len(p.parties) > 0 && a.signs() != p.parties[0].algorithm.signs():
		return misuse("one message cannot have both a signature and a MAC; give only key pairs, or only wrapping keys")
	case slices.Contains(p.parties, pt):
		return misuse("%v is given twice", key)
	case a.family == hmacFamily && len(key.Secret) != a.size:
		return misuse("key %q has %d bytes where %s asks for %d, exactly so in the COSE context; make a new one with keygen",
			key.ID, len(key.Secret), a.name, a.size)
	case a.family == hkdfFamily && len(key.Secret) < minDerivationKey:
		return misuse("key %q has %d bytes where %s asks for %d or more; make a new one with keygen", key.ID, len(key.Secret), a.name, minDerivationKey)
	case a.family == pssFamily || a.family == pkcs1Family || a.family == oaepFamily:
		if _, err := cms.StrongKey(key); err != nil {
			return err
		}
	}
	p.parties = append(p.parties, pt)
	return nil
}

// noteWeakness reports a key that held, but that admit would refuse.
func noteWeakness(host suite.Host, a *algorithm, key *keys.Key) {
	switch a.family {
	case hkdfFamily:
		if len(key.Secret) < minDerivationKey {
			host.Note("short-key", "the key for "+a.name+" has fewer than 16 bytes")
		}
	case pssFamily, pkcs1Family, oaepFamily:
		if why := cms.Shortfall(key); why != "" {
			host.Note("short-key", why)
		}
	default:
	}
}
