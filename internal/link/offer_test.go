package link

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bundleseal/bpsec/bundle"
)

var errFull = errors.New("full")

func ofSize(n int) Transfer { return Transfer{Data: bundle.Bytes(make([]byte, n))} }

func TestIntakeOffersAgainBeforeTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		answers, released := []error{errFull, errFull, nil, ErrRefused, nil}, 0
		var offered []int64
		in := NewIntake(t.Context(), func(_ context.Context, tr Transfer, done func(error)) {
			offered = append(offered, tr.Data.Len())
			done(answers[len(offered)-1])
		})
		for n := range 3 {
			in.Offer(t.Context(), ofSize(n), func() { released++ })
		}
		if lost := in.Wait(); lost != 0 || released != 3 || !slices.Equal(offered, []int64{0, 0, 0, 1, 2}) {
			t.Errorf("offered %v, released %d, lost %d", offered, released, lost)
		}
	})
}

func TestIntakeCountsWhatItGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		in := NewIntake(ctx, func(_ context.Context, _ Transfer, done func(error)) { done(errFull) })
		if in.Offer(ctx, ofSize(1), func() {}) || in.Wait() != 1 {
			t.Error("the loss was not reported")
		}
	})
}

func TestIntakeHoldsBackAFlood(t *testing.T) {
	for size, most := range map[int]int{1: intakeCount, intakeBytes / 4: 4} {
		synctest.Test(t, func(t *testing.T) {
			open := make(chan func(error), 2*most)
			in := NewIntake(t.Context(), func(_ context.Context, _ Transfer, done func(error)) { open <- done })
			go func() {
				for range 2 * most {
					in.Offer(t.Context(), ofSize(size), func() {})
				}
			}()
			if synctest.Wait(); len(open) != most {
				t.Errorf("%d transfers of %d bytes are open, want %d", len(open), size, most)
			}
			for range 2 * most {
				(<-open)(nil)
			}
		})
	}
}
