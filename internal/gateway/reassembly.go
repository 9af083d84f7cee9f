package gateway

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/store"
)

// waitingSuffix makes a link's name that of the queue where its fragments wait.
// No link's name has a slash.
const waitingSuffix = "/fragments"

func linkOf(queue string) string { return strings.TrimSuffix(queue, waitingSuffix) }

// fragmentOverhead is about what a fragment costs in memory beyond its bytes.
const fragmentOverhead = 1 << 10

// A reassembly is the index of the fragments that wait for the rest of their
// bundle. They are in the store, as they have been acknowledged.
type reassembly struct {
	wake   chan struct{}
	cursor store.ID // of the last entry in the index

	mu     sync.Mutex
	groups map[bundle.ID]*group
	space  int64 // taken by those in the index, and those on their way to it
}

type group struct {
	entries []store.ID
	have    []span // in order, and apart
	cost    int64
	expires time.Time // of the last to expire, as its space is taken until then
}

type span struct{ start, end uint64 }

func (g *group) cover(s span) {
	first, _ := slices.BinarySearchFunc(g.have, s.start, func(have span, start uint64) int {
		if have.end < start {
			return -1
		}
		return 1
	})
	last := first
	for ; last < len(g.have) && g.have[last].start <= s.end; last++ {
		s = span{min(s.start, g.have[last].start), max(s.end, g.have[last].end)}
	}
	g.have = slices.Replace(g.have, first, last, s)
}

// reserve takes space, or gives it back if n is negative.
func (r *reassembly) reserve(n, limit int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if n > 0 && r.space+n > limit {
		return false
	}
	r.space += n
	return true
}

// holds reports whether fragments that wait have all the bytes of this one.
func (r *reassembly) holds(id bundle.ID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	g := r.groups[id.Whole()]
	return g != nil && id.Length > 0 &&
		slices.ContainsFunc(g.have, func(s span) bool { return s.start <= id.Offset && id.Offset+id.Length <= s.end })
}

// add returns the fragment's group, which leaves the index, once that is complete.
func (r *reassembly) add(e *store.Entry, b *bundle.Bundle) *group {
	r.mu.Lock()
	defer r.mu.Unlock()
	id := b.ID()
	g := r.groups[id.Whole()]
	if g == nil {
		g = new(group)
		r.groups[id.Whole()] = g
	}
	if e.Expires.After(g.expires) {
		g.expires = e.Expires
	}
	g.entries, g.cost = append(g.entries, e.ID), g.cost+e.Data.Len()+fragmentOverhead
	if g.cover(span{id.Offset, id.Offset + id.Length}); g.have[0].start > 0 || g.have[0].end < b.Primary().TotalLength {
		return nil
	}
	delete(r.groups, id.Whole())
	return g
}

// forget drops the groups that the store has deleted as expired.
func (r *reassembly) forget(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, g := range r.groups {
		if now.After(g.expires) {
			r.space -= g.cost
			delete(r.groups, id)
		}
	}
}

func (p *port) recoverFragments() {
	size := p.store.Sizes()[p.Name+waitingSuffix]
	p.waiting.wake, p.waiting.groups = make(chan struct{}, 1), map[bundle.ID]*group{}
	p.waiting.space = size.Bytes + size.Bundles*fragmentOverhead
}

// hold stores a fragment that the policy cannot judge alone.
func (w *passage) hold(ctx context.Context, b *bundle.Bundle, done func(error)) {
	limit, cost := w.config.Limits.Reassembly, b.Size()+fragmentOverhead
	err := w.setExpiry(b, false)
	switch {
	case err != nil:
	case b.Primary().TotalLength > uint64(limit):
		err = fmt.Errorf("%w: its bundle has %d bytes, and the limit is %d", errTooLargeToJoin, b.Primary().TotalLength, limit)
	case w.waiting.holds(w.id):
		// A sender that was cut off starts again from the first fragment. Its
		// copies would fill the space that the missing ones need.
		w.metrics.count(w.Name, w.rule, outcomeDuplicate, 1)
		done(nil)
		return
	case !w.waiting.reserve(cost, limit):
		err = errNoReassemblySpace
	}
	if err != nil {
		done(w.report(err))
		return
	}
	w.store.Apply(ctx, store.Change{Queue: w.Name + waitingSuffix, Put: b, Meta: w.meta, Sealed: true}, func(err error) {
		if err != nil {
			w.waiting.reserve(-cost, limit)
			done(w.report(err))
			return
		}
		w.metrics.count(w.Name, w.rule, outcomeHeld, 1)
		nudge(w.waiting.wake)
		done(nil)
	})
}

// reassemble follows the queue of fragments, and admits each bundle that they complete.
func (p *port) reassemble(ctx context.Context) {
	r := &p.waiting
	for ctx.Err() == nil {
		entries, err := p.store.Next(p.Name+waitingSuffix, r.cursor, batchSize)
		if err != nil {
			p.refusals.write(p.Log, errorLevel, "cannot read waiting fragments", "error", err)
			link.Pause(ctx, p.config.Limits.MinRetry)
			continue
		}
		for i := range entries {
			e := &entries[i]
			r.cursor = e.ID
			if b, err := read(e); err != nil {
				p.reportDamage(e, err)
			} else if g := r.add(e, b); g != nil {
				p.join(ctx, g, e.Meta, b.ID().Whole())
			}
		}
		if len(entries) == 0 {
			select {
			case <-r.wake:
			case <-ctx.Done():
			}
		}
	}
}

// join puts the whole bundle in the place of its fragments. If the store fails
// they stay, and are joined at the next start.
func (p *port) join(ctx context.Context, g *group, meta store.Meta, id bundle.ID) {
	defer p.waiting.reserve(-g.cost, 0)
	w, queue := p.newPassage(id, meta.From, ""), p.Name+waitingSuffix
	w.meta.Arrived, w.joining = meta.Arrived, true
	parts, err := p.readAll(queue, g.entries)
	var whole *bundle.Bundle
	if err == nil {
		whole, err = w.secure(parts...)
	}
	if err != nil {
		err = w.refuse(ctx, err)
	} else {
		c, result := w.change(whole), make(chan error, 1)
		c.DeleteFrom, c.Delete = queue, g.entries
		p.store.Apply(ctx, c, func(err error) { result <- err })
		stored := <-result
		if err = w.stored(stored); stored == nil {
			return
		}
	}
	if err == nil || errors.Is(err, link.ErrRefused) {
		p.store.Apply(ctx, store.Change{DeleteFrom: queue, Delete: g.entries}, func(error) {})
	}
}

func (p *port) readAll(queue string, ids []store.ID) ([]*bundle.Bundle, error) {
	parts := make([]*bundle.Bundle, len(ids))
	for i, id := range ids {
		entries, err := p.store.Next(queue, id-1, 1)
		if err != nil {
			return nil, err
		}
		if len(entries) == 0 || entries[0].ID != id {
			return nil, errExpired
		}
		if parts[i], err = read(&entries[0]); err != nil {
			return nil, err
		}
	}
	return parts, nil
}
