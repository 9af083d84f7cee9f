package bsp

import (
	"crypto/sha256"
	"hash"
	"io"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/protocol/item"
	"github.com/bundleseal/bpsec/internal/suite/cms"
	"github.com/bundleseal/bpsec/keys"
)

// A dialect is the protocol as one stack speaks it. After the first three
// fields, the zero value is what RFC 6257 says.
type dialect struct {
	peer      string
	signing   signing
	transport transport

	// Where new blocks go, and what they say.
	flags        map[*kind]bundle.BlockFlags
	itemOrder    []item.Type
	correlators  func(j *protocol.Job, k *kind) (uint64, error) // the first to try
	namesSource  func(k *kind, source eid.EID, b *bundle.Bundle) bool
	afterForeign bool // they go behind the extension blocks, and a BAB behind the stack too

	// admit refuses an operation that the stack could not process. The key is nil until chosen.
	admit func(p *processor, k *kind, key *keys.Key) error
	// beforeBAB gives the bundle the encoding over which the stack checks a BAB.
	beforeBAB func(b *bundle.Bundle) error
	// previousHop reads a previous-hop block that is not that of RFC 6259.
	previousHop func(b *bundle.Bundle) (eid.EID, bool)

	omitsAllResults bool // a BAB leaves out the result of every security block
	keyInResult     bool // of a first PCB
	separateTag     bool // an encapsulated block's tag is an item of its own
	losesRefs       bool // an ESB may lack the EID references of the block within
	pcbsOnTop       bool // whatever the order of the blocks
	// refusedPCBs names, by their numbers, the ciphers that are too weak to offer.
	refusedPCBs map[uint64]string
}

// A signing is a dialect's PIB.
type signing struct {
	ciphersuite
	algorithm string
	// form writes what is signed.
	form func(f *form, c covered) error
	// size returns the length of a signature. It is nil unless form covers that.
	size   func(key *keys.Key) (int, error)
	sign   func(j *protocol.Job, key *keys.Key, m message) ([]byte, error)
	verify func(j *protocol.Job, signature []byte, m message, candidates []*keys.Key) (*keys.Key, error)

	omitsRange    bool // a PIB that was added to a fragment does not say so
	unsignedRange bool // form leaves out the PIB's parameters
	caveat        string
}

// A message writes what is signed to a hash.
type message func(h hash.Hash) error

// signsDigest adapts a signature over the SHA-256 of a message.
func signsDigest(sign func(io.Reader, *keys.Key, []byte) ([]byte, error)) func(*protocol.Job, *keys.Key, message) ([]byte, error) {
	return func(j *protocol.Job, key *keys.Key, m message) ([]byte, error) {
		digest, err := m.digest()
		if err != nil {
			return nil, err
		}
		return sign(j.Rand, key, digest)
	}
}

// verifiesDigest is the other half of signsDigest.
func verifiesDigest(
	verify func(signature, digest []byte, candidates []*keys.Key) (*keys.Key, error),
) func(*protocol.Job, []byte, message, []*keys.Key) (*keys.Key, error) {
	return func(_ *protocol.Job, signature []byte, m message, candidates []*keys.Key) (*keys.Key, error) {
		digest, err := m.digest()
		if err != nil {
			return nil, err
		}
		return verify(signature, digest, candidates)
	}
}

func (m message) digest() ([]byte, error) {
	h := sha256.New()
	err := m(h)
	return h.Sum(nil), err
}

// A transport is how the key of a PCB or an ESB reaches the security destination.
type transport struct {
	writes, reads []string // algorithms
	seal          func(rand io.Reader, key *keys.Key, secret []byte) ([]byte, error)
	open          func(rand io.Reader, sealed []byte, candidates []*keys.Key, size int) ([]cms.Opened, error)
	caveat        string
}

// conforming is RFC 6257 itself.
var conforming = &dialect{
	signing: signing{
		ciphersuite: pib.ciphersuite, algorithm: "RS256", form: writeMutable,
		size: cms.SignedSize, sign: signsDigest(cms.Sign), verify: verifiesDigest(cms.Verify),
	},
	transport: transport{writes: cms.SealAlgorithms, reads: cms.TransportAlgorithms, seal: cms.Seal, open: cms.Open},
}

var peers = [...]*dialect{ibrdtn, dtn2, ion3}

func peerNames() (names []string) {
	for _, d := range peers {
		names = append(names, d.peer)
	}
	return names
}

func dialectOf(peer string) *dialect {
	for _, d := range peers {
		if d.peer == peer {
			return d
		}
	}
	return conforming
}

func (d *dialect) suiteOf(k *kind) *ciphersuite {
	if k == pib {
		return &d.signing.ciphersuite
	}
	return &k.ciphersuite
}

// arrange puts items in the dialect's order.
func (d *dialect) arrange(l item.List) item.List {
	if d.itemOrder == nil {
		return l
	}
	var arranged item.List
	for _, t := range d.itemOrder {
		if value, ok := l.Get(t); ok {
			arranged = arranged.Append(t, value)
		}
	}
	return arranged
}

func (p *processor) admit(k *kind, key *keys.Key) error {
	if p.dialect.admit == nil {
		return nil
	}
	return p.dialect.admit(p, k, key)
}

// push puts a new first block on top of the others (sections 2.2 and 3.2).
func (p *processor) push(s *securityBlock) {
	b, i := p.bundle, 0
	for ; p.dialect.afterForeign; i++ {
		if t := b.Blocks()[i].Type(); t == bundle.TypePayload || s.kind != bab && kindOf(t) != nil {
			break
		}
	}
	b.Splice(i, i, s.encode(b))
}

// hopSource returns the security source of a BAB.
func (p *processor) hopSource(s *securityBlock) eid.EID {
	if read := p.dialect.previousHop; read != nil && s.source.IsZero() && p.job.Hop.IsZero() {
		if previous, ok := read(p.bundle); ok {
			return previous
		}
	}
	return p.job.HopSource(p.bundle, s.source)
}

// weakness returns how the dialect's operations of a kind are weaker than the RFC's.
func (p *processor) weakness(k *kind) string {
	switch d := p.dialect; {
	case k == pib:
		return d.signing.caveat
	case k != bab:
		return d.transport.caveat
	case d.omitsAllResults && (p.has(pib) || p.has(pcb) || p.has(esb)):
		return "its MAC leaves out the results of the other security blocks, so their signatures, tags and encapsulated blocks can be changed"
	}
	return ""
}

// warn adds to the ways in which an operation is weaker than it seems.
func warn(op *protocol.Operation, caveat string) {
	if op.Caveat != "" && caveat != "" {
		op.Caveat += "; "
	}
	op.Caveat += caveat
}
