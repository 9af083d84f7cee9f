package gateway

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/store"
	"github.com/bundleseal/bpsec/internal/textfile"
)

var (
	errNoRoute        = fault.Errorf(fault.ErrRefused, "no route")
	errExpired        = fault.Errorf(fault.ErrRefused, "the bundle has expired")
	errHopLimit       = fault.Errorf(fault.ErrRefused, "hop limit")
	errTooLargeToJoin = fault.Errorf(fault.ErrLimit, "the fragment cannot be reassembled")
	errBrokenOff      = fault.Errorf(fault.ErrRefused, "the link broke in mid-transfer, and the policy makes no reactive fragments")

	// These have no kind, so the sender is asked to try again.
	errNoReassemblySpace = errors.New("the link's space for reassembly is full")
	errStopping          = errors.New("the gateway is stopping")
)

// What became of a bundle, in metrics and logs.
const (
	outcomeQueued    = "queued"
	outcomeHeld      = "held"
	outcomeForwarded = "forwarded"
	outcomeDeferred  = "deferred"
	outcomeDamaged   = "damaged"
	outcomeExpired   = "expired"
	outcomeDuplicate = "duplicate"
)

// refusalOutcomes has the narrower kinds first.
var refusalOutcomes = []struct {
	kind    error
	outcome string
}{
	{errNoRoute, "no-route"},
	{errExpired, outcomeExpired},
	{errHopLimit, "hop-limit"},
	{errBrokenOff, "broken-off"},
	{store.ErrDuplicate, outcomeDuplicate},
	{store.ErrTooLarge, "limit"},
	{bpsec.ErrUnmatched, "unmatched"},
	{bpsec.ErrFailed, "failed"},
	{bpsec.ErrMissing, "missing"},
	{bpsec.ErrNoKey, "no-key"},
	{bpsec.ErrUnknownSuite, "unknown-suite"},
	{bpsec.ErrConflict, "conflict"},
	{bpsec.ErrMalformed, "malformed"},
	{bpsec.ErrLimit, "limit"},
	{bpsec.ErrRefused, "refused"},
	{bpsec.ErrConfig, "refused"},
}

// report logs and counts a bundle that was not taken, and returns the link's answer.
func (w *passage) report(err error) error {
	outcome, answer := "busy", err
	for _, r := range refusalOutcomes {
		if errors.Is(err, r.kind) {
			outcome, answer = r.outcome, link.ErrRefused
			break
		}
	}
	w.metrics.count(w.Name, w.rule, outcome, 1)
	attributes := []any{"outcome", outcome}
	for _, a := range [][2]string{{"rule", w.rule}, {"from", w.meta.From.String()}, {"address", w.address}} {
		if a[1] != "" {
			attributes = append(attributes, a[0], a[1])
		}
	}
	if !w.id.Source.IsZero() {
		attributes = append(attributes, "bundle", w.id.String())
	}
	if w.reason != 0 {
		attributes = append(attributes, "reason", int(w.reason))
	}
	w.refusals.write(w.Log, noticeLevel, "refused", append(attributes, "error", textfile.Escape(err.Error()))...)
	return answer
}

const (
	noticeLevel = slog.LevelWarn
	errorLevel  = slog.LevelError

	logBurst    = 100
	logInterval = 100 * time.Millisecond
)

// A rationedLog keeps a flood of refusals from filling the disk. The next line
// that it lets through says how many it left out.
type rationedLog struct {
	mu         sync.Mutex
	paidUntil  time.Time
	suppressed int
}

func (r *rationedLog) write(log *slog.Logger, level slog.Level, message string, attributes ...any) {
	if suppressed, ok := r.take(time.Now()); ok {
		if suppressed > 0 {
			attributes = append(attributes, "suppressed", suppressed)
		}
		log.Log(context.Background(), level, message, attributes...)
	}
}

func (r *rationedLog) take(now time.Time) (suppressed int, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.paidUntil.Before(now) {
		r.paidUntil = now
	}
	if r.paidUntil.Sub(now) >= logBurst*logInterval {
		r.suppressed++
		return 0, false
	}
	suppressed, r.suppressed, r.paidUntil = r.suppressed, 0, r.paidUntil.Add(logInterval)
	return suppressed, true
}
