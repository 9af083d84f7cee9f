// Package policy reads the rules that say what must happen to a bundle, and
// finds those that fit one. It decides, and does no cryptography.
//
// [Load] a file and give the [Policy] to bpsec.Config. A file with any error
// gives no policy. [Check] lists the errors with their places, tries the rules
// against a set of keys, and warns of what was likely not meant.
//
// Every rule that fits applies, and their order in the file changes nothing.
// [Policy.Match] finds them through an index, so rules for other nodes, services
// and links cost next to nothing. [Policy.Explain] says why the others do not fit.
//
// The fields are described in docs/policy.md, and for editors in
// docs/policy.schema.json.
package policy
