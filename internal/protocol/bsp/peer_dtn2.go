package bsp

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/internal/suite/mac"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
)

// dtn2 is DTN2 2.9.0. It has a mutable form of its own, and moves some items.
var dtn2 = &dialect{
	peer: "dtn2",
	signing: signing{
		ciphersuite: pib.ciphersuite, algorithm: "RS256", form: writeDTN2Form,
		sign: signAsDTN2, verify: verifiesDigest(cms.Verify),
		unsignedRange: true,
		caveat:        "DTN2 signs no flags, no PIB and no fragment offset, so any of them can be changed",
	},
	transport: transport{
		writes: []string{cms.LegacyTransport}, reads: cms.TransportAlgorithms, seal: cms.SealLegacy, open: cms.Open,
		caveat: "DTN2 sends keys under RSA PKCS #1 v1.5, which gives them away if any holder of the private key reveals bad padding",
	},
	itemOrder:   []item.Type{item.Salt, item.IV, item.Range, item.KeyInfo, item.Tag, item.Encapsulated},
	correlators: func(_ *protocol.Job, k *kind) (uint64, error) { return k.suiteID<<16 + 1, nil },
	namesSource: func(k *kind, source eid.EID, b *bundle.Bundle) bool { return k == bab || source != b.Source() },
	admit:       admitForDTN2,
	keyInResult: true,
	separateTag: true,
	losesRefs:   true,
}

func admitForDTN2(p *processor, k *kind, key *keys.Key) error {
	switch {
	case k == bab && key != nil && len(key.Secret) != mac.SHA1.Size:
		return fault.Errorf(fault.ErrConfig, "key %q has %d bytes, and DTN2 takes only BAB keys of %d", key.ID, len(key.Secret), mac.SHA1.Size)
	case k == pib && len(dictionaryOf(p.bundle)) == 0:
		return fault.Errorf(fault.ErrConflict, "%s; use authenticate, or dtn: endpoints", whyNoCBHE)
	}
	return nil
}

const whyNoCBHE = "DTN2 has no usable PIB for a bundle without a dictionary (CBHE), as it takes node numbers for offsets into one"

func signAsDTN2(j *protocol.Job, key *keys.Key, m message) ([]byte, error) {
	digest, err := m.digest()
	if err != nil {
		return nil, err
	}
	return cms.SignDetached(j.Rand, key, digest, j.Now())
}

// writeDTN2Form differs from section 3.4.2 in that all flags are zero, EIDs have
// no colon, no PIB is covered, and a fragment has two more fields.
func writeDTN2Form(f *form, c covered) error {
	dictionary := dictionaryOf(c.bundle)
	if len(dictionary) == 0 {
		return fault.Errorf(fault.ErrFailed, whyNoCBHE)
	}
	spell := func(id eid.EID) string { return id.Scheme() + id.SSP() }
	fields := identityOf(c.bundle.Primary(), spell)
	length := mutableHeadSize + fields.size()
	_, ranged := c.pib.params.Get(item.Range)
	fragment := ranged || c.bundle.IsFragment()
	if fragment {
		length += 2 * 8
	}
	f.u8("version", version)
	f.u64("flags, always 0", 0)
	f.u32("length", length)
	fields.write(f)
	if fragment { // DTN2 forgets to step over the dictionary before it reads these
		start := wire.NewCursor(dictionary)
		f.u64("fragment offset, misread from the dictionary", start.SDNV("offset"))
		f.u64("total length, misread from the dictionary", start.SDNV("length"))
	}
	for k, data := range c.blocks {
		if k.Type() == pib.blockType {
			continue
		}
		writeMutableHead(f, k, 0, spell, data.Len())
		if err := f.data("data", data); err != nil {
			return err
		}
	}
	return nil
}

// dictionaryOf returns that field of the primary block (RFC 5050, section 4.5.1).
func dictionaryOf(b *bundle.Bundle) []byte {
	const numbersBefore = 2 + 4*2 + 3 // flags and length, four endpoints, three times
	c := wire.NewCursor(b.AppendPrimary(nil))
	c.Byte("version")
	for range numbersBefore {
		c.SDNV("field")
	}
	return c.Counted("dictionary")
}
