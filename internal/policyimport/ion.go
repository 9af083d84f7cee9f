package policyimport

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/policy"
)

// maxIONCommand is the size of bpsecadmin's buffer.
const maxIONCommand = 2048

var ionEvents = eventDialect{
	id: "event_id",
	action: func(v *value) string {
		v.get("reason_code") // The note on the action covers it.
		return v.need("id").text()
	},
	shorten: strings.NewReplacer("source", "src", "misconfigured", "misconf", "corrupted", "corrupt"),
	failures: map[policy.Role][]string{
		policy.Verifier: {"sop_misconf_at_verifier", "sop_corrupt_at_verifier"},
		policy.Acceptor: {"sop_misconf_at_acceptor", "sop_corrupt_at_acceptor"},
	},
	others: []string{
		"src_for_sop", "sop_added_at_src", "sop_misconf_at_src", "verifier_for_sop", "sop_missing_at_verifier",
		"sop_verified", "acceptor_for_sop", "sop_missing_at_acceptor", "sop_processed",
	},
	actions: map[string]policy.Action{
		"do_not_forward": policy.DropBundle, "remove_sop_target": policy.DropTarget, "remove_sop": policy.DropOperation,
	},
	unequal: []string{"remove_all_target_sops", "report_reason_code", "request_storage", "override_target_bpcf", "override_sop_bpcf"},
}

// An ionScript is the state that a file's commands build up.
type ionScript struct {
	*importer
	sets  eventSets
	added []ionRule
}

type ionRule struct {
	*rule
	id  string
	set *eventSet
}

func (im *importer) readION() {
	s := &ionScript{importer: im}
	s.in.loose = true
	for s.in.skipSpace(); !s.in.done(); s.in.skipSpace() {
		s.command()
	}
	// An event may be added after the rule that refers to its set.
	for _, r := range s.added {
		r.set.used = true
		r.react(s.stack, &ionEvents, r.set)
		if r.service == integrity && slices.Contains(r.targets, payload) && r.onFailure != policy.DropBundle {
			r.onFailure = policy.DropBundle
			r.add(r.from, stricter, "a wrong MAC on the payload drops the bundle, whatever the event set says")
		}
		r.noteLenience()
	}
	s.noteOverlaps()
	s.noteUnused(s.sets)
}

func (s *ionScript) command() {
	at := s.in.here
	switch letter := s.in.until(" \t\n{"); letter {
	case "a", "d":
		if s.in.skipSpace(); s.in.peek() != '{' {
			s.lineCommand(at, letter)
			return
		}
		before := s.in.text
		v := s.in.value(0)
		if size := len(strings.Join(strings.Fields(before[:len(before)-len(s.in.text)]), " ")); size > maxIONCommand {
			s.fail(at, "the command is too long: it has %d characters, and ION takes %d", size, maxIONCommand)
		}
		if letter == "a" {
			s.add(v)
		} else {
			s.remove(v)
		}
		s.notes.addUnread(v)
	case "i", "l", "f", "v", "e", "h", "?", "1":
		s.skipQuery(at)
	case "q":
		if s.in.skipSpace(); !s.in.done() {
			s.notes.add(s.in.here, leftOut, "ION reads nothing after the command q")
			s.in.text = ""
		}
	default:
		s.fail(at, "expected a command (a, d, i, l, f, v, e or q), but found %.16q; is there a brace too many?", cmp.Or(letter, "{"))
	}
}

// skipQuery passes over a command that changes no policy, whose object need not be JSON.
func (s *ionScript) skipQuery(at place) {
	if s.in.skip(" \t"); s.in.peek() == '\n' {
		if s.in.skipSpace(); s.in.peek() != '{' {
			return
		}
	}
	s.in.until("{\n")
	for depth := 0; s.in.peek() == '{' || depth > 0; {
		switch s.in.until(`{}"`); s.in.peek() {
		case '"':
			s.in.quoted()
		case '{':
			s.in.take(1)
			depth++
		case '}':
			s.in.take(1)
			depth--
		default:
			s.fail(at, "this command lacks a closing brace")
			return
		}
	}
}

func (s *ionScript) add(v *value) {
	if set := v.get("event_set"); set != nil {
		s.sets.create(set.need("name"))
		set.get("desc")
	} else if event := v.get("event"); event != nil {
		ionEvents.read(s.sets.find(event.need("es_ref")), event)
	} else if rule := v.get("policyrule"); rule != nil {
		s.addRule(rule)
	} else {
		v.refuse("must hold an event_set, an event or a policyrule")
	}
}

func (s *ionScript) remove(v *value) {
	if target := v.get("event_set"); target != nil {
		set := s.sets.find(target.need("name"))
		if slices.ContainsFunc(s.added, func(r ionRule) bool { return r.set == set }) {
			target.refuse("cannot be deleted while a rule refers to it")
		}
		s.sets = slices.DeleteFunc(s.sets, func(o *eventSet) bool { return o == set })
		s.notes.add(v.at, leftOut, "the file deletes the event set %.64q", set.name)
	} else if target := v.get("event"); target != nil {
		set, id := s.sets.find(target.need("es_ref")), ionEvents.eventID(target.need("event_id"))
		set.events = slices.DeleteFunc(set.events, func(e event) bool { return e.id == id })
		s.notes.add(v.at, leftOut, "the file deletes the event %s of %.64q", id, set.name)
	} else if id := v.need("policyrule"); id != nil {
		if id.kind == object {
			id = id.need("rule_id")
		}
		i := slices.IndexFunc(s.added, func(r ionRule) bool { return r.id != "" && r.id == id.text() })
		if i < 0 {
			id.refuse("is not that of an earlier rule")
			return
		}
		s.added[i].notes = nil
		s.added[i].omit(v.at, "the file deletes this rule")
		s.added = slices.Delete(s.added, i, i+1)
	}
}

func (s *ionScript) addRule(v *value) {
	filter, spec := v.need("filter"), v.need("spec")
	id := filter.get("rule_id")
	if id.number(0, math.MaxUint8) != 0 && slices.ContainsFunc(s.added, func(r ionRule) bool { return r.id == id.text() }) {
		id.refuse("is that of an earlier rule")
	}
	r := s.newRule(v.at, id.text(), v.get("desc").text())
	s.added = append(s.added, ionRule{r, id.text(), s.sets.find(v.need("es_ref"))})
	r.role, r.service = choose(filter.need("role"), roles), choose(spec.need("svc"), services)
	r.setTargets(filter.need("tgt"))

	from, to, vouches := filter.get("src"), filter.get("dest"), filter.get("sec_src")
	if cmp.Or(from, to, vouches) == nil {
		filter.refuse("needs one of src, dest and sec_src")
	}
	r.source, r.destination = r.endpoints(from, ionPattern(from)), r.endpoints(to, ionPattern(to))
	r.setSecuritySource(s.stack, vouches, ionPattern(vouches))

	params := gather(spec.get("sc_parms"), ionParameter)
	context := cmp.Or(spec.get("sc_id"), filter.get("sc_id"))
	if context == nil {
		spec.need("sc_id")
	}
	r.noteFilterContext(filter, context)
	r.setContext(context, params)
	r.noteIONHabits()
	r.setPeer(catalog.All[0].Name, "ion-4")
	r.addUnread(params)
	r.addUnread(v)
}

func ionParameter(item *value) (string, *value) {
	if !item.is(object) || len(item.children) != 1 {
		item.fail(item.at, `a parameter has one member, as in {"key_name": "k"}; ION no longer takes the form with "id" and "value"`)
		return "", nil
	}
	return item.children[0].name, item.children[0]
}

func (r *rule) noteIONHabits() {
	if !r.checks() {
		r.at = policy.Egress
		switch r.suite {
		case "hmac-sha2":
			r.algorithm = cmp.Or(r.algorithm, "HS256") // RFC 9173 defaults to SHA-384.
		case "aes-gcm":
			r.algorithm = cmp.Or(r.algorithm, "A256GCM")
			r.add(r.from, stricter, "ION sends plaintext if the target has a BIB rule too; here both apply")
		}
		r.setWrapped(r.from)
		return
	}
	r.at = policy.Ingress
	r.add(r.from, stricter, "ION passes a bundle that lacks the operation; here it is dropped, unless you add `on-missing: pass`")
	if r.service == confidentiality && r.role == policy.Verifier {
		r.add(r.from, stricter, "ION's verifier of a BCB checks nothing; here it needs the key and checks the tag")
	} else if r.service == integrity && !slices.Contains(r.targets, payload) {
		r.add(r.from, stricter, "with no action set, ION passes a wrong MAC on a block other than the payload; here it is a failure")
	}
}

// setPeer follows ION's departures from a protocol, if the protocol knows them.
func (r *rule) setPeer(protocol, peer string) {
	if def, err := catalog.Find(protocol); err == nil && slices.Contains(def.Peers, peer) {
		r.peer = peer
		return
	}
	r.add(r.from, noEqual, "ION departs from %s on the wire and there is no peer %s, so this rule follows the specification and may not work with ION", protocol, peer)
}

// ionPattern translates a pattern whose last character may stand for any rest of the text.
func ionPattern(v *value) string {
	text := v.text()
	if v == nil {
		return ""
	}
	if !strings.HasSuffix(text, "*") && !strings.HasSuffix(text, "~") {
		return checked(v, text)
	}
	prefix := text[:len(text)-1]
	numbers, ipn := strings.CutPrefix(prefix, "ipn:")
	node, service, dotted := strings.Cut(numbers, ".")
	switch {
	case prefix == "":
		return everyone
	case prefix == "ipn:", prefix == "dtn:":
		return prefix + "**"
	case ipn && dotted:
		return checked(v, "ipn:"+node+"."+startingWith(service))
	case ipn:
		return checked(v, "ipn:"+startingWith(node)+".*")
	}
	return checked(v, prefix+"*")
}

// startingWith returns the ranges of the numbers whose digits start so.
func startingWith(digits string) string {
	first, err := strconv.ParseUint(digits, 10, 64)
	if err != nil || first == 0 {
		return cmp.Or(digits, "*")
	}
	ranges := []string{digits}
	for span := uint64(1); first <= math.MaxUint64/10; {
		first, span = first*10, span*10
		ranges = append(ranges, fmt.Sprintf("%d-%d", first, first+min(span-1, math.MaxUint64-first)))
	}
	return "[" + strings.Join(ranges, ",") + "]"
}
