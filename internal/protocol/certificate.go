package protocol

import (
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/keys"
)

// maxPaths bounds the paths that one bundle can have validated.
const maxPaths = 32

// Distrust says why a certificate or key is not believed, whatever it signed.
type Distrust string

func (d Distrust) Error() string { return string(d) }

// A validation is an attempt at a path. Its path is nil if there was none.
type validation struct {
	created uint64
	path    []*x509.Certificate
}

// Certified returns the key in leaf, bound to node and limited to op, if the
// trust anchors vouch for that. It serves the operation that Begin saw last.
// Others are certificates that may complete the path, in any order.
//
// The error is [fault.ErrNoKey] if there are no anchors, and otherwise [fault.ErrFailed].
func (j *Job) Certified(b *bundle.Bundle, node eid.EID, op keys.Op, leaf *x509.Certificate, others []*x509.Certificate) (*keys.Key, error) {
	if !j.trust().HasAnchors() {
		return nil, fault.Errorf(fault.ErrNoKey,
			"no key for %v: it sent a certificate, but there is no trust anchor; give its authority's certificate (--trust)", node)
	}
	key, err := j.certify(b, node, op, leaf, others)
	if err != nil {
		return nil, fault.Errorf(fault.ErrFailed, "%w", Distrust(certs.Name(leaf)+" "+err.Error()))
	}
	if j.choice.Others == NoOtherKeys && op != keys.Derive { // in a key agreement, the rule names this node's key
		return j.namedKey(node, key)
	}
	return key, nil
}

func (j *Job) trust() *certs.Store { return (*certs.Store)(j.Trust) }

func (j *Job) certify(b *bundle.Bundle, node eid.EID, op keys.Op, leaf *x509.Certificate, others []*x509.Certificate) (*keys.Key, error) {
	use := certs.Encryption
	if op == keys.Sign || op == keys.Verify {
		use = certs.Signing
	}
	legacy := b.Format() == bundle.V6 // the profile is younger than those protocols
	if err := certs.CheckUse(leaf, use); err != nil {
		return nil, err
	}
	if err := certs.CheckNode(leaf, node, legacy); err != nil {
		return nil, err
	}
	path, err := j.pathOf(b, leaf, others)
	if err != nil {
		return nil, err
	}
	// The ID is no name that a certificate could choose so as to pass for a loaded key.
	key := &keys.Key{ID: certs.Fingerprint(leaf), Ops: []keys.Op{op}, Public: publicKeyOf(leaf), Certificates: path}
	if key.Public == nil {
		return nil, errors.New("has a type of key that is not supported")
	}
	id := node.Node().String()
	if strings.ContainsAny(id, "*|") || key.Node.UnmarshalText([]byte(id)) != nil {
		return nil, fmt.Errorf("is for %v, which is not one node", node)
	}
	if !legacy {
		for _, departure := range certs.Departures(path) {
			j.Note("certificate-profile", certs.Name(leaf)+" "+departure)
		}
	}
	return key, nil
}

// pathOf validates at the bundle's creation time, as a bundle may outlive a
// certificate on its way (draft-ietf-dtn-bpsec-cose, "Certificate Validation").
func (j *Job) pathOf(b *bundle.Bundle, leaf *x509.Certificate, others []*x509.Certificate) ([]*x509.Certificate, error) {
	created := b.Primary().Created
	at := b.Format().Time(created)
	if created == 0 {
		if !j.localTime {
			return nil, errors.New("cannot be judged, as the bundle has no creation time; " +
				"have it judged by this node's clock (--no-clock local-time, or no-clock: local-time in the rule)")
		}
		at = j.Now()
	}
	for _, v := range j.validations {
		if v.path != nil && v.created == created && v.path[0].Equal(leaf) {
			return v.path, nil
		}
	}
	if len(j.validations) == maxPaths {
		return nil, fmt.Errorf("is over the limit of %d to validate for one bundle", maxPaths)
	}
	path, err := j.trust().Path(leaf, others, at)
	j.validations = append(j.validations, validation{created, path})
	return path, err
}

// publicKeyOf also reads the kinds of key that x509 leaves out of a certificate.
func publicKeyOf(cert *x509.Certificate) crypto.PublicKey {
	if cert.PublicKey != nil {
		return cert.PublicKey
	}
	if set, err := keys.Parse(cert.RawSubjectPublicKeyInfo); err == nil && len(set.All()) == 1 {
		return set.All()[0].Public
	}
	return nil
}

// namedKey returns the key, among those that the rule names, that is the certified one.
func (j *Job) namedKey(node eid.EID, certified *keys.Key) (*keys.Key, error) {
	public, ok := certified.Public.(interface{ Equal(crypto.PublicKey) bool })
	start := len(j.found) // what Keys returned may still be in use
	err := j.find(node, func(key *keys.Key) bool { return ok && public.Equal(key.Public) })
	named := j.found[start:]
	j.found = j.found[:start]
	switch {
	case err != nil:
		return nil, err
	case len(named) == 0:
		return nil, fault.Errorf(fault.ErrFailed, "%s is valid, but the rule takes only the key %q",
			certs.Name(certified.Certificates[0]), strings.Join(j.choice.Named, " or "))
	}
	return named[0], nil
}

// denies reports whether a loaded key is on the deny list, and remembers it if so.
func (j *Job) denies(key *keys.Key) bool {
	if j.Trust == nil || key.Secret != nil {
		return false
	}
	public := key.Public
	if private, ok := key.Private.(interface{ Public() crypto.PublicKey }); ok && public == nil {
		public = private.Public()
	}
	if !j.trust().DeniesKey(public, key.Certificates) {
		return false
	}
	j.denied = key
	return true
}

// OrCertified runs verify, for a signature that may carry certificates, with the
// loaded keys of node. If none of those holds and there are trust anchors, it
// tries the certificates, and validates the one whose key made the signature.
func (j *Job) OrCertified(b *bundle.Bundle, node eid.EID, algorithms []string, signature []byte,
	carried func(signature []byte) []*x509.Certificate, verify func(candidates []*keys.Key) (*keys.Key, error),
) (*keys.Key, error) {
	var key *keys.Key
	loaded, err := j.Keys(node, keys.Verify, algorithms...)
	if err == nil {
		key, err = verify(loaded)
	}
	if !j.trust().HasAnchors() || !errors.Is(err, fault.ErrNoKey) && !errors.Is(err, fault.ErrFailed) {
		return key, err
	}
	sent := carried(signature)
	if len(sent) == 0 {
		return nil, err
	}
	if err := certs.CheckBounds(sent); err != nil {
		return nil, fault.Errorf(fault.ErrFailed, "the signature %w", err)
	}
	claimed := make([]*keys.Key, len(sent))
	for i, cert := range sent {
		claimed[i] = &keys.Key{ID: certs.Fingerprint(cert), Public: cert.PublicKey}
	}
	if key, err = verify(claimed); err != nil {
		return nil, err
	}
	signer := slices.Index(claimed, key)
	if key, err = j.Certified(b, node, keys.Verify, sent[signer], slices.Delete(slices.Clone(sent), signer, signer+1)); err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(algorithms, func(alg string) bool { return key.Permits(alg, keys.Verify) }) {
		return nil, fault.Errorf(fault.ErrFailed, "%v does not serve %s", key, strings.Join(algorithms, " or "))
	}
	return key, nil
}
