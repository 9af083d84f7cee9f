// Package certs issues and judges the X.509 certificates of nodes: the endpoint
// IDs that they name, their profile, their paths to trust anchors, and the deny
// list. An error about a certificate is worded to follow its [Name].
package certs

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"

	"github.com/bundleseal/bpsec/eid"
)

var (
	oidSubjectAltName = asn1.ObjectIdentifier{2, 5, 29, 17}
	oidBundleEID      = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 8, 11} // RFC 9174, section 4.4.2.1

	tagField0    = tag.Tag(0).ContextSpecific().Constructed()
	tagOtherName = tagField0 // also wraps its value
	tagURI       = tag.Tag(6).ContextSpecific()
)

// EIDs returns the bundleEID names and the dtn and ipn URIs of cert.
func EIDs(cert *x509.Certificate) ([]string, error) { return altNames(cert, withURIs) }

// NodeIDs returns the names of cert that RFC 9174, section 4.4.1, takes for a
// node's: no URI, and no endpoint that is not a node. Malformed names give none.
func NodeIDs(cert *x509.Certificate) (nodes []eid.EID) {
	names, _ := altNames(cert, onlyIA5)
	for _, name := range names {
		if node, err := eid.Parse(name); err == nil && node == node.Node() {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// A nameForm says which names count, each taking in those before it.
type nameForm uint8

const (
	onlyIA5   nameForm = iota // a bundleEID as it is specified
	anyString                 // a bundleEID of any string type
	withURIs
)

func altNames(cert *x509.Certificate, form nameForm) ([]string, error) {
	e := extension(cert, oidSubjectAltName)
	if e == nil {
		return nil, nil
	}
	malformed := errors.New("its certificate has a malformed subjectAltName")
	var list cryptobyte.String
	if value := cryptobyte.String(e.Value); !value.ReadASN1(&list, tag.SEQUENCE) {
		return nil, malformed
	}
	var names []string
	for !list.Empty() {
		var name, value cryptobyte.String
		var kind tag.Tag
		var id asn1.ObjectIdentifier
		switch {
		case !list.ReadAnyASN1(&name, &kind):
			return nil, malformed
		case kind == tagOtherName && name.ReadASN1ObjectIdentifier(&id) && id.Equal(oidBundleEID):
			if !name.ReadASN1(&value, tagOtherName) || !value.ReadAnyASN1(&name, &kind) {
				return nil, malformed
			}
			if form == onlyIA5 && kind != tag.IA5String {
				continue
			}
		case form != withURIs || kind != tagURI || !HasBundleScheme(string(name)):
			continue
		}
		if !slices.Contains(names, string(name)) {
			names = append(names, string(name))
		}
	}
	return names, nil
}

// AltNames returns a subjectAltName that has each node as a bundleEID and as a URI.
func AltNames(nodes []eid.EID) (pkix.Extension, error) {
	var b cryptobyte.Builder
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		for _, node := range nodes {
			uri := func(b *cryptobyte.Builder) { b.AddBytes([]byte(node.String())) }
			b.AddASN1(tagOtherName, func(b *cryptobyte.Builder) {
				b.AddASN1ObjectIdentifier(oidBundleEID)
				b.AddASN1(tagOtherName, func(b *cryptobyte.Builder) { b.AddASN1(tag.IA5String, uri) })
			})
			b.AddASN1(tagURI, uri)
		}
	})
	names, err := b.Bytes()
	return pkix.Extension{Id: oidSubjectAltName, Value: names}, err
}

// HasBundleScheme keeps names such as urn:uuid:... from being taken for nodes.
func HasBundleScheme(uri string) bool {
	scheme, _, ok := strings.Cut(uri, ":")
	return ok && (strings.EqualFold(scheme, "ipn") || strings.EqualFold(scheme, "dtn"))
}
