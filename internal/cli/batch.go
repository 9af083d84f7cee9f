package cli

import (
	"bytes"

	"github.com/bundleseal/bpsec/bundle"
)

// A batch is large enough that handing it over costs little, and small enough
// to stay in a core's cache.
const (
	batchUnits = 128
	batchBytes = 128 << 10
	// maxStaged is the largest unit whose output is copied into its batch.
	maxStaged = 128 << 10
)

// A batch is a run of units that one worker takes. Its memory is reused.
type batch struct {
	units  []unit
	size   int64 // of the units on the wire
	urgent bool  // the input may now pause, so nothing must stay in a buffer
	done   chan struct{}

	results []result
	bundles []*bundle.Bundle
	wire    []byte
	text    bytes.Buffer
}

func (b *batch) full() bool { return len(b.units) >= batchUnits || b.size >= batchBytes }

// work takes the job's step on each unit, and does as much of the writing as
// can be done out of turn.
func (b *batch) work(d *delivery) {
	for i := range b.units {
		u := &b.units[i]
		b.results = append(b.results, b.step(d.job, u))
		if b.results[i].stream == nil && u.size() <= maxStaged && (d.out == nil || !d.out.escape) {
			b.stage(d, &b.results[i])
		}
	}
}

func (b *batch) step(j *job, u *unit) (r result) {
	if r.err = u.err; r.err == nil {
		start := len(b.bundles)
		b.bundles = u.appendBundles(b.bundles)
		r = j.step(b.bundles[start:len(b.bundles):len(b.bundles)])
	}
	r.place = u.place
	if j.json {
		r.id = u.id()
	}
	return r
}

func (b *batch) stage(d *delivery, r *result) {
	wireStart, textStart := len(b.wire), b.text.Len()
	if d.out != nil {
		for _, product := range r.products() {
			if b.wire, r.err = d.out.appendProduct(b.wire, product); r.err != nil {
				b.wire = b.wire[:wireStart]
				break
			}
		}
	}
	if d.tell(&b.text, r) != nil {
		b.text.Truncate(textStart)
		return // delivery meets the failure again, in its turn
	}
	r.staged, r.wire, r.text, r.parts = true, b.wire[wireStart:], b.text.Bytes()[textStart:], nil
}

// deliver returns an error only if the job cannot go on.
func (b *batch) deliver(d *delivery) error {
	for i := range b.results {
		r := &b.results[i]
		if r.stream != nil {
			r.parts = []*bundle.Bundle{} // nothing is left to write after this
			for product := range r.stream {
				if r.err = d.out.writeProduct(product); r.err != nil {
					break
				}
			}
		}
		if err := d.deliver(r); err != nil {
			return err
		}
	}
	return nil
}

// reset releases the units and empties the batch.
func (b *batch) reset() {
	for i := range b.units {
		b.units[i].release()
	}
	clear(b.units)
	clear(b.results)
	clear(b.bundles)
	b.units, b.results, b.bundles, b.wire = b.units[:0], b.results[:0], b.bundles[:0], b.wire[:0]
	b.text.Reset()
	b.size, b.urgent = 0, false
}
