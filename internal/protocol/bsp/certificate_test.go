package bsp

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/asn1"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

func sure[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type verifier struct{}

func (verifier) Decide(_ *bundle.Bundle, op *protocol.Operation) {
	op.Decision.Role = protocol.Verifier
}
func (verifier) Approve(*protocol.Operation) error { return nil }

// carrying is a stack that puts certificates into its SignedData.
func carrying(certificates []byte) *dialect {
	sign := func(rand io.Reader, key *keys.Key, digest []byte) ([]byte, error) {
		var info struct {
			Type   asn1.ObjectIdentifier
			Fields []asn1.RawValue `asn1:"explicit,tag:0"`
		}
		sure(asn1.Unmarshal(sure(cms.Sign(rand, key, digest)), &info))
		info.Fields = slices.Insert(info.Fields, 3, asn1.RawValue{Class: asn1.ClassContextSpecific, IsCompound: true, Bytes: certificates})
		return asn1.Marshal(info)
	}
	d := *conforming
	d.signing.sign = signsDigest(sign)
	d.signing.size = func(key *keys.Key) (int, error) { return len(sure(sign(nil, key, make([]byte, 32)))), nil }
	return &d
}

func TestPIBThatCarriesItsCertificate(t *testing.T) {
	valid, rover := certs.Period{From: time.Now().Add(-time.Hour), Until: time.Now().Add(time.Hour)}, eid.IPN(10, 0)
	caKey, key := sure(rsa.GenerateKey(rand.Reader, 2048)), sure(rsa.GenerateKey(rand.Reader, 2048))
	ca := sure(certs.NewAuthority("CA", caKey, valid))
	root, leaf := ca.Chain[0].Raw, sure(ca.Issue(rover, key.Public(), certs.Signing, valid))[0].Raw
	for name, c := range map[string]struct {
		sent, anchors, denied []byte
		want                  error
	}{
		"trusted":        {slices.Concat(root, leaf), root, nil, nil},
		"no anchors":     {slices.Concat(root, leaf), nil, nil, fault.ErrNoKey},
		"denied":         {leaf, root, leaf, fault.ErrFailed},
		"another root":   {slices.Concat(root, leaf), sure(certs.NewAuthority("other", key, valid)).Chain[0].Raw, nil, fault.ErrFailed},
		"another node's": {sure(ca.Issue(eid.IPN(11, 0), key.Public(), certs.Signing, valid))[0].Raw, root, nil, fault.ErrFailed},
		"another key's":  {sure(ca.Issue(rover, caKey.Public(), certs.Signing, valid))[0].Raw, root, nil, fault.ErrFailed},
	} {
		primary := bundle.Primary{Source: rover, Destination: eid.IPN(20, 1), Created: bundle.V6.Timestamp(time.Now())}
		b := sure(bundle.New(bundle.V6, primary, bundle.Data{}))
		limits := protocol.Limits{Targets: 8, Nesting: 8, TrialKeys: 8}
		source := protocol.Job{Finder: keys.NewSet(&keys.Key{Public: key.Public(), Private: key}), Rand: rand.Reader, Limits: limits}
		request := protocol.Request{Service: suite.Integrity, Source: rover, Targets: []uint64{b.Payload().Number()}}
		if err := source.Add(&processor{dialect: carrying(c.sent)}, b, &request); err != nil {
			t.Fatal(err)
		}
		j := protocol.Job{Trust: sure(keys.ParseTrust(c.anchors, c.denied)), Judge: verifier{}, Limits: limits, Node: eid.IPN(20, 0)}
		ops := sure(j.Receive(Definition.New("", nil), b))
		if len(ops) != 1 || !errors.Is(ops[0].Err, c.want) || (ops[0].Outcome == protocol.Passed) != (c.want == nil) {
			t.Errorf("%s: got %+v, want %v", name, ops, c.want)
		}
	}
}
