package storetest

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/store"
)

// Marker is text that fills the payloads of [Put].
const Marker = "a stored payload"

// Put returns a change that puts a bundle with size bytes of payload, for an
// hour. Those with different sequence numbers differ in ID and in payload.
func Put(t testing.TB, queue string, sequence uint64, size int) store.Change {
	t.Helper()
	var payload []byte
	for len(payload) < size {
		payload = fmt.Appendf(payload, "%s %d at %d\n", Marker, sequence, len(payload))
	}
	b, err := bundle.New(bundle.V7, bundle.Primary{
		Source: eid.IPN(1, 1), Destination: eid.IPN(2, 1), Created: 1000, Sequence: sequence, Lifetime: 3_600_000,
	}, bundle.Bytes(payload[:size]))
	Must(t, err)
	now := time.Now()
	return store.Change{Queue: queue, Put: b, Meta: store.Meta{Arrived: now, Expires: now.Add(time.Hour), Link: "in"}}
}

// Once returns c under the at-most-once record.
func Once(c store.Change) store.Change {
	c.Once = new(c.Put.ID())
	return c
}

// Delete returns a change that deletes entries.
func Delete(queue string, ids ...store.ID) store.Change {
	return store.Change{DeleteFrom: queue, Delete: ids}
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Start calls Apply, and returns where the outcome will arrive.
func Start(t testing.TB, s store.Store, c store.Change) <-chan error {
	return start(t.Context(), t, s, c)
}

// Apply makes the changes in order without waiting between them, and ends the
// test unless all become durable.
func Apply(t testing.TB, s store.Store, changes ...store.Change) {
	t.Helper()
	var results []<-chan error
	for _, c := range changes {
		results = append(results, Start(t, s, c))
	}
	for _, result := range results {
		Must(t, <-result)
	}
}

// All returns a queue's entries, and checks what Next promises of their order.
func All(t testing.TB, s store.Store, queue string) (all []store.Entry) {
	t.Helper()
	const limit = 7
	for after := store.ID(0); ; {
		entries, err := s.Next(queue, after, limit)
		Must(t, err)
		if len(entries) == 0 {
			return all
		}
		if len(entries) > limit {
			t.Fatalf("Next gave %d entries for a limit of %d", len(entries), limit)
		}
		for _, e := range entries {
			if e.ID <= after {
				t.Fatalf("entry %d comes after %d", e.ID, after)
			}
			all, after = append(all, e), e.ID
		}
	}
}

// Holds checks that a queue has just what the changes put, and returns its entries.
func Holds(t testing.TB, s store.Store, queue string, want ...store.Change) []store.Entry {
	t.Helper()
	entries := All(t, s, queue)
	if len(entries) != len(want) {
		t.Fatalf("queue %q has %d entries, want %d", queue, len(entries), len(want))
	}
	var size store.Size
	for i, c := range want {
		Same(t, entries[i], c)
		size.Bundles++
		size.Bytes += c.Put.Size()
	}
	if got := s.Sizes()[queue]; got != size {
		t.Fatalf("queue %q has the size %+v, want %+v", queue, got, size)
	}
	return entries
}

// Same checks that e is what c put.
func Same(t testing.TB, e store.Entry, c store.Change) {
	t.Helper()
	Must(t, e.Err)
	got, err := e.Data.Bytes()
	Must(t, err)
	want, err := c.Put.AppendBinary(nil)
	Must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("entry %d is not the bundle %v", e.ID, c.Put.ID())
	}
	if inUTC(e.Meta) != inUTC(c.Meta) {
		t.Fatalf("entry %d has %+v, want %+v", e.ID, e.Meta, c.Meta)
	}
}

func inUTC(m store.Meta) store.Meta {
	m.Arrived, m.Expires = m.Arrived.UTC(), m.Expires.UTC()
	return m
}
