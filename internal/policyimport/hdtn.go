package policyimport

import (
	"cmp"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/policy"
)

var (
	hdtnPattern = regexp.MustCompile(`^ipn:(\d+\.(\d+|\*)|\*\.\*)$`)
	hdtnEvents  = eventDialect{
		id: "eventId", action: (*value).text,
		failures: map[policy.Role][]string{
			policy.Verifier: {"sopCorruptedAtVerifier", "sopMisconfiguredAtVerifier"},
			policy.Acceptor: {"sopCorruptedAtAcceptor", "sopMisconfiguredAtAcceptor"},
		},
		others: []string{"sopMissingAtVerifier", "sopMissingAtAcceptor"},
		actions: map[string]policy.Action{
			"failBundleForwarding":               policy.DropBundle,
			"removeSecurityOperationTargetBlock": policy.DropTarget,
			"removeSecurityOperation":            policy.DropOperation,
		},
		unequal: []string{
			"removeAllSecurityTargetOperations", "requestBundleStorage", "reportReasonCode",
			"overrideSecurityTargetBlockBpcf", "overrideSecurityBlockBpcf",
		},
	}
)

func (im *importer) readHDTN() {
	file := im.in.document()
	if name := file.need("bpsecConfigName"); name.text() == "" {
		name.refuse("is empty")
	}
	var sets eventSets
	for _, v := range file.need("securityFailureEventSets").items() {
		set := sets.create(v.need("name"))
		v.get("description")
		for _, event := range v.need("securityOperationEvents").items() {
			hdtnEvents.read(set, event)
		}
	}
	rules := file.need("policyRules").items()
	if im.node.IsZero() {
		im.inferNode(rules)
	}
	keyFiles := map[string]string{}
	for _, v := range rules {
		im.hdtnRule(v, sets, keyFiles)
	}
	im.noteOverlaps()
	im.noteUnused(sets)
	im.notes.addUnread(file)
}

// inferNode takes the security source that all the source rules name, if there is one.
func (im *importer) inferNode(rules []*value) {
	var named []string
	for _, v := range rules {
		if choose(v.get("securityRole"), roles) == policy.Source {
			named = append(named, strings.Replace(v.get("securitySource").text(), ".*", ".1", 1))
		}
	}
	if named = slices.Compact(named); len(named) == 1 {
		im.node, _ = eid.Parse(named[0]) // A wildcard leaves it zero.
	}
}

func (im *importer) hdtnRule(v *value, sets eventSets, keyFiles map[string]string) {
	r := im.newRule(v.at, v.need("securityPolicyRuleId").text(), v.need("description").text())
	r.role = choose(v.need("securityRole"), roles)
	r.service = choose(v.need("securityService"), services)
	r.source, r.destination = r.hdtnPatterns(v.need("bundleSource")), r.hdtnPatterns(v.need("bundleFinalDestination"))
	r.setTargets(v.need("securityTargetBlockTypes").someItems()...)

	source := v.need("securitySource")
	pattern := hdtnEndpoints(source)
	if r.checks() {
		r.at, r.securitySource = policy.Ingress, pattern
		r.add(r.from, stricter, "HDTN passes a bundle that lacks the operation; here it is dropped, unless you add `on-missing: pass`")
	} else if r.at = policy.Egress; im.err == "" {
		im.placeSource(r, source.at, pattern)
	}

	params := gather(v.need("securityContextParams"), func(item *value) (string, *value) {
		return item.need("paramName").text(), item.need("value")
	})
	context := v.need("securityContext")
	if choose(context, map[string]string{"hmacSha": integrity, "aesGcm": confidentiality}) != r.service {
		context.refuse("does not give %s", r.service)
	}
	r.setHDTNContext(params)
	r.setHDTNKey(params, keyFiles)
	r.react(im.stack, &hdtnEvents, sets.use(v.need("securityFailureEventSetReference")))
	if r.checks() && r.onFailure != policy.DropBundle && r.service == confidentiality && slices.Contains(r.targets, payload) {
		r.onFailure = policy.DropTarget // HDTN never keeps a payload that it cannot decrypt.
	}
	r.noteLenience()
	r.addUnread(params)
	r.addUnread(v)
}

// placeSource leaves out a source rule that is for another node.
func (im *importer) placeSource(r *rule, at place, pattern string) {
	nodes, _ := eid.ParsePattern(pattern)
	switch {
	case !im.node.IsZero() && !nodes.MatchNode(im.node):
		r.omit(at, "it is for the security source %s, and this node is %s", pattern, im.node)
	case im.node.IsZero() && pattern != "ipn:*.*":
		r.add(at, toDo, "HDTN applies it only on the node %s, but here any node does; give --node to keep one node's rules", pattern)
	}
}

func hdtnEndpoints(v *value) string {
	if !hdtnPattern.MatchString(v.text()) {
		v.refuse("is %.64q; HDTN takes ipn:N.S, ipn:N.* or ipn:*.*", v.text())
	}
	return checked(v, v.text())
}

func (r *rule) hdtnPatterns(patterns *value) string {
	var parts []string
	for _, v := range patterns.someItems() {
		parts = append(parts, r.endpoints(v, hdtnEndpoints(v)))
	}
	return strings.Join(parts, "|")
}

func (r *rule) setHDTNContext(params *value) {
	if r.service == integrity {
		variant := choose(params.get("shaVariant"), map[string]string{"256": "HS256", "384": "HS384", "512": "HS512"})
		r.suite, r.algorithm = "hmac-sha2", cmp.Or(variant, "HS384")
	} else {
		variant := choose(params.get("aesVariant"), map[string]string{"128": "A128GCM", "256": "A256GCM"})
		r.suite, r.algorithm = "aes-gcm", cmp.Or(variant, "A256GCM")
		if iv := params.get("ivSizeBytes"); choose(iv, map[string]bool{"12": false, "16": true}) {
			r.add(iv.at, noEqual, "ivSizeBytes 16: a rule here neither sets nor demands an IV size")
		}
	}
	r.scope = "7"
	if r.setScope(params.get("scopeFlags")); r.checks() && r.scope != "7" {
		r.add(r.from, noEqual, "HDTN demands exactly scope %s; here a wider one passes too", r.scope)
	}
	if crc := params.get("securityBlockCrc"); crc.number(0, 2) != 0 {
		r.add(crc.at, leftOut, "securityBlockCrc: a rule here does not choose a security block's CRC")
	}
}

// setHDTNKey names the key after its file, which is never opened. files maps the IDs in use to their files.
func (r *rule) setHDTNKey(params *value, files map[string]string) {
	direct, wrapping := params.get("keyFile"), params.get("keyEncryptionKeyFile")
	v := cmp.Or(direct, wrapping)
	if v.text() == "" || direct != nil && wrapping != nil {
		params.refuse("must name exactly one of keyFile and keyEncryptionKeyFile")
		return
	}
	base := path.Base(strings.ReplaceAll(v.text(), `\`, "/"))
	r.key = cmp.Or(strings.TrimSuffix(base, path.Ext(base)), base)
	for n, stem := 2, r.key; files[r.key] != "" && files[r.key] != v.text(); n++ {
		r.key = fmt.Sprint(stem, "-", n)
	}
	files[r.key] = v.text()
	r.add(v.at, toDo, "import the key file %q with `bpsec keys import`, under the ID %q", v.text(), r.key)
	if wrapping != nil {
		r.setWrapped(v.at)
	}
}
