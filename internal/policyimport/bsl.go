package policyimport

import (
	"math"
	"strconv"

	"github.com/bundleseal/bpsec/policy"
	"github.com/bundleseal/bpsec/suite"
)

const coseContext = "3"

var (
	bslPoints = map[string]policy.Point{
		"appin": policy.Origin, "clin": policy.Ingress, "clout": policy.Egress, "appout": policy.Delivery,
	}
	bslActions = map[string]policy.Action{
		"delete_bundle": policy.DropBundle, "drop_block": policy.DropTarget, "nothing": policy.Pass,
	}
	bslSwitch = map[string]bool{"0": false, "false": false, "1": true, "true": true}

	// coseAlgorithms are those that can protect a target, by their COSE numbers.
	coseAlgorithms = map[string]string{
		"1": "A128GCM", "2": "A192GCM", "3": "A256GCM", "5": "HS256", "6": "HS384", "7": "HS512",
		"-7": "ES256", "-35": "ES384", "-36": "ES512", "-9": "ESP256", "-51": "ESP384", "-52": "ESP512",
		"-8": "EdDSA", "-19": "Ed25519", "-37": "PS256", "-38": "PS384", "-39": "PS512",
		"-257": "RS256", "-258": "RS384", "-259": "RS512",
	}
)

func (im *importer) readBSL() {
	file := im.in.document()
	for _, item := range file.need("policyrule_set").items() {
		if v := item.need("policyrule"); v != nil {
			im.bslRule(v)
		}
	}
	im.notes.addUnread(file)
}

func (im *importer) bslRule(v *value) {
	filter, spec := v.need("filter"), v.need("spec")
	r := im.newRule(v.at, filter.get("rule_id").text(), v.get("desc").text())
	r.role, r.at = choose(filter.need("role"), roles), choose(filter.need("loc"), bslPoints)
	r.service = choose(spec.need("svc"), services)
	r.setTargets(filter.need("tgt"))
	r.source, r.destination = r.bslPattern(filter.get("src")), r.bslPattern(filter.get("dest"))
	vouches := filter.get("sec_src")
	if r.checks() && vouches.text() != "" {
		checked(vouches, vouches.text())
	}
	r.setSecuritySource(im.stack, vouches, vouches.text())

	params := spec.get("sc_parms")
	if params != nil && params.kind == list {
		params = gather(params, func(item *value) (string, *value) { return item.need("id").text(), item.need("value") })
	}
	context := spec.need("sc_id")
	r.noteFilterContext(filter, context)
	if context.text() == coseContext {
		r.setCOSE(params)
	} else {
		r.setContext(context, params)
		if wrap := params.get("key_wrap"); choose(wrap, bslSwitch) {
			r.setWrapped(wrap.at)
		}
	}
	r.setBSLAction(v.get("policy_action_on_fail"))
	r.addUnread(params)
	r.addUnread(v)
}

func (r *rule) bslPattern(v *value) string {
	switch {
	case v == nil:
		return ""
	case v.text() == "":
		r.omit(v.at, "the empty pattern in %s fits no bundle, so BSL never applies this rule", v.name)
		return ""
	}
	return r.endpoints(v, checked(v, v.text()))
}

func (r *rule) setBSLAction(v *value) {
	switch action := choose(v, bslActions); {
	case v == nil:
		r.add(r.from, stricter, "the rule has no policy_action_on_fail; here a failure drops the bundle")
	case action == policy.DropBundle:
	case !r.checks():
		r.add(v.at, stricter, "BSL goes on when it cannot add the operation; here the bundle is refused")
	case action == policy.DropTarget && r.vital():
		r.add(v.at, stricter, "drop_block on the %s block drops the bundle here", r.targets[0])
	case action == policy.DropTarget:
		r.onMissing, r.onFailure = action, action
		r.add(v.at, stricter, "BSL drops the target and leaves the operations that name it; here they go too")
	default:
		r.onMissing, r.onFailure = action, action
		r.add(v.at, failsOpen, "a missing or failed operation passes; remove `on-missing` and `on-failure` to drop the bundle")
	}
}

func (r *rule) setCOSE(params *value) {
	r.suite, r.key = "cose", params.get("key_id").text()
	r.algorithm = choose(params.get("target_alg"), coseAlgorithms)
	for _, name := range []string{"iv_base", "iv_counter_offset", "salt_base", "salt_counter_offset"} {
		if v := params.get(name); v != nil {
			r.add(v.at, leftOut, "%s: a rule here does not set IVs or salts", name)
		}
	}
	v := params.get("aad_scope")
	if !v.is(object) {
		return
	}
	// The map's keys are block numbers, or -1 for the target and -2 for the
	// security block. Flag 1 binds a block's header and flag 2 its data.
	headers := map[string]suite.Scope{"0": 1, "-1": 2, "-2": 4}
	var scope suite.Scope
	for _, entry := range v.children {
		entry.read = true
		flags := entry.number(0, math.MaxInt64)
		if bit, ok := headers[entry.name]; ok && flags == 1 {
			scope |= bit
		} else if flags != 0 {
			scope = 7
			r.add(entry.at, noEqual, "aad_scope binds block %.24q with flags %d, which `scope` cannot say; the widest scope stands in", entry.name, flags)
		}
	}
	r.scope = strconv.Itoa(int(scope))
}
