package bsp

import (
	"crypto/hmac"
	"strings"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/keys"
)

// ion3 is ION 3.2.2. It has the RFC's BAB, and private suites for the rest.
var ion3 = &dialect{
	peer: "ion-3",
	signing: signing{
		ciphersuite: ciphersuite{suiteID: 5, suiteName: "pib-hmac-sha256", covers: protocol.CoversTarget},
		algorithm:   mac.SHA256.Name, form: writeBarePayload, sign: signAsION, verify: verifyAsION,
		omitsRange: true, unsignedRange: true,
		caveat: "ION signs only the payload's bytes, so they can be moved to another bundle and a signed fragment can pass for the whole",
	},
	transport:    conforming.transport,
	correlators:  func(*protocol.Job, *kind) (uint64, error) { return 237, nil },
	afterForeign: true,
	admit:        admitForION,
	previousHop:  previousHopOfION,
	pcbsOnTop:    true, // its PIB comes first, yet is over the plaintext
	refusedPCBs:  map[uint64]string{6: "RC4"},
}

func admitForION(p *processor, k *kind, _ *keys.Key) error {
	switch {
	case k == pcb || k == esb:
		return fault.Errorf(fault.ErrConfig, "the only cipher that this ION has is RC4, which is broken and is not offered; encrypt the data before it goes into a bundle")
	case p.has(k):
		return fault.Errorf(fault.ErrConflict, "this ION is known to take only one %s in a bundle; use one key, and accept the bundle first", k.name)
	case k == pib && p.has(pcb):
		return fault.Errorf(fault.ErrConflict, "ION's PIB is over the plaintext, and the payload is encrypted")
	}
	return nil
}

func writeBarePayload(f *form, c covered) error {
	f.block = c.bundle.Payload()
	return f.data("data", c.payload)
}

func macOf(key *keys.Key, m message) ([]byte, error) {
	h := mac.SHA256.New(key.Secret)
	err := m(h)
	return h.Sum(nil), err
}

func signAsION(_ *protocol.Job, key *keys.Key, m message) ([]byte, error) {
	if err := mac.SHA256.CheckForAdding(key); err != nil {
		return nil, err
	}
	return macOf(key, m)
}

func verifyAsION(j *protocol.Job, signature []byte, m message, candidates []*keys.Key) (*keys.Key, error) {
	for _, key := range candidates {
		sum, err := macOf(key, m)
		if err != nil {
			return nil, err
		}
		if hmac.Equal(sum, signature) {
			noteShortSecret(j, mac.SHA256, key)
			return key, nil
		}
	}
	return nil, errBadMAC
}

// previousHopOfION reads a block that has the EID as one string.
func previousHopOfION(b *bundle.Bundle) (eid.EID, bool) {
	const previousHop = 5
	for i := range b.Blocks() {
		if k := &b.Blocks()[i]; k.Type() == previousHop {
			data, err := k.Data().Bytes()
			text, rest, ended := strings.Cut(string(data), "\x00")
			if err != nil || !ended || rest != "" {
				break
			}
			id, err := eid.Parse(text)
			return id, err == nil
		}
	}
	return eid.EID{}, false
}
