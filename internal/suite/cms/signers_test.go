package cms

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"testing"

	"github.com/bundleseal/bpsec/internal/fault"
)

func TestSignersAreLimited(t *testing.T) {
	for n, want := range map[int]error{16: nil, 17: fault.ErrFailed} {
		var info struct {
			Type   asn1.ObjectIdentifier
			Fields []asn1.RawValue `asn1:"explicit,tag:0"`
		}
		must(asn1.Unmarshal(must(Sign(nil, alice(), digest)), &info))
		signers := &info.Fields[len(info.Fields)-1]
		signers.Bytes, signers.FullBytes = bytes.Repeat(signers.Bytes, n), nil
		_, err := Verify(must(asn1.Marshal(info)), digest, list(alice()))
		wantKind(t, "many signers", err, want)
	}
}

func TestAttachedDigestMustBeThatOfTheData(t *testing.T) {
	other := bytes.Repeat([]byte{1}, len(digest))
	twice := sha256.Sum256(digest)
	signature := must(alice().Private.(crypto.Signer).Sign(rand.Reader, twice[:], crypto.SHA256))
	for want, attached := range map[error][]byte{nil: digest, fault.ErrFailed: other} {
		_, err := Verify(must(buildSignedData(identifier{keyID: secret}, signedContent{attached: attached}, signature)), digest, list(alice()))
		wantKind(t, "attached content", err, want)
	}
}
