package bsp

import (
	"encoding/binary"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/pkcs1"
	"github.com/bundleseal/bpsec/internal/wire"
	"github.com/bundleseal/bpsec/keys"
)

// ibrdtn is IBR-DTN 1.0.1. It uses RSA without CMS, and has a mutable form of its own.
var ibrdtn = &dialect{
	peer: "ibrdtn",
	signing: signing{
		ciphersuite: pib.ciphersuite, algorithm: pkcs1.SignAlgorithm, form: writeIBRForm,
		size: pkcs1.SignedSize, sign: signsDigest(pkcs1.Sign), verify: verifiesDigest(pkcs1.Verify),
		omitsRange: true,
		caveat:     "IBR-DTN signs no single flag and no fragment field, so flags can be changed and a signed fragment can pass for the whole",
	},
	transport: transport{
		writes: []string{pkcs1.TransportAlgorithm}, reads: []string{pkcs1.TransportAlgorithm}, seal: pkcs1.Seal, open: pkcs1.Open,
	},
	flags:           map[*kind]bundle.BlockFlags{bab: bundle.RemoveIfUnknown, pib: bundle.Replicate},
	itemOrder:       []item.Type{item.IV, item.KeyInfo, item.Range, item.Salt, item.Tag, item.Encapsulated},
	correlators:     randomCorrelator,
	admit:           admitForIBR,
	beforeBAB:       encodeAsIBR,
	omitsAllResults: true,
	losesRefs:       true, // when the ESB names a node
}

func randomCorrelator(j *protocol.Job, _ *kind) (uint64, error) {
	var random [4]byte
	err := j.Random(random[:])
	return uint64(binary.BigEndian.Uint32(random[:])), err
}

func admitForIBR(p *processor, k *kind, _ *keys.Key) error {
	const why = "IBR-DTN cannot open an encapsulated block"
	switch {
	case k == esb:
		return fault.Errorf(fault.ErrConfig, "%s, so only the payload can be encrypted for it", why)
	case k == pcb && (p.has(pib) || p.has(pcb)):
		return fault.Errorf(fault.ErrConflict, "%s, and this bundle's PIB or PCB would become one; encrypt once, and sign after that", why)
	case k != bab:
		return nil
	}
	for i := range p.blocks {
		if s := &p.blocks[i]; !ascending(s.params) || !ascending(s.result) {
			return s.errorf(fault.ErrConflict, "IBR-DTN would sort its items before checking the BAB, which would then fail; add it for that peer (--peer ibrdtn)")
		}
	}
	return nil
}

func ascending(l item.List) bool {
	previous := -1
	for c := wire.NewCursor(l); c.Left() > 0 && c.Err() == nil; c.Counted("item") {
		t := int(c.Byte("item"))
		if t <= previous {
			return false
		}
		previous = t
	}
	return true
}

// encodeAsIBR anticipates the receiver, which checks a BAB over its own encoding:
// shortest numbers, CBHE or else a dictionary in order of first use, and a mark
// on each block that it does not know. A mark on one that it knows does no harm.
func encodeAsIBR(b *bundle.Bundle) error {
	const forwardedUnprocessed = 0x20 // RFC 5050, section 4.3
	fresh, err := bundle.New(bundle.V6, b.Primary(), b.Payload().Data())
	if err != nil {
		return err
	}
	blocks := make([]bundle.Block, len(b.Blocks()))
	for i := range blocks {
		k := &b.Blocks()[i]
		flags := k.Flags() &^ flagHasRefs
		if k.Type() != bundle.TypePayload && kindOf(k.Type()) == nil {
			flags |= forwardedUnprocessed
		}
		blocks[i] = bundle.NewBlock(k.Type(), k.Number(), flags, k.Data()).WithRefs(k.Refs())
	}
	fresh.Splice(0, len(fresh.Blocks()), blocks...)
	if fresh.Primary() != b.Primary() {
		return fault.Errorf(fault.ErrConflict, "the primary block cannot be encoded as IBR-DTN would, so it could not check a BAB")
	}
	b.Set(fresh)
	return nil
}

// writeIBRForm differs from section 3.4.2 in its flags and lengths, and in that
// it unpacks every PIB and PCB and leaves out all their results.
func writeIBRForm(f *form, c covered) error {
	anySet := func(flags uint64) int { return int(min(flags, 1)) }
	primary := c.bundle.Primary()
	fields := identityOf(primary, eidText)
	f.u8("version", version)
	f.u32("flags, as 0 or 1", anySet(uint64(primary.Flags)&primaryFlagMask))
	f.u32("length", fields.size())
	fields.write(f)
	for k, data := range c.blocks {
		f.block = k
		f.u8("type", byte(k.Type()))
		f.u32("flags, as 0 or 1", anySet(uint64(k.Flags())&blockFlagMask))
		for _, id := range k.Refs() {
			f.u32("EID reference length", len(eidText(id)))
			f.text("EID reference", eidText(id))
		}
		var err error
		if k.Type() == bundle.TypePayload {
			f.u64("length", uint64(data.Len()))
			err = f.data("data", data)
		} else {
			err = writeUnpacked(f, k, c.pib.dialect)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// writeUnpacked writes a security block with eight bytes for each of its numbers.
func writeUnpacked(f *form, k *bundle.Block, d *dialect) error {
	s, err := d.parse(k)
	if err != nil {
		return err
	}
	length := 2*8 + len(s.params) + len(s.result)
	for _, field := range [...]uint64{hasCorrelator, hasParams, hasResult} {
		if s.suiteFlags&field != 0 {
			length += 8
		}
	}
	f.u64("length", uint64(length))
	f.u64("ciphersuite ID", s.suiteID)
	f.u64("ciphersuite flags", s.suiteFlags)
	if s.correlated {
		f.u64("correlator", s.correlator)
	}
	if s.suiteFlags&hasParams != 0 {
		f.u64("parameters length", uint64(len(s.params)))
		if err := f.data("parameters", bundle.Bytes(s.params)); err != nil {
			return err
		}
	}
	if s.suiteFlags&hasResult != 0 {
		f.u64("result length", uint64(len(s.result)))
	}
	return nil
}
