package sbsp_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"encoding/asn1"
	"slices"
	"testing"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/keys"
)

func TestBIBThatCarriesItsCertificate(t *testing.T) {
	key, valid := must(rsa.GenerateKey(rand.Reader, 2048)), certs.Period{From: time.Unix(0, 0), Until: time.Now().AddDate(50, 0, 0)}
	ca := must(certs.NewAuthority("CA", key, valid))
	b := plain()
	leaf := must(ca.Issue(b.Source().Node(), key.Public(), certs.Signing, valid))[0].Raw
	must(node(bpsec.SBSP00, &keys.Key{Algorithm: "RS256", Public: key.Public(), Private: key}).Sign(b, nil))

	// Put the certificate into the SignedData, which ends the block.
	at := slices.IndexFunc(b.Blocks(), func(k bundle.Block) bool { return k.Type() != bundle.TypePayload })
	bib := b.Blocks()[at]
	data := must(bib.Data().Bytes())
	start := bytes.Index(data, []byte("\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02")) - 4
	var info struct {
		Type   asn1.ObjectIdentifier
		Fields []asn1.RawValue `asn1:"explicit,tag:0"`
	}
	must(asn1.Unmarshal(data[start:], &info))
	info.Fields = slices.Insert(info.Fields, 3, asn1.RawValue{Class: asn1.ClassContextSpecific, IsCompound: true, Bytes: leaf})
	long := func(value []byte) []byte {
		return cat([]byte{0x80 | byte(len(value)>>7), byte(len(value) & 0x7f)}, value)
	}
	data = cat(data[:start-5], long(cat(data[start-3:start-2], long(must(asn1.Marshal(info))))))
	b.Blocks()[at].SetData(bundle.Bytes(data))

	verify := func(anchors, denied []byte) error {
		n := must(bpsec.New(bpsec.Config{Protocol: bpsec.SBSP00, Trust: must(keys.ParseTrust(anchors, denied)), LocalTime: true}))
		return errOf(n.Verify(reread(b), nil))
	}
	wantErr(t, verify(ca.Chain[0].Raw, nil), nil)
	wantErr(t, verify(nil, nil), bpsec.ErrNoKey)
	wantErr(t, verify(ca.Chain[0].Raw, leaf), bpsec.ErrFailed)
}
