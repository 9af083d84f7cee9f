package replay

import (
	"time"

	"github.com/bundleseal/bpsec/bundle"
)

// A stamp orders the bundles of one sender.
type stamp struct{ created, sequence uint64 }

func stampOf(id bundle.ID) stamp { return stamp{id.Created, id.Sequence} }

func (s stamp) before(t stamp) bool {
	return s.created < t.created || s.created == t.created && s.sequence < t.sequence
}

// A floor stands for evicted entries: none is above top, and none expires after
// until. The zero value stands for none.
type floor struct {
	top   stamp
	until time.Time
}

func (f floor) lapsed(now time.Time) bool { return f.until.IsZero() || now.After(f.until) }

func (f floor) covers(s stamp, now time.Time) bool { return !f.lapsed(now) && !f.top.before(s) }

// raise makes f stand for what g does too.
func (f *floor) raise(g floor, now time.Time) {
	if f.lapsed(now) || f.top.before(g.top) {
		f.top = g.top
	}
	if g.until.After(f.until) {
		f.until = g.until
	}
}
