package gateway

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/bundleseal/bpsec/internal/store"
	"github.com/bundleseal/bpsec/internal/store/bolt"
)

// Queued describes a stored bundle.
type Queued struct {
	Queue       string    `json:"queue"`
	Bundle      string    `json:"bundle,omitempty"`
	Destination string    `json:"destination,omitempty"`
	Size        int64     `json:"size"`
	From        string    `json:"from,omitempty"` // the link that it came by
	Arrived     time.Time `json:"arrived"`
	Expires     time.Time `json:"expires"`
	Error       string    `json:"error,omitempty"`
}

// List shows each stored bundle: from the store, or if a gateway has that open,
// from its admin address.
func List(ctx context.Context, c *Config, show func(Queued) error) error {
	options := c.storeOptions(slog.New(slog.DiscardHandler))
	options.ReadOnly = true
	s, err := bolt.Open(c.Store, options)
	switch {
	case err == nil:
		return errors.Join(list(s, show), s.Close())
	case !errors.Is(err, bolt.ErrInUse):
		return err
	case c.Admin == "":
		return fmt.Errorf("%w; to list the queue of a running gateway, give it an admin address", err)
	}
	return listRunning(ctx, c.Admin, show)
}

func list(s store.Store, show func(Queued) error) error {
	for _, queue := range slices.Sorted(maps.Keys(s.Sizes())) {
		for cursor := store.ID(0); ; {
			entries, err := s.Next(queue, cursor, batchSize)
			if err != nil {
				return err
			}
			if len(entries) == 0 {
				break
			}
			for i := range entries {
				if err := show(describe(queue, &entries[i])); err != nil {
					return err
				}
			}
			cursor = entries[len(entries)-1].ID
		}
	}
	return nil
}

func describe(queue string, e *store.Entry) Queued {
	q := Queued{Queue: queue, Size: e.Data.Len(), From: e.Link, Arrived: e.Arrived.UTC(), Expires: e.Expires.UTC()}
	if b, err := read(e); err != nil {
		q.Error = err.Error()
	} else {
		q.Bundle, q.Destination = b.ID().String(), b.Destination().String()
	}
	return q
}

func listRunning(ctx context.Context, admin string, show func(Queued) error) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+admin+"/queue", nil)
	if err != nil {
		return err
	}
	// A transport of its own takes no proxy from the environment, and follows no redirect.
	response, err := new(http.Transport).RoundTrip(request)
	if err != nil {
		return fmt.Errorf("a gateway has the store open, but does not answer: %w", err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answers with status %d", admin, response.StatusCode)
	}
	for lines := json.NewDecoder(response.Body); ; {
		var q Queued
		if err := lines.Decode(&q); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading the queue from %s: %w", admin, err)
		}
		if err := show(q); err != nil {
			return err
		}
	}
}
