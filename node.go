package bpsec

import (
	"cmp"
	"crypto/rand"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/replay"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

// Config describes a [Node]. Every field may be left zero.
type Config struct {
	// ID is who we are. By default that is the policy's node, or else the
	// bundle's source when adding, and its destination when checking.
	ID eid.EID
	// Keys finds the keys. Usually it is a *keys.Set.
	Keys keys.Finder
	// Trust decides which certificates in bundles to believe, and denies keys.
	Trust *keys.Trust
	// LocalTime has a certificate judged by this node's clock if the bundle has
	// no creation time, rather than refused. Under a policy, the rule says.
	LocalTime bool
	// Policy is what [Node.Process] applies. The other calls do not use it.
	Policy *policy.Policy
	// Record serves a policy that takes each bundle at most once. By default it
	// is in memory, and holds a million bundles.
	Record Record
	// Protocol is [BPSec] by default. If it is not set, a version 6 bundle is
	// checked under whichever protocol its security blocks parse under.
	Protocol Protocol
	// Peer names another stack whose departures from the protocol to follow.
	Peer string
	// Strict refuses a bundle that has a finding.
	Strict bool
	// Suites are further security contexts for BPSec.
	Suites []suite.Suite
	// KnownBlocks are the block types, beyond the standard ones, that the
	// program processes. A received block of any other type is treated as its flags ask.
	KnownBlocks []bundle.BlockType
	Limits      Limits

	// Rand and Now replace the system's randomness and clock, for tests.
	Rand io.Reader
	Now  func() time.Time
}

// Limits bound the work that a bundle can cause. A field left zero has its default.
type Limits struct {
	// Limits apply to reassembly, and to the blocks that adding makes. Give the
	// same to a bundle.Decoder.
	bundle.Limits
	// Targets is the most security operations in a bundle: 256 by default.
	Targets int
	// Nesting is the most levels within a security parameter, and the most
	// layers of encapsulation: 16 by default.
	Nesting int
	// TrialKeys is the most keys tried for one operation: 16 by default.
	TrialKeys int
	// Recipients is the most signatures or recipients in one COSE message: 16 by default.
	Recipients int
	// Unstreamed is the most bytes held in memory for an input that cannot be
	// streamed, which is what Ed25519 or ML-DSA signs and what an encryption binds:
	// 64 MiB by default.
	Unstreamed int64
}

// A Node applies bundle security. It is safe for concurrent use.
type Node struct {
	config  Config
	named   int // the place in definitions of the configured protocol, or the default
	workers sync.Pool
	reports atomic.Uint64 // how many status reports were made
}

// New returns a node, or an [ErrConfig].
func New(c Config) (*Node, error) {
	if c.Protocol != "" {
		var err error
		if c.Protocol, err = ParseProtocol(string(c.Protocol)); err != nil {
			return nil, err
		}
	}
	c.Peer = strings.ToLower(c.Peer)
	if !slices.ContainsFunc(definitions[:], func(def *protocol.Definition) bool {
		return hasPeer(def, c.Peer) && (c.Protocol == "" || def.Name == string(c.Protocol))
	}) {
		return nil, fault.Errorf(ErrConfig, "%s has no peer %q", cmp.Or(c.Protocol, BPSec), c.Peer)
	}
	c.Suites, c.KnownBlocks = slices.Clone(c.Suites), slices.Clone(c.KnownBlocks)
	if err := checkSuites(c.Suites); err != nil {
		return nil, err
	}
	if set, ok := c.Keys.(*keys.Set); ok && set == nil {
		c.Keys = nil
	}
	if c.Rand == nil {
		c.Rand = rand.Reader
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Policy != nil {
		if c.ID = cmp.Or(c.ID, c.Policy.Node); c.Record == nil && c.Policy.AtMostOnce != 0 {
			c.Record = replay.New(recordCapacity, c.Now)
		}
	}
	n := &Node{config: c, named: c.Protocol.index()}
	n.workers.New = func() any { return n.newWorker() }
	return n, nil
}

// checkSuites refuses a suite that would shadow, or be shadowed by, another.
func checkSuites(extra []suite.Suite) error {
	builtIn := definitions[0].Suites // in the order of IANA's numbers, 1 to 3
	for i, s := range extra {
		if s == nil {
			return fault.Errorf(ErrConfig, "suite %d is nil", i)
		}
		if s.ID() >= 1 && s.ID() <= int64(len(builtIn)) || slices.Contains(builtIn, s.Name()) ||
			slices.ContainsFunc(extra[:i], func(o suite.Suite) bool { return o.ID() == s.ID() || o.Name() == s.Name() }) {
			return fault.Errorf(ErrConfig, "suite %q (%d): another suite has that name or number", s.Name(), s.ID())
		}
	}
	return nil
}

// A worker is the memory for one call at a time. Its protocols keep their
// prepared keys, so goroutines share nothing that they write.
type worker struct {
	*Node
	job       protocol.Job
	dialects  []dialect
	def       *protocol.Definition // of the call in progress
	peer      string
	request   protocol.Request
	judge     keyJudge
	rules     ruleJudge
	numbers   []uint64
	drops     []uint64 // targets that policy drops
	claims    []claim
	backup    bundle.Bundle
	authentic bool // the payload has been proven
}

func (n *Node) newWorker() *worker {
	limits := n.config.Limits
	w := &worker{Node: n, job: protocol.Job{
		Finder: n.config.Keys,
		Trust:  n.config.Trust,
		Rand:   n.config.Rand,
		Now:    n.config.Now,
		Limits: protocol.Limits{
			Targets:   cmp.Or(max(limits.Targets, 0), 256),
			Nesting:   cmp.Or(max(limits.Nesting, 0), 16),
			TrialKeys: cmp.Or(max(limits.TrialKeys, 0), 16),

			Recipients: cmp.Or(max(limits.Recipients, 0), 16),
			Unstreamed: cmp.Or(max(limits.Unstreamed, 0), 64<<20),
		},
	}}
	if p, ok := n.config.Keys.(protocol.Prober); ok {
		p.Probe(&w.job)
	}
	return w
}

// start returns a worker, which finish gives back.
func (n *Node) start() *worker {
	w := n.workers.Get().(*worker)
	w.job.Reset()
	w.def, w.authentic = nil, false
	return w
}

// edit runs change on b, and undoes it if it fails.
func (w *worker) edit(b *bundle.Bundle, why purpose, change func(p protocol.Protocol) error) error {
	p, err := w.protocolFor(b, why)
	if err != nil {
		return err
	}
	w.backup.Set(b)
	if err = w.verdict(change(p)); err != nil {
		b.Set(&w.backup)
		return w.blame(b, err)
	}
	return nil
}

// verdict returns the first reason, if there is one, to refuse the bundle.
func (w *worker) verdict(err error) error {
	switch {
	case w.job.Refusal != nil && (err == nil || fault.Kind(err) != nil):
		return w.job.Refusal
	case err == nil && w.config.Strict && len(w.job.Findings) > 0:
		f := w.job.Findings[0]
		return fault.Errorf(ErrRefused, "%s (%s), which strict checking does not allow", f.Text, f.Code)
	}
	return err
}
