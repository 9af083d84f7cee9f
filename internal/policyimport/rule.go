package policyimport

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/policy"
)

const (
	integrity       = "integrity"
	confidentiality = "confidentiality"
	authentication  = "authentication"

	payload   = "payload"
	primary   = "primary"
	bibTarget = "type:11"
	everyone  = "*"
)

// A rule is one of ours, as text. Empty fields are not written.
type rule struct {
	notes
	from    place
	name    string
	omitted bool // only its notes are written

	at                                  policy.Point
	source, destination, securitySource string
	role                                policy.Role
	service                             string
	targets                             []string
	protocol, peer                      string
	suite, algorithm, key, scope        string
	onMissing, onFailure                policy.Action
}

// The spellings that BSL and ION share.
var (
	roles = map[string]policy.Role{
		"s": policy.Source, "source": policy.Source, "sec_source": policy.Source,
		"v": policy.Verifier, "verifier": policy.Verifier, "sec_verifier": policy.Verifier,
		"a": policy.Acceptor, "acceptor": policy.Acceptor, "sec_acceptor": policy.Acceptor,
	}
	services = map[string]string{
		"bib": integrity, "integrity": integrity, "bib-integrity": integrity,
		"bcb": confidentiality, "confidentiality": confidentiality, "bcb-confidentiality": confidentiality,
	}
	shaVariants = map[string]string{"5": "HS256", "6": "HS384", "7": "HS512"}
	aesVariants = map[string]string{"1": "A128GCM", "2": "A192GCM", "3": "A256GCM"}
)

// newRule starts a rule. Its name counts, as the stacks let IDs and descriptions repeat.
func (im *importer) newRule(from place, id, description string) *rule {
	r := &rule{from: from, name: fmt.Sprintf("%s rule %d", im.stack, len(im.rules)+1)}
	if id != "" && id != strconv.Itoa(len(im.rules)+1) {
		r.name += " (id " + shorten(id) + ")"
	}
	if description = shorten(description); description != "" {
		r.name += ", " + description
	}
	im.rules = append(im.rules, r)
	return r
}

func (r *rule) checks() bool { return r.role != policy.Source }

func (r *rule) omit(at place, format string, args ...any) {
	r.omitted = true
	r.add(at, leftOut, format, args...)
}

// setTargets takes block type codes.
func (r *rule) setTargets(types ...*value) {
	for _, v := range types {
		code := v.number(0, math.MaxInt64)
		name, ok := map[int64]string{0: primary, 1: payload, 6: "previous-node", 7: "age", 10: "hop-count"}[code]
		if !ok {
			name = fmt.Sprint("type:", code)
		}
		if !slices.Contains(r.targets, name) {
			r.targets = append(r.targets, name)
		}
	}
	switch i := slices.Index(r.targets, bibTarget); {
	case i < 0 || r.service != confidentiality:
	case len(r.targets) > 1:
		r.targets = slices.Delete(r.targets, i, i+1)
		r.add(r.from, noEqual, "target type 11 is not listed: a confidentiality rule covers the BIBs of its targets, if there are any")
	case !r.checks():
		r.omit(r.from, "a BIB is never encrypted alone (RFC 9172, section 3.9); a confidentiality rule for its target hides it")
	}
}

// vital reports whether the bundle cannot go on without the rule's target.
func (r *rule) vital() bool {
	return slices.Equal(r.targets, []string{payload}) || slices.Equal(r.targets, []string{primary})
}

// setContext takes a context of RFC 9173, with its parameters as BSL and ION name them.
func (r *rule) setContext(id, params *value) {
	switch n := id.number(math.MinInt16, math.MaxInt16); {
	case id == nil: // The caller has refused the rule.
	case n == 1 && r.service == integrity:
		r.suite, r.algorithm = "hmac-sha2", choose(params.get("sha_variant"), shaVariants)
		r.setScope(params.get("scope_flags"))
	case n == 2 && r.service == confidentiality:
		r.suite, r.algorithm = "aes-gcm", choose(params.get("aes_variant"), aesVariants)
		if r.algorithm == "A192GCM" {
			r.algorithm = "A256GCM"
			r.add(params.get("aes_variant").at, noEqual, "RFC 9173 has no aes_variant 2 (A192GCM); A256GCM stands in")
		}
		r.setScope(params.get("aad_scope"))
	case n == 1 || n == 2:
		id.refuse("%d is not a context for %s", n, r.service)
	default:
		r.lackSuite(id.at, fmt.Sprint("context-", n))
	}
	r.key = params.get("key_name").text()
}

func (r *rule) noteFilterContext(filter, taken *value) {
	if other := filter.get("sc_id"); other != nil && other.text() != taken.text() {
		r.add(other.at, leftOut, "the filter's sc_id differs from that of spec, which is the one taken")
	}
}

// lackSuite keeps a rule that cannot be met, since without it its bundles would pass unprotected.
func (r *rule) lackSuite(at place, name string) {
	r.suite = name
	r.add(at, noEqual, "%s is not offered here; the policy does not load until you choose another suite or remove the rule", name)
}

func (r *rule) setScope(v *value) {
	if v != nil {
		r.scope = strconv.FormatInt(v.number(0, 7), 10)
	}
}

// setWrapped tells how to get a wrapped content key, which here is the key's property and not the rule's.
func (r *rule) setWrapped(at place) {
	if !r.checks() {
		r.add(at, toDo, "the key %.64q wraps a fresh key for each bundle only if its alg is A128KW, A192KW or A256KW; import it so", r.key)
	}
}

// setSecuritySource takes the filter of a stack that ignores it.
func (r *rule) setSecuritySource(stack string, v *value, pattern string) {
	switch {
	case !r.checks() && v != nil:
		r.add(v.at, leftOut, "%s ignores sec_src, and the security source of a source rule is this node", stack)
	case !r.checks():
	case pattern == "" || pattern == everyone || pattern == "*:**":
		r.securitySource = everyone
		r.add(r.from, failsOpen, "any security source with a fitting key may vouch; name one in `security-source`")
	default:
		r.securitySource = pattern
		r.add(v.at, stricter, "%s ignores sec_src; here it is enforced", stack)
	}
}

// checked returns a pattern of ours that stands for v.
func checked(v *value, pattern string) string {
	if _, err := eid.ParsePattern(pattern); err != nil {
		v.refuse("is wrong: %v", err)
	}
	return pattern
}

// endpoints keeps a node ID in a pattern from standing for the whole node, as it would here.
func (r *rule) endpoints(v *value, pattern string) string {
	parts := strings.Split(pattern, "|")
	for i, part := range parts {
		e, err := eid.Parse(strings.TrimSpace(part))
		if v == nil || err != nil || e.IsNull() || e.Node() != e || strings.Contains(part, "*") {
			continue
		}
		if node, _, ok := e.Numbers(); ok {
			parts[i] = fmt.Sprintf("ipn:%d.[0]", node)
		} else {
			r.add(v.at, noEqual, "%s stands here for every endpoint of that node", e)
		}
	}
	return strings.Join(parts, "|")
}

// noteOverlaps is for stacks that apply only the best of the rules that fit.
func (im *importer) noteOverlaps() {
	for i, r := range im.rules {
		j := slices.IndexFunc(im.rules[:i], r.overlaps)
		if j >= 0 {
			r.add(r.from, noEqual, "%s picks one rule, but here both this and the rule at line %d apply to a bundle that fits both, "+
				"which must then meet both or is refused; narrow the patterns", im.stack, im.rules[j].from.line)
		}
	}
}

func (r *rule) overlaps(o *rule) bool {
	return !r.omitted && !o.omitted && r.at == o.at && r.service == o.service && r.protocol == o.protocol &&
		slices.ContainsFunc(r.targets, func(t string) bool { return slices.Contains(o.targets, t) }) &&
		mayMeet(r.source, o.source) && mayMeet(r.destination, o.destination)
}

// mayMeet compares the text before the first wildcard, and so errs towards yes.
func mayMeet(a, b string) bool {
	covers := func(x, y string) bool {
		i := strings.IndexAny(x, "*[")
		return x == y || x == "" || i >= 0 && strings.HasPrefix(y, x[:i])
	}
	for x := range strings.SplitSeq(a, "|") {
		for y := range strings.SplitSeq(b, "|") {
			if covers(x, y) || covers(y, x) {
				return true
			}
		}
	}
	return false
}
