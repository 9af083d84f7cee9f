package policyimport

import (
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/policy"
)

// An eventDialect is how ION or HDTN spells its events and the actions on them.
type eventDialect struct {
	id       string // the member that names an event
	action   func(*value) string
	shorten  *strings.Replacer // of an event's other spellings; may be nil
	failures map[policy.Role][]string
	others   []string // events that are no failure of a check
	actions  map[string]policy.Action
	unequal  []string // actions that we have no equal of
}

type event struct {
	at      place
	id      string
	actions []string
}

type eventSet struct {
	at     place
	name   string
	events []event
	used   bool
}

type eventSets []*eventSet

func (s eventSets) index(name *value) int {
	return slices.IndexFunc(s, func(set *eventSet) bool { return set.name == name.text() })
}

func (s *eventSets) create(name *value) *eventSet {
	if s.index(name) >= 0 {
		name.refuse("%.64q is that of an earlier event set", name.text())
	}
	set := &eventSet{name: name.text()}
	if name != nil {
		set.at = name.at
	}
	*s = append(*s, set)
	return set
}

func (s eventSets) find(name *value) *eventSet {
	if i := s.index(name); i >= 0 {
		return s[i]
	}
	name.refuse("names the event set %.64q, which is not defined", name.text())
	return new(eventSet)
}

func (s eventSets) use(name *value) *eventSet {
	set := s.find(name)
	set.used = true
	return set
}

func (im *importer) noteUnused(sets eventSets) {
	for _, set := range sets {
		if !set.used {
			im.notes.add(set.at, leftOut, "no rule uses the event set %.64q", set.name)
		}
	}
}

func (d *eventDialect) eventID(v *value) string {
	id := v.text()
	if d.shorten != nil {
		id = d.shorten.Replace(id)
	}
	if !slices.Contains(slices.Concat(d.others, d.failures[policy.Verifier], d.failures[policy.Acceptor]), id) {
		v.refuse("is %.64q, which is not an event", v.text())
	}
	return id
}

func (d *eventDialect) read(set *eventSet, v *value) {
	e := event{at: v.at, id: d.eventID(v.need(d.id))}
	if slices.ContainsFunc(set.events, func(o event) bool { return o.id == e.id }) {
		v.fail(v.at, "the event set has %s already; remove one", e.id)
	}
	for _, item := range v.need("actions").items() {
		name := d.action(item)
		if _, ok := d.actions[name]; !ok && !slices.Contains(d.unequal, name) {
			item.fail(item.at, "%.64q is not an action", name)
		}
		e.actions = append(e.actions, name)
	}
	set.events = append(set.events, e)
}

// react sets the one action on failure: the strictest that the set has for either kind of failure.
func (r *rule) react(stack string, d *eventDialect, set *eventSet) {
	var answers []policy.Action
	for _, e := range set.events {
		if !slices.Contains(d.failures[r.role], e.id) {
			r.add(e.at, leftOut, "the actions on %s: here a rule reacts only when its own check fails", e.id)
			continue
		}
		answer := policy.Pass
		for _, name := range e.actions {
			if action, ok := d.actions[name]; ok {
				answer = min(answer, action)
			} else if strings.HasPrefix(name, "report") {
				r.add(e.at, noEqual, "%s on %s: `status-reports: true` reports every refusal, with its own reason code", name, e.id)
			} else {
				r.add(e.at, noEqual, "%s on %s is left out", name, e.id)
			}
		}
		if answer == policy.Pass {
			r.add(e.at, stricter, "no action on %s removes anything; here the bundle is dropped", e.id)
			answer = policy.DropBundle
		}
		answers = append(answers, answer)
	}
	if len(answers) == 0 {
		return
	}
	if len(answers) < len(d.failures[r.role]) {
		answers = append(answers, policy.DropBundle)
	}
	r.onFailure = slices.Min(answers)
	if mildest := slices.Max(answers); mildest != r.onFailure && (mildest != policy.DropTarget || !r.vital()) {
		r.add(set.at, stricter, "%s tells a corrupted operation from a misconfigured one; here both get the stricter action, %s", stack, r.onFailure)
	}
	if r.onFailure == policy.DropTarget && r.vital() {
		r.onFailure = policy.DropBundle
	}
}

func (r *rule) noteLenience() {
	if r.onFailure == policy.DropOperation {
		r.add(r.from, failsOpen, "a failed operation is removed and its target goes on; remove `on-failure` to drop the bundle")
	}
}
